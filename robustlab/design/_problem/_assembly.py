"""A function of named parts, seen as a model of (x, xi)."""

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from robustlab._box import Box
from robustlab._checks import Array, check_range, real_array
from robustlab.design._problem._outputs import NamedOutputs, unknown_name
from robustlab.design._problem._part import Part
from robustlab.design._problem._space import Space
from robustlab.uncertainty import Noise

_Kind = inspect.Parameter


class Assembly:
    """The model of a problem from parts. `x` holds every part's nominal value, and `xi` the errors of `toleranced`."""

    def __init__(self, device: Callable[..., Any], parts: Mapping[str, Part]) -> None:
        _check_arguments(device, list(parts))
        self.device, self.names = device, tuple(parts)
        self.__name__ = getattr(device, "__name__", type(device).__name__)
        self.__module__ = getattr(device, "__module__", "")
        self.toleranced = tuple(name for name, part in parts.items() if part.error is not None)
        self._places = np.array([self.names.index(name) for name in self.toleranced], dtype=int)
        self._relative = np.array([part.relative for part in parts.values()])

    def built(self, x: Array, xi: Array) -> Array:
        errors = np.zeros((*xi.shape[:-1], len(self.names)))
        errors.T[self._places] = xi.T[: len(self._places)]
        return x + np.where(self._relative, x * errors, errors)

    def __call__(self, x: Array, xi: Array) -> NamedOutputs:
        values = self.built(x, xi)
        n = None if values.ndim == 1 else len(values)
        named = dict(zip(self.names, values.tolist() if n is None else values.T.copy(), strict=True))
        try:
            return NamedOutputs(self.device(**named), n)
        except Exception as error:
            if n in (None, 1):
                error.add_note(
                    f"The parts as built were {dict(zip(self.names, values.ravel().tolist(), strict=True))}."
                )
            raise


class ByName:
    """A cost or a constraint as a function of one design. It gets the nominal values that its arguments name."""

    def __init__(self, function: Any, names: Sequence[str], who: str) -> None:
        if not callable(function):
            raise TypeError(f"{who} must be a function of the parts' values, by name; got {function!r:.80}")
        self._function = function
        self._places = {name: names.index(name) for name in _accepted(function, names, who)}

    def __call__(self, x: Array) -> Any:
        values = x.tolist()
        return self._function(**{name: values[place] for name, place in self._places.items()})


def _accepted(function: Callable[..., Any], names: Sequence[str], who: str) -> list[str]:
    """Those of `names` that `function` takes. An argument that it needs and that no part supplies is refused."""
    try:
        arguments = inspect.signature(function).parameters
    except (TypeError, ValueError):  # a compiled function may have no signature
        return list(names)
    for name, argument in arguments.items():
        needed = argument.default is _Kind.empty and argument.kind not in (_Kind.VAR_KEYWORD, _Kind.VAR_POSITIONAL)
        if needed and (name not in names or argument.kind is _Kind.POSITIONAL_ONLY):
            raise unknown_name(f"{who} is called with the parts by name, but its signature", name, "parts", names)
    takes_all = any(argument.kind is _Kind.VAR_KEYWORD for argument in arguments.values())
    return [name for name in names if takes_all or name in arguments]


def _check_arguments(device: Callable[..., Any], names: list[str]) -> None:
    if not callable(device):
        raise TypeError(f"model must be a function of the parts' values, by name; got {device!r:.80}")
    accepted = _accepted(device, names, "the model")
    for name in (name for name in names if name not in accepted):
        raise unknown_name("parts", name, "model's arguments", inspect.signature(device).parameters)


def read_parts(parts: Any) -> dict[str, Part]:
    """Parts by name. A plain number is a fixed part with no tolerance."""
    if not (isinstance(parts, Mapping) and parts and all(isinstance(name, str) for name in parts)):
        raise TypeError(f'parts must be a dict by name, such as {{"R": Part(1e3, 1e4)}}; got {parts!r:.80}')
    for name, part in parts.items():
        if not isinstance(part, Part | Real):
            raise TypeError(
                f"the part {name!r} must be Part(low, high), Part(values=[...]) or a number; got {part!r:.80}"
            )
    return {name: part if isinstance(part, Part) else Part(part) for name, part in parts.items()}


def space_of(parts: Mapping[str, Part]) -> Space:
    low, high, step = np.array([(part.low, part.high, part.step or 0) for part in parts.values()], dtype=float).T.copy()
    catalogues = {j: part.values for j, part in enumerate(parts.values()) if part.values is not None}
    log = [j for j, part in enumerate(parts.values()) if part.log]
    return Space(Box(low, high, step, tuple(parts)), catalogues, log, decimal=True)


def noise_of(parts: Mapping[str, Part], correlation: Any) -> Noise:
    """The errors of the parts that have a tolerance, or one constant if none has."""
    errors = {name: part.error for name, part in parts.items() if part.error is not None}
    if hasattr(correlation, "columns"):
        pairs = itertools.product(correlation.index, correlation.columns)
        correlation = {(a, b): correlation.loc[a, b] for a, b in pairs if a != b}
    if not isinstance(correlation, Mapping | None) or not all(
        isinstance(key, tuple) and len(set(key)) == len(key) > 1 for key in correlation or ()
    ):
        raise TypeError(f'correlation must be by name, as in {{("R1", "R2"): 0.9}}; got {correlation!r:.80}')
    places, matrix = {name: k for k, name in enumerate(errors)}, np.full((max(len(errors), 1),) * 2, np.nan)
    for group, value in (correlation or {}).items():
        for name in (name for name in group if name not in places):
            raise unknown_name("correlation", name, "parts that have a tolerance", errors)
        check_range(f"the correlation of {' and '.join(group)}", value, -1, 1)
        for a, b in itertools.permutations(group, 2):
            if abs(matrix[places[a], places[b]] - value) > 1e-9:
                raise ValueError(f"correlation has two values for {a} and {b}; give one")
            matrix[places[a], places[b]] = value
    np.fill_diagonal(matrix, 1)
    return Noise(list(errors.values()) or [stats.norm(0, 0)], np.nan_to_num(matrix))


def constraint_values(returned: Any) -> Array:
    """What a constraint returned, as a flat array in which NaN is +inf."""
    if isinstance(returned, Mapping | list | tuple):
        pieces = returned.values() if isinstance(returned, Mapping) else returned
        return np.concatenate([[], *map(constraint_values, pieces)])
    if np.asarray(returned).dtype == bool:
        raise TypeError("constraints must return numbers that are at most 0, not True or False: write a - b for a <= b")
    return np.fmin(real_array(returned, "constraints", "real numbers").ravel(), np.inf)
