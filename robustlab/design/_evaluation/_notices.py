"""What a user should hear about their model's runs: the errors that were tolerated, and how long it will all take."""

import inspect
import math
import warnings
from collections import Counter

from robustlab._checks import Array
from robustlab.design._evaluation._model_call import Outcome, place

_HOPELESS_CALLS, _HOPELESS_DESIGNS = 100, 50
_LONG_SECONDS = 180
_SURROGATE_RUNS = 2000  # about the most that a verb spends on a surrogate
_TIMED_SECONDS = 1.0  # of the model's work, before an estimate is made
_WARM_UP_SECONDS = 20.0  # a first call that takes longer is not put down to imports and compiling


class Errors:
    """The tolerated errors of one call of a verb."""

    def __init__(self) -> None:
        self._kinds: Counter[str] = Counter()
        self._first: tuple[float, str] = (math.inf, "")
        self._designs = 0
        self._last = b""

    def add(self, position: int, error: str, x: Array, xi: Array) -> None:
        """`position` orders the errors, so that the first is the same whichever worker was quickest."""
        self._kinds[error.partition(":")[0]] += 1
        if position < self._first[0]:
            self._first = position, f"at {place(x, xi)}, was {error.rstrip(':. ')}"
        self._designs += x.tobytes() != self._last  # a return to one counts too, since a grid may have few
        self._last = x.tobytes()

    def hopeless(self, calls: int, searching: bool) -> bool:
        """Whether every one of many calls raised. A search may just have started in a bad corner."""
        return self._kinds.total() == calls >= _HOPELESS_CALLS and (not searching or self._designs >= _HOPELESS_DESIGNS)

    def summary(self) -> str:
        if not self._kinds:
            return ""
        counts = ", ".join(f"{n:,} {kind}" for kind, n in sorted(self._kinds.items(), key=lambda k: (-k[1], k[0])))
        return f"Errors counted as failures: {counts}. The first, {self._first[1]}."


class Forecast:
    """Warns once if the calls so far show that a verb will take long."""

    def __init__(self, search: int, check: int, vectorized: bool, workers: int) -> None:
        self._search, self._check, self._vectorized, self._workers = search, check, vectorized, workers
        self._tasks = self._rows = 0
        self._seconds, self._quickest = 0.0, math.inf
        self._said = False

    def observe(self, outcome: Outcome, done: int) -> None:
        """Take in a task's time, after which `done` evaluations are behind us."""
        self._tasks += 1
        if self._said or (self._tasks <= self._workers and outcome.seconds < _WARM_UP_SECONDS):
            return
        self._rows += len(outcome.values)
        self._seconds += outcome.seconds
        self._quickest = min(self._quickest, outcome.seconds / len(outcome.values))
        each = self._seconds / self._rows
        search = max(self._search - done, 0)
        check = max(self._search + self._check - done - search, 0)
        # A check comes in large batches, where a vectorised model is at its quickest.
        left = (search * each + check * (self._quickest if self._vectorized else each)) / self._workers
        if self._seconds < _TIMED_SECONDS or left < _LONG_SECONDS:
            return
        self._said = True
        warnings.warn(
            f"This will take an estimated {_duration(left)}: a run of the model takes about {_duration(each)}, so ten "
            f"minutes allow about {_rounded(600 * self._workers / each)} runs. {self._advice()} More workers shorten "
            "it too, and with a journal you can stop and carry on later.",
            stacklevel=_users_level(),
        )

    def _advice(self) -> str:
        if not self._search:
            return f"The check has {self._check:,}: set n_verify lower."
        if not self._check:
            return f"There are {self._search:,} in all: set max_evals lower."
        sizes = f"The search has up to {self._search:,} and the check {self._check:,}: set max_evals and n_verify lower"
        many = self._search + self._check > _SURROGATE_RUNS
        return f"{sizes}, or leave both out and set surrogate=True if the verb has it." if many else f"{sizes}."


def _users_level() -> int:
    """The `stacklevel` that points a warning of our caller's at the line that called into the package."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("robustlab."):
        frame, level = frame.f_back, level + 1
    return level


def _rounded(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"


def _duration(seconds: float) -> str:
    units = {"days": 86_400, "hours": 3600, "minutes": 60, "s": 1}
    unit, size = next(((unit, size) for unit, size in units.items() if seconds >= 2 * size), ("ms", 1e-3))
    return f"{_rounded(seconds / size)} {unit}"
