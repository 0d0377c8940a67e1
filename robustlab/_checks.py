"""Argument checks and array types that every layer shares."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_count(name: str, value: Any, least: int = 1, most: float = np.inf) -> int:
    """Return `value` as an int. Whole floats such as 1e6 pass."""
    if not (_is_number(value) and float(value).is_integer() and value >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}")
    if value > most:
        raise ValueError(f"{name} must be at most {most:,.0f}; got {value:,.0f}")
    return int(value)


def check_probability(name: str, value: Any) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if not (_is_number(value) and 0 < value < 1):
        raise ValueError(f"{name} must lie strictly between 0 and 1; got {value!r}")
    return float(value)


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above 0."""
    if not (_is_number(value) and 0 < value < np.inf):
        raise ValueError(f"{name} must be a finite number above 0; got {value!r}")
    return float(value)


def check_range(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return `value` as a finite float from `low` to `high`, both included."""
    if not (_is_number(value) and np.isfinite(value) and low <= value <= high):
        raise ValueError(f"{name} must be a finite number from {low:g} to {high:g}; got {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of `choices`."""
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def unmasked(value: Any) -> Any:
    """`value` with NaN in place of its masked entries, also where it is a list that holds masked arrays."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(value.mask, np.nan, value.data) if np.ma.is_masked(value) else value.data
    if isinstance(value, list | tuple) and not all(isinstance(item, float) for item in value):
        return [unmasked(item) for item in value]
    return value


def real_array(returned: Any, who: str, expected: str) -> Array:
    """A fresh float array of what a user's function returned, NaN where masked. None, text and complex are refused."""
    try:
        array = np.array(unmasked(returned))
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        received = "complex numbers" if array.dtype.kind == "c" else f"{returned!r:.80}"
        raise TypeError(f"{who} must return {expected}; got {received}")
    return array.astype(float, copy=False)


def by_label(value: Any, names: Sequence[str], what: str) -> Any:
    """A dict or a pandas Series as a list in the order of `names`. Anything else comes back `unmasked`.

    A Series that is labelled 0, 1, 2 and so on is read in that order. So is one whose labels cannot be matched,
    since the `names` are only places such as "x[0]".
    """
    if not hasattr(value, "keys"):
        return unmasked(value)
    labels, places = list(value.keys()), list(range(len(names)))
    if sorted(map(str, labels)) == sorted(names):
        return [unmasked(value[label]) for label in sorted(labels, key=lambda label: list(names).index(str(label)))]
    if hasattr(value, "iloc") and value.ndim == 1:
        if len(labels) == len(places) and set(labels) == set(places):
            return [value.loc[place] for place in places]
        if list(names) == [f"x[{place}]" for place in places]:
            return value.to_list()
    raise ValueError(f"{what} must have exactly the names {', '.join(names)}; got {', '.join(map(str, labels))}")
