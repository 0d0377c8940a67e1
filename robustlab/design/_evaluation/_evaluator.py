"""The one guarded path to a user's model: budget, journal, workers and progress."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array, Seed
from robustlab._progress import progress_bar
from robustlab.design._evaluation._journal import Journal
from robustlab.design._evaluation._model_call import Outcome, agreed_width, call_model, stack_rows
from robustlab.design._problem._problem import Problem

CHUNK = 32_768
"""The most rows that are held at a time where a large sample need not be."""

_Rows = NDArray[np.intp]


class BudgetSpent(Exception):
    """The next batch would pass `Evaluator.cap`."""


class Evaluator:
    """A problem's model for the length of one call of a verb. Use it in a `with` block."""

    def __init__(self, problem: Problem, rng: Seed, progress: bool | None) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be a robustlab.Problem; got {problem!r:.80}")
        try:
            self._entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
        except (TypeError, ValueError) as error:
            raise ValueError(f"rng must be a whole number from 0 up, a numpy Generator or None; got {rng!r}") from error
        self.problem = problem
        self.nfev = 0
        self.cap: float = math.inf
        self.n_outputs: int | None = None
        self._progress = progress
        self._bar = ExitStack()
        self._advance: Callable[[int], object] = lambda _: None
        self._seconds_per_row = math.inf
        self._call = partial(call_model, problem.model, problem.vectorized, problem.on_error)
        self._journal: Journal | None = None
        if problem.journal is not None:
            tolerant = partial(call_model, problem.model, problem.vectorized, "fail")
            self._journal = Journal(problem.journal, problem._box.dim, problem.noise.dim, tolerant)
            if rng is None:
                self._entropy = [self._journal.seed]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self._journal is not None:
            self._journal.close()

    def stream(self, purpose: str) -> np.random.Generator:
        """Random numbers that are independent of those for any other purpose."""
        return np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=tuple(purpose.encode())))

    def announce(self, label: str, total: int) -> None:
        """Start a progress bar over the next `total` evaluations. By default it shows only if they take a while."""
        self._bar.close()
        self._advance = self._bar.enter_context(progress_bar(label, total, self._progress))

    def __call__(self, x: Array, xi: Array) -> Array:
        """The outputs for paired rows, of shape (rows, outputs). Whatever is invalid is +inf."""
        if self.nfev + len(xi) > self.cap:
            raise BudgetSpent
        x = np.broadcast_to(x, (len(xi), x.shape[-1]))
        new = np.ones(len(xi), dtype=bool)
        parts = self._replay(x, xi, new)
        tasks = ((rows, x[rows], xi[rows]) for rows in self._pieces(new))
        for rows, outcome in self._run(tasks) if new.any() else ():
            self._accept(outcome.values)
            if self._journal is not None:
                self._journal.record(x[rows], xi[rows], outcome)
            self._seconds_per_row = outcome.seconds / len(rows)
            parts.append((rows, outcome.values))
        values = np.empty((len(xi), self.n_outputs or 1))
        for rows, part in parts:
            values[rows] = part
        return values

    def over(self, designs: Array, points: Array) -> Array:
        """The outputs of every design at every noise point, of shape (designs, points, outputs)."""
        values = self(designs.repeat(len(points), axis=0), np.tile(points, (len(designs), 1)))
        return values.reshape(len(designs), len(points), -1)

    def largest(self, x: Array, xi: Array) -> Array:
        """The largest output for each pair of rows."""
        return self(x, xi).max(axis=1)

    def _accept(self, values: Array) -> None:
        self.n_outputs = agreed_width(self.n_outputs, values)
        self.nfev += len(values)
        self._advance(len(values))

    def _replay(self, x: Array, xi: Array, new: NDArray[np.bool_]) -> list[tuple[_Rows, Array]]:
        """Take what the journal knows, and strike it from `new`. A recorded error is tried again unless tolerated."""
        if self._journal is None:
            return []
        known = {
            k: outputs if len(outputs) else [np.inf]
            for k, outputs in enumerate(self._journal.look_up(x, xi))
            if outputs is not None and (len(outputs) or self.problem.on_error == "fail")
        }
        if not known:
            return []
        rows, values = np.array(list(known)), stack_rows(list(known.values()))
        new[rows] = False
        self._accept(values)
        return [(rows, values)]

    def _pieces(self, new: NDArray[np.bool_]) -> Iterator[_Rows]:
        """The rows of each task."""
        start, n = 0, len(new)
        while start < n:
            if self.problem.vectorized:  # by the count alone, since even rounding may depend on a batch's size
                size = min(max(math.ceil(n / 8), 256), CHUNK)
            elif self._journal is not None:  # so that each is recorded as it finishes
                size = 1
            else:  # a tenth of a second, and enough tasks to share out evenly
                size = max(1, int(min(0.1 / (self._seconds_per_row + 1e-9), n / 8)))
            rows = start + np.flatnonzero(new[start : start + size])
            if len(rows):
                yield rows
            start += size

    def _run(self, tasks: Iterable[tuple[_Rows, Array, Array]]) -> Iterator[tuple[_Rows, Outcome]]:
        """Each task's outcome, as it finishes."""
        if self.problem.workers == 1:
            yield from (_tagged(self._call, *task) for task in tasks)
            return
        from joblib import Parallel, delayed

        pool = Parallel(self.problem.workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        outcomes = pool(delayed(_tagged)(self._call, *task) for task in tasks)
        try:
            for outcome in outcomes:  # noqa: UP028 (yield from would close it before the filter below is set)
                yield outcome
        finally:
            with warnings.catch_warnings(action="ignore"):  # that tasks were cancelled, after an error or Ctrl-C
                outcomes.close()


def _tagged(call: Any, rows: _Rows, x: Array, xi: Array) -> tuple[_Rows, Outcome]:
    return rows, call(x, xi)
