"""What a verb makes of a model's outputs: how far each lies beyond its limit."""

from typing import Any

import numpy as np

from robustlab._checks import Array, unmasked
from robustlab.design._problem._problem import Problem


class Limits:
    """An upper limit for each output, or one for all. Arrays of outputs have them on their last axis."""

    names: tuple[str, ...] = ()
    """Those of the outputs that are judged, if they have any."""

    def __init__(self, upper: Array) -> None:
        self._upper = upper

    def excess(self, outputs: Array) -> Array:
        """A column for each side of each limit. Above 0 fails, and whatever is invalid is +inf."""
        n = outputs.shape[-1]
        if len(self._upper) not in (1, n) and (n > 1 or (outputs < np.inf).any()):
            raise ValueError(f"limit must be one number, or one for each of {n} outputs; got {len(self._upper)}")
        with np.errstate(over="ignore"):
            return outputs - self._upper

    def by_output(self, excess: Array) -> Array:
        """The largest of each output's columns."""
        return excess

    def invalid(self, outputs: Array) -> Any:
        """Which rows have an invalid value in an output that is judged."""
        return (outputs == np.inf).any(axis=-1)


def read_limits(problem: Problem, limit: Any) -> Limits:
    """The limits that a verb's `limit` argument asks for."""
    try:
        upper = np.array(0.0 if limit is None else unmasked(limit), dtype=float, ndmin=1)
    except (TypeError, ValueError):
        upper = np.empty(0)
    if upper.ndim != 1 or not upper.size or not np.isfinite(upper).all():
        raise ValueError(f"limit must be a finite number, or one for each output; got {limit!r:.80}")
    return Limits(upper)


def read_output(problem: Problem, output: str | None) -> Limits:
    """Limits of 0 on the output that a verb's `output` argument picks, so that their excess is its value."""
    if output is not None:
        raise ValueError(f"output needs named outputs, as Problem.from_parts gives; got {output!r:.80}")
    return Limits(np.zeros(1))
