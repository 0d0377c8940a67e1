"""The cheapest design that meets chance constraints."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array, Seed, check_choice, check_probability
from robustlab.design._evaluation._evaluator import Evaluator
from robustlab.design._evidence._results import DesignResult
from robustlab.design._problem._problem import Problem
from robustlab.design._search._chance_search import ChanceSearch
from robustlab.design._search._trail import Verdict, search_budget, search_then_check
from robustlab.design._verify import check_size, fresh_outputs, read_limit, tally
from robustlab.optimizers._search import evaluate_rows
from robustlab.uncertainty import binomial_interval


def minimize_cost(
    problem: Problem,
    cost: Callable[[Array], float],
    alpha: float,
    limit: ArrayLike = 0.0,
    joint: bool = False,
    *,
    max_evals: int | None = None,
    n_verify: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> DesignResult:
    """Find the lowest `cost(x)` at which each output stays at or under `limit` with probability `alpha`.

    With `joint`, all outputs must do so at once. `cost` takes one design and should be cheap. `success` means that
    `n_verify` fresh samples (by default a million or more) show the constraint at 99 % confidence. A smaller check
    needs a wider safety margin, and so gives a dearer design. If no design qualifies, the closest is returned.
    """
    if not callable(cost):
        raise TypeError(f"cost must be a function of one design; got {cost!r:.80}")
    alpha, limits = check_probability("alpha", alpha), read_limit(limit)
    check_choice("joint", joint, (False, True))
    n = check_size(alpha, n_verify, 1_000_000)
    with Evaluator(problem, rng, progress) as model:
        budget = search_budget(max_evals, 250_000 * (problem._box.dim + 2), alpha)
        costs = partial(_costs, cost)
        return search_then_check(
            model,
            budget,
            lambda trail: ChanceSearch(model, costs, alpha, n, limits, joint, trail).run(),
            partial(_judge, model, costs, alpha, limits, joint, n),
        )


def _costs(cost: Callable[[Array], float], designs: Array) -> Array:
    values = evaluate_rows(cost, designs, vectorized=False, who="cost")
    return np.where(np.isfinite(values), values, np.inf)


def _judge(
    model: Evaluator, costs: Callable[[Array], Array], alpha: float, limit: Array, joint: bool, n: int, x: Array
) -> Verdict:
    model.announce("check", n)
    check, cost = tally(fresh_outputs(model, x, n), limit), float(costs(x[None])[0])
    weakest = check.probability if joint else check.per_output.min()
    low, high = binomial_interval(round(weakest * n), n)
    subject = "All outputs at once stay" if joint else "Each output stays"
    if not np.isfinite(cost):
        message = "The cost was NaN or inf at every design that was tried."
    elif low >= alpha:
        message = f"{subject} within the limit with probability {alpha:g} or more, at 99 % confidence."
    elif high >= alpha:
        message = f"The check gives a probability of {weakest:.6g}, too close to {alpha:g} to prove it: raise n_verify."
    else:
        message = f"No design was found that meets alpha = {alpha:g}. The closest has probability {weakest:.6g}."
    return Verdict(x, cost, check, low >= alpha and np.isfinite(cost), message)
