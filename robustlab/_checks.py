"""Argument checks and array types that every layer shares."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Seed = int | np.random.Generator | np.random.SeedSequence | None


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int. Whole floats such as 1e6 pass."""
    if not (_is_number(value) and float(value).is_integer() and value >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}")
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


def real_array(returned: Any, who: str, expected: str) -> Array:
    """A fresh float array of what a user's function returned; None, text and complex numbers are refused."""
    try:
        array = np.array(returned)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        received = "complex numbers" if array.dtype.kind == "c" else f"{returned!r:.80}"
        raise TypeError(f"{who} must return {expected}; got {received}")
    return array.astype(float, copy=False)
