"""What every optimiser hands to its callback and returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustlab._checks import Array


@dataclass(frozen=True, eq=False)
class State:
    """A search after one iteration, as `callback` receives it. The arrays are copies, so it is safe to keep."""

    x: Array
    """The best point so far. With two objectives: the points kept as the front, one a row."""
    fun: Any
    """The objective at `x`: a float, or one row for each row of `x`."""
    nfev: int
    """Points evaluated so far."""
    nit: int
    """Iterations finished. The initial population is iteration 0."""
    population: Array = field(repr=False)
    """The points that the search now holds, one a row."""
    values: Array = field(repr=False)
    """The objective at each row of `population`."""


@dataclass(frozen=True, eq=False)
class Result(State):
    """The last state of a search, and why it ended."""

    success: bool
    """False where the search has no usable answer; `message` says why."""
    status: str
    """A short name for the reason to stop, such as "max_evals", "stalled" or "callback"."""
    message: str
    history: np.ndarray = field(repr=False)
    """One record an iteration: `history["nfev"]`, and the best `history["fun"]` (of each objective) by then."""


Callback = Callable[[State], Any]
"""Called after every iteration. Returning True stops the search."""
