"""The designs that trade mean against standard deviation."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array, Seed, check_count
from robustlab.design._evaluation._evaluator import Evaluator
from robustlab.design._evidence._results import Check, DesignResult
from robustlab.design._problem._problem import Problem
from robustlab.design._search._tails import power_of_two
from robustlab.design._search._trail import Trail, Verdict, search_budget, search_then_check
from robustlab.design._verify import fresh_outputs, read_limit, tally
from robustlab.optimizers import mopso
from robustlab.optimizers._pareto import front_rows, unit_scaled
from robustlab.uncertainty import sobol_sample

_MOST_DESIGNS = 30


def mean_sigma_front(
    problem: Problem,
    *,
    limit: ArrayLike = 0.0,
    max_evals: int | None = None,
    n_verify: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> DesignResult:
    """Find up to 30 designs on which neither the output's mean nor its standard deviation can be lowered for free.

    With several outputs, the largest counts. The result has a design in each row of `x`, by rising mean, and its
    (mean, std) in the same row of `fun`. These come from `n_verify` fresh samples for each design (by default
    10,000). `limit` has no say in the search: `check` tells how often each design stays at or under it.
    """
    limits, n = read_limit(limit), check_count("n_verify", 10_000 if n_verify is None else n_verify, least=2)
    with Evaluator(problem, rng, progress) as model:
        budget = search_budget(max_evals, 150_000 * problem._box.dim)
        return search_then_check(model, budget, partial(_search, model), partial(_judge, model, limits, n))


def _search(model: Evaluator, trail: Trail) -> None:
    box = model.problem._box
    size = int(np.clip(power_of_two(model.cap / box.dim / 1000), 8, 256))
    points = sobol_sample(model.problem.noise, size, rng=model.stream("sample")).points
    designs = int(model.cap // size)
    mopso(
        lambda x: _moments(model.over(x, points).max(axis=2)),
        box,
        max_evals=designs,
        population=int(np.clip(designs // 40, 8, 100)),
        archive_rule="textbook",
        inertia=0.6,
        boundary="clip",
        vectorized=True,
        rng=model.stream("search"),
        callback=lambda state: trail.note(*_thinned(state.x, state.fun)),
    )


def _thinned(designs: Array, moments: Array) -> tuple[Array, Array]:
    """The designs nearest to evenly spaced places along the front, its two ends included."""
    along = np.append(0, np.cumsum(np.hypot(*np.diff(unit_scaled(moments)))))
    rows = np.unique(abs(along - np.linspace(0, along[-1], _MOST_DESIGNS)[:, None]).argmin(axis=1))
    return designs[rows], moments[rows]


def _moments(values: Array) -> Array:
    """The mean and standard deviation of each row, both +inf if any of its samples is invalid."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.fmin(np.stack([values.mean(axis=-1), values.std(axis=-1, ddof=1)], axis=-1), np.inf)


def _judge(model: Evaluator, limit: Array, n: int, front: Array) -> Verdict:
    model.announce("check", n * len(front))
    moments, checks = np.empty((len(front), 2)), []
    for x, pair in zip(front, moments, strict=True):  # all on the same samples, so that they compare fairly
        chunks = list(fresh_outputs(model, x, n))
        pair[:] = _moments(np.concatenate([chunk.max(axis=1) for chunk in chunks]))
        checks.append(tally(chunks, limit))
    rows = front_rows(moments)
    kept = [checks[row] for row in rows]
    check = Check(
        np.array([one.probability for one in kept]),
        np.array([one.interval for one in kept]),
        np.array(np.broadcast_arrays(*(one.per_output for one in kept))),
        n,
        sum(one.n_invalid for one in kept),
    )
    valid = bool(np.isfinite(moments[rows]).all())
    message = f"{len(rows)} designs, none better than another in both mean and deviation on the fresh samples."
    return Verdict(
        front[rows], moments[rows], check, valid, message if valid else "No design was valid on every sample."
    )
