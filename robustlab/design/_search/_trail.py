"""What every search verb shares: its budget, its best design so far, and its ending."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from robustlab._checks import Array, check_count
from robustlab.design._evaluation._evaluator import BudgetSpent, Evaluator
from robustlab.design._evidence._results import Check, DesignResult

_LEAST_BUDGET = 200


class Trail:
    """The design that a search would return if it stopped now, and the history of its estimates."""

    def __init__(self, model: Evaluator) -> None:
        box = model.problem._box
        self._model = model
        self.x: Array = box.snap(box.low + box.width / 2)
        self.fun: Any = math.nan
        self.records: list[tuple[int, Any]] = []

    def note(self, x: Array, fun: Any) -> None:
        self.x, self.fun = x.copy(), fun
        self.records.append((self._model.nfev, fun if np.ndim(fun) == 0 else np.min(fun, axis=0)))


class Verdict(NamedTuple):
    """What a verb makes of its search's design, on fresh samples."""

    x: Array
    fun: Any
    check: Check
    success: bool
    message: str


def search_budget(max_evals: int | None, default: float, alpha: float | None = None) -> int:
    """The cap on a search's evaluations. It has to allow a few looks at the tail beyond `alpha`."""
    least = _LEAST_BUDGET if alpha is None else max(_LEAST_BUDGET, round(5 / (1 - alpha)))
    budget = max(round(default), least) if max_evals is None else check_count("max_evals", max_evals)
    if budget < least:
        task = "a search" if least == _LEAST_BUDGET else f"a search with alpha = {alpha}"
        raise ValueError(f"max_evals must be at least {least:,} for {task}, counted in samples; got {budget:,}")
    return budget


def search_then_check(
    model: Evaluator, budget: int, search: Callable[[Trail], None], judge: Callable[[Array], Verdict]
) -> DesignResult:
    """Run `search` under the cap, then `judge` its design. After Ctrl-C, return that design unchecked."""
    trail, verdict, nfev = Trail(model), None, None
    with suppress(KeyboardInterrupt):
        model.cap = budget
        model.announce("search", budget)
        with suppress(BudgetSpent):
            search(trail)
        nfev, model.cap = model.nfev, math.inf
        verdict = judge(trail.x)

    shape = np.shape(trail.records[0][1]) if trail.records else ()
    history = np.array(trail.records, dtype=[("nfev", int), ("fun", float, shape)])
    rest = (model.nfev if nfev is None else nfev, history)
    names = model.problem._box.names
    if verdict is None:
        found = "x is the best design so far, and fun the search's own estimate; neither is checked"
        message = (
            f"Interrupted: {found if trail.records else 'no design was judged yet, and x is the middle of the box'}."
        )
        return DesignResult(trail.x, trail.fun, False, message, *rest, None, names)
    x, fun, check, success, message = verdict
    if check.n_invalid == check.n * len(np.atleast_2d(x)):
        cause = "gave NaN or inf" if model.problem.on_error == "raise" else "raised or gave NaN or inf"
        success, message = False, f"No valid design was found: the model {cause} on every sample of the check."
    elif check.n_invalid:
        message += f" {check.n_invalid:,} samples were invalid (NaN, inf or an error), and count as failures."
    return DesignResult(x, fun, bool(success), message, *rest, check, names)
