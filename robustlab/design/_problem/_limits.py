"""What a verb makes of a model's outputs: how far each lies beyond its limit."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array, check_range, unmasked
from robustlab.design._problem._named_limits import Judged, Side, Specification, fit_to_layout, read_specification
from robustlab.design._problem._outputs import TRUE_INFINITY, Layout, Output
from robustlab.design._problem._problem import Problem

LimitLike = ArrayLike | Mapping[str, Sequence[Any]] | None


class Limits:
    """An upper limit for each output, or one for all. Arrays of outputs have them on their last axis."""

    def __init__(self, upper: Array, labels: Sequence[str] = (), problem: Problem | None = None) -> None:
        self._upper, self._labels, self._problem = upper, list(labels), problem

    @property
    def names(self) -> tuple[str, ...]:
        """Those of the outputs that are judged, if they have any."""
        labels = tuple(getattr(self._problem, "labels", None) or ())
        return () if labels == tuple(map(str, range(len(labels)))) else labels

    def excess(self, outputs: Array) -> Array:
        """A column for each side of each limit. Above 0 fails, and whatever is invalid is +inf."""
        n = outputs.shape[-1]
        if len(self._upper) not in (1, n) and (n > 1 or (outputs < np.inf).any()):
            remedy = f". {_RANGE_REMEDY}" if len(self._upper) == 2 else ""
            raise ValueError(
                f"limit must be one number, or one for each of {n} outputs; got {len(self._upper)}{remedy}"
            )
        with np.errstate(over="ignore"):
            return outputs - self._in_order()

    def by_output(self, excess: Array) -> Array:
        """The largest of each output's columns."""
        return excess

    def invalid(self, outputs: Array) -> Any:
        """Which rows have an invalid value in an output that is judged."""
        return (outputs == np.inf).any(axis=-1)

    def describe(self, width: int, level: float) -> list[Judged]:
        """Every output in rows of `width` with its limits. Those that are judged come first, with `level` added."""
        upper = np.broadcast_arrays(self._in_order() + level, np.empty(width))[0]
        names = self.names if len(self.names) == len(upper) else [f"output[{k}]" for k in range(len(upper))]
        return [
            Judged(Output(name, ()), np.array([k]), np.array([-np.inf]), upper[[k]]) for k, name in enumerate(names)
        ]

    def _in_order(self) -> Array:
        """Where both the limits and the outputs have labels, those decide."""
        if not (self._labels and self.names):
            return self._upper
        if sorted(self._labels) != sorted(self.names):
            raise ValueError(
                f"limit must have the outputs' labels, {list(self.names)!s:.200}; got {self._labels!s:.200}"
            )
        return self._upper[[self._labels.index(name) for name in self.names]]


class NamedLimits(Limits):
    """Limits by name. They find their columns once the model has shown its outputs; until then, all are invalid."""

    def __init__(self, problem: Problem, specification: Specification, who: str) -> None:
        self._source, self._specification, self._who = problem, specification, who
        self._layout: Layout | None = None
        self._judged: list[Judged] = []

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(judged.output.name for judged in self._judged) or tuple(self._specification)

    def excess(self, outputs: Array) -> Array:
        values = self._judged_values(outputs)
        if not self._judged:
            return values
        with np.errstate(over="ignore"):
            excess = self._signs * (np.where(values == TRUE_INFINITY, np.inf, values) - self._levels)
        return np.where(values == np.inf, np.inf, excess)

    def by_output(self, excess: Array) -> Array:
        if excess.shape[-1] == 1:
            return excess.repeat(len(self.names), axis=-1)
        return np.maximum.reduceat(excess, self._starts, axis=-1)

    def invalid(self, outputs: Array) -> Any:
        return super().invalid(self._judged_values(outputs))

    def describe(self, width: int, level: float) -> list[Judged]:
        if self._layout is None:
            return []
        # Picking one output does not lift the problem's limits on the rest.
        standing = self._source.limits if self._who == "output" else {}
        rest = {output.name: standing.get(output.name, _OPEN) for output in self._layout}
        others = fit_to_layout({name: rest[name] for name in rest if name not in self.names}, self._layout, "limits")
        return [judged._replace(high=judged.high + level) for judged in self._judged] + others

    def _judged_values(self, outputs: Array) -> Array:
        if (layout := self._source.labels) is not None and layout is not self._layout:
            self._fit(layout)
        return outputs.take(self._columns, axis=-1, mode="clip") if self._judged else outputs

    def _fit(self, layout: Layout) -> None:
        specification = self._specification
        if _THE_ONLY in specification:
            if len(layout) > 1:
                choices = ", ".join(repr(output.name) for output in layout)
                raise ValueError(f"the model has several outputs, so pick one with output=: {choices:.300}")
            specification = {layout[0].name: specification[_THE_ONLY]}
        self._layout, self._judged = layout, fit_to_layout(specification, layout, self._who)
        sides = [
            [
                (column, sign, level)
                for sign, levels in ((-1, j.low), (1, j.high))
                for column, level in zip(j.columns, levels, strict=True)
                if np.isfinite(level)
            ]
            for j in self._judged
        ]
        self._starts = np.cumsum([0, *map(len, sides[:-1])])
        self._columns, self._signs, self._levels = map(np.array, zip(*sum(sides, []), strict=True))


_THE_ONLY = "the output"
_OPEN = Side(np.array(-np.inf)), Side(np.array(np.inf))
_RANGE_REMEDY = "For a range, use Problem.from_parts with limits={name: (low, high)}, or return [y - high, low - y]"


def read_limits(problem: Problem, limit: Any) -> Limits:
    """The limits that a verb's `limit` argument asks for. For parts, a dict there replaces the problem's own."""
    if problem.parts:
        if limit is not None:
            return NamedLimits(problem, read_specification(limit, "limit"), "limit")
        if not problem.limits:
            raise ValueError('this problem has no limits: give from_parts some, such as limits={"loss": (None, 3)}')
        return NamedLimits(problem, problem.limits, "limits")
    try:
        upper = np.array(0.0 if limit is None else unmasked(limit), dtype=float, ndmin=1)
    except (TypeError, ValueError):
        upper = np.empty(0)
    if upper.ndim != 1 or not upper.size or not np.isfinite(upper).all():
        remedy = ". Limits by name, or with an open side, need Problem.from_parts" * isinstance(limit, Mapping | tuple)
        raise ValueError(f"limit must be a finite number, or one for each output; got {limit!r:.80}{remedy}")
    if len(upper) == 2 and upper[0] < upper[1] and (type(limit) is tuple or type(limit) is list and not upper.sum()):
        warnings.warn(
            f"limit={limit} looks like a range, but is read as an upper limit for each of two outputs. If that is "
            f"meant, pass a numpy array. {_RANGE_REMEDY}.",
            stacklevel=3,
        )
    labelled = hasattr(limit, "iloc") and list(limit.index) != list(range(len(upper)))
    return Limits(upper, list(map(str, limit.index)) if labelled else (), problem)


def read_output(problem: Problem, output: str | None, limit: Any = 0.0) -> Limits:
    """An upper `limit` on the output that a verb's `output` argument picks. At 0, their excess is its value."""
    if not problem.parts:
        if output is not None:
            raise ValueError(f"output needs named outputs, as Problem.from_parts gives; got {output!r:.80}")
        return read_limits(problem, limit)
    if not isinstance(output, str | None):
        raise TypeError(f"output must be the name of one output; got {output!r:.80}")
    sides = _OPEN[0], Side(np.array(check_range("limit", limit)))
    return NamedLimits(problem, {_THE_ONLY if output is None else output: sides}, "output")
