"""The design with the lowest quantile."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import ndtri

from robustlab._checks import Array, Seed, check_probability
from robustlab.design._evaluation._evaluator import Evaluator
from robustlab.design._evidence._results import DesignResult
from robustlab.design._problem._problem import Problem
from robustlab.design._search._funnel import explore, first_size, race
from robustlab.design._search._tails import Tails, filled, least_size, tail_sample
from robustlab.design._search._trail import Trail, Verdict, search_budget, search_then_check
from robustlab.design._verify import check_size, fresh_outputs, passes_needed, tally
from robustlab.uncertainty import FractileObjective


def minimize_quantile(
    problem: Problem,
    alpha: float,
    *,
    max_evals: int | None = None,
    n_verify: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> DesignResult:
    """Find the design with the lowest `alpha`-quantile of the output, or of the largest output if there are several.

    The result's `fun` is a level that the output stays at or under with probability `alpha`, at 99 % confidence. It
    comes from `n_verify` fresh samples (by default 200,000 or more), and `check` is taken at that level.
    `max_evals` caps the search's model evaluations; by default it grows with the variables and with `alpha`.
    """
    alpha = check_probability("alpha", alpha)
    n = check_size(alpha, n_verify, 200_000)
    with Evaluator(problem, rng, progress) as model:
        default = min(2000 * problem._box.dim * least_size(problem.noise, ndtri(alpha)), 2e6)
        budget = search_budget(max_evals, default, alpha)
        return search_then_check(model, budget, partial(_search, model, alpha), partial(_judge, model, alpha, n))


def _search(model: Evaluator, alpha: float, trail: Trail) -> None:
    z, rng, budget = ndtri(alpha), model.stream("search"), 0.4 * model.cap
    size = first_size(model, z, budget)
    rough = FractileObjective(model.largest, tail_sample(model.problem.noise, size, z, rng), alpha)
    designs, values = explore(model, rough, size, budget, trail.note, pretest=rough.pretest)
    finite = values[np.isfinite(values)]
    steepness = 10 * (np.ptp(finite) if len(finite) > 1 else 0) or 1.0

    def objective_for(n: int) -> Callable[[Array], tuple[float, Array]]:
        sample = tail_sample(model.problem.noise, n, z, rng)

        def objective(x: Array) -> tuple[float, Array]:
            outputs = model.largest(x, sample.points)
            invalid = float(sample.weights @ np.isinf(outputs))
            # Stay clear of the edge at which invalid samples alone would use up the share that may fail.
            penalty = steepness * max(0.0, invalid / (1 - alpha) - 0.8)
            level = float(Tails(filled(outputs), sample.weights).quantile(z))
            return level + penalty if np.isfinite(outputs).any() else np.inf, np.empty(0)

        return objective

    race(model, designs, size, objective_for, trail.note)


def _judge(model: Evaluator, alpha: float, n: int, x: Array) -> Verdict:
    model.announce("check", n)
    chunks = list(fresh_outputs(model, x, n))
    rank = passes_needed(alpha, n) - 1
    level = float(np.partition(np.concatenate([chunk.max(axis=1) for chunk in chunks]), rank)[rank])
    check = tally(chunks, np.array([level]))
    if np.isfinite(level):
        message = f"The output stays at or under {level:.6g} with probability {alpha:g}, at 99 % confidence."
    else:
        message = f"No design was found whose output is valid with probability {alpha:g}."
    return Verdict(x, level, check, check.interval[0] >= alpha, message)
