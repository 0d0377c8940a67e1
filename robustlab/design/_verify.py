"""Checking one design on independent random samples, and what such a check can prove."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from robustlab._checks import Array, Seed, check_count
from robustlab.design._evaluation._evaluator import CHUNK, Evaluator
from robustlab.design._evidence._results import Check
from robustlab.design._problem._problem import Problem
from robustlab.uncertainty import binomial_interval, random_sample

_TAIL = 0.005  # on each side of the 99 % interval
_LARGEST_DEFAULT = 2_000_000


def verify(
    problem: Problem,
    x: ArrayLike | Mapping[str, float],
    limit: ArrayLike = 0.0,
    *,
    n_verify: int = 100_000,
    rng: Seed = None,
    progress: bool | None = None,
) -> Check:
    """How often design `x` keeps every output at or under `limit`, on `n_verify` independent random samples.

    `limit` is one number, or one for each output. `x` may be a dict by name, and may lie outside the bounds.
    No search sees these samples, even with the same `rng`.
    """
    n, limits = check_count("n_verify", n_verify), read_limit(limit)
    with Evaluator(problem, rng, progress) as model:
        design = problem._design(x)
        model.announce("check", n)
        return tally(fresh_outputs(model, design, n, "verify"), limits)


def fresh_outputs(model: Evaluator, x: Array, n: int, purpose: str = "check") -> Iterator[Array]:
    """The outputs on `n` random samples of the stream for `purpose`, a chunk at a time."""
    rng = model.stream(purpose)
    for start in range(0, n, CHUNK):
        yield model(x, random_sample(model.problem.noise, min(CHUNK, n - start), rng=rng).points)


def tally(chunks: Iterable[Array], limit: Array) -> Check:
    n = passed = invalid = 0
    per_output = np.zeros(1)
    for outputs in chunks:
        valid = np.isfinite(outputs)
        within = valid & (excess(outputs, np.minimum(limit, np.finfo(float).max)) <= 0)
        n += len(outputs)
        passed += int(within.all(axis=1).sum())
        invalid += int((~valid).any(axis=1).sum())
        per_output = per_output + within.sum(axis=0)
    return Check(passed / n, binomial_interval(passed, n), per_output / n, n, invalid)


def read_limit(limit: ArrayLike) -> Array:
    try:
        limits = np.array(limit, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        limits = np.empty(0)
    if limits.ndim != 1 or not limits.size or not np.isfinite(limits).all():
        raise ValueError(f"limit must be a finite number, or one for each output; got {limit!r:.80}")
    return limits


def excess(outputs: Array, limit: Array) -> Array:
    """How far each output is above its limit."""
    if len(limit) not in (1, outputs.shape[-1]) and (outputs.shape[-1] > 1 or np.isfinite(outputs).any()):
        raise ValueError(f"limit must be one number, or one for each of {outputs.shape[-1]} outputs; got {len(limit)}")
    return outputs - limit


def check_size(alpha: float, n_verify: int | None, least_default: int) -> int:
    """The size of a check that must support `alpha`. By default it should see two thousand failures."""
    default = min(max(least_default, round(2000 / (1 - alpha))), _LARGEST_DEFAULT)
    n = default if n_verify is None else check_count("n_verify", n_verify)
    if n < (needed := math.ceil(math.log(_TAIL) / math.log(alpha))):
        raise ValueError(
            f"alpha = {alpha} cannot be shown at 99 % confidence with {n:,} samples, even if none fails: "
            f"n_verify must be at least {needed:,}"
        )
    return n


def passes_needed(alpha: float, n: int) -> int:
    """The fewest passes among `n` samples whose 99 % interval lies at or above `alpha`."""
    return min(n, int(stats.binom.isf(_TAIL, n, alpha)) + 1)
