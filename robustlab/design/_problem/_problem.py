"""A user's model, with its bounds, its noise and how to run it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from robustlab._box import BoundsLike, as_box
from robustlab._checks import Array, check_choice, check_count
from robustlab.design._problem._space import Space
from robustlab.uncertainty._noise import as_noise

MOST_VARIABLES = 1000


class Problem:
    """A model whose outputs should stay small while `xi` varies.

    `model(x, xi)` takes one design and one noise sample, and returns a float or m floats. It must give the same
    answer for the same arguments. NaN, +inf and masked values count as failures, and -inf is the best there is.

    `bounds` is a list, or a dict by name, of `(low, high)` or `(low, high, step)`; or scipy's `Bounds`.
    `noise` is a scipy distribution or a list of them, a frozen `multivariate_normal`, or a `Noise`.
    With `vectorized`, `x` is (n, D) and `xi` is (n, K), paired by row, and the model returns (n,) or (n, m).
    With `on_error="fail"`, a sample on which the model raises counts as a failure.
    `workers` is the number of joblib workers, or -1 for all. Results do not depend on it.
    `journal` is a SQLite file that keeps every evaluation, so that a repeated call carries on where it stopped.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        bounds: BoundsLike,
        noise: Any,
        *,
        vectorized: bool = False,
        on_error: str = "raise",
        workers: int = 1,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        if not callable(model):
            raise TypeError(f"model must be a function of (x, xi); got {model!r:.80}")
        check_choice("vectorized", vectorized, (False, True))
        check_choice("on_error", on_error, ("raise", "fail"))
        if not (isinstance(workers, int | np.integer) and (workers >= 1 or workers == -1)):
            raise ValueError(f"workers must be a whole number of at least 1, or -1 for all cores; got {workers!r}")
        if not isinstance(journal, str | os.PathLike | None):
            raise TypeError(f"journal must be the path of a file, or None; got {journal!r:.80}")
        self.model = model
        self.noise = as_noise(noise)
        self.vectorized, self.on_error, self.workers = bool(vectorized), on_error, int(workers)
        self.journal = None if journal is None else Path(journal).expanduser().absolute()
        box = as_box(bounds)
        check_count("the number of variables", box.dim, most=MOST_VARIABLES)
        self.space = Space(box)

    def __repr__(self) -> str:
        name = getattr(self.model, "__name__", type(self.model).__name__)
        return f"Problem({name} over {', '.join(self.space.names)}; {self.noise})"

    def violations(self, designs: Array) -> Array:
        """The constraints on each row of `designs`, a column for each. All must be at most 0. No model runs."""
        return np.empty((len(designs), 0))

    def built(self, x: Array, xi: Array) -> Array | None:
        """The values as built for paired rows, if the model depends on nothing else. Otherwise None."""
        return None


def check_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a robustlab.Problem; got {problem!r:.80}")
