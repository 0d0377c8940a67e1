"""The design that is least likely to fail."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import ndtr, ndtri

from robustlab._checks import Array, Seed, check_count
from robustlab.design._evaluation._evaluator import Evaluator
from robustlab.design._evidence._results import DesignResult
from robustlab.design._problem._problem import Problem
from robustlab.design._search._funnel import explore, first_size, race
from robustlab.design._search._margins import Margins
from robustlab.design._search._tails import Tails, TailSample, tail_sample
from robustlab.design._search._trail import Trail, Verdict, search_budget, search_then_check
from robustlab.design._verify import fresh_outputs, read_limit, tally
from robustlab.uncertainty import Noise, score_gradient

_FIRST_GUESS = 2.0  # of the reliability index


def minimize_failure(
    problem: Problem,
    limit: ArrayLike = 0.0,
    *,
    means: Mapping[int, int] | Mapping[str, int] | None = None,
    max_evals: int | None = None,
    n_verify: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> DesignResult:
    """Find the design least likely to have any output above `limit`, which is one number or one for each output.

    The result's `fun` is that probability on `n_verify` fresh samples (by default 200,000).
    `means={j: k}` declares that the model uses `x[j]` (an index or a name) only as `x[j] + xi[k]`, with Gaussian
    `xi[k]`. The derivative along `x[j]` then comes from the same samples, and Hermite least squares uses it.
    """
    limits, n = read_limit(limit), check_count("n_verify", 200_000 if n_verify is None else n_verify)
    with Evaluator(problem, rng, progress) as model:
        pairs = _read_means(problem, means)
        budget = search_budget(max_evals, 100_000 * problem._box.dim)
        return search_then_check(
            model, budget, partial(_search, model, limits, pairs), partial(_judge, model, limits, n)
        )


def _search(model: Evaluator, limit: Array, means: dict[int, int], trail: Trail) -> None:
    """Minimise minus the reliability index, which unlike the probability has no plateaus."""
    noise, rng, budget = model.problem.noise, model.stream("search"), 0.35 * model.cap
    size = first_size(model, _FIRST_GUESS, budget)
    first = tail_sample(noise, size, _FIRST_GUESS, rng)
    margins = Margins(model, limit, joint=True, sample=first)

    def note(x: Array, value: float) -> None:
        trail.note(x, float(ndtr(value)))

    def objective_for(n: int) -> Callable[[Array], tuple[float, Array]]:
        sample = tail_sample(noise, n, float(np.clip(-ndtri(trail.fun), 1.0, 4.0)), rng)

        def objective(x: Array) -> tuple[float, Array]:
            values = margins(x[None], sample)[0, 0]
            partials = _partials(values, sample, noise)[list(means.values())] if means else np.empty(0)
            return float(_unreliability(values, sample)), partials

        return objective

    designs, _ = explore(model, lambda x: _unreliability(margins(x, first)[:, 0], first), size, budget, note)
    race(model, designs, size, objective_for, note, known=list(means))


def _unreliability(values: Array, sample: TailSample) -> Array:
    z, further = Margins.tails(values, sample).crossing()
    return np.where(np.isinf(values).all(axis=-1), np.inf, -z - np.arcsinh(further))


def _partials(values: Array, sample: TailSample, noise: Noise) -> Array:
    """The derivatives of `_unreliability` along the mean of each input. Those of Gaussian inputs are meaningful."""
    tails: Tails = Margins.tails(values, sample)
    z, further = tails.crossing()
    failed = values > tails.quantile(z)  # the limit itself, unless the sample does not reach it
    share = sample.weights @ failed
    if not 1e-12 < share < 1 - 1e-12:
        return np.full(noise.dim, np.nan)
    offsets = sample.normals @ noise._factor.T
    weighted = (len(values) - 1) * sample.weights[:, None] * (offsets - sample.weights @ offsets)
    slopes = score_gradient(failed, weighted, noise._correlation) / [m.normal_sd or 1.0 for m in noise._marginals]
    return slopes / stats.norm.pdf(ndtri(share)) / np.hypot(1, further)


def _judge(model: Evaluator, limit: Array, n: int, x: Array) -> Verdict:
    model.announce("check", n)
    check = tally(fresh_outputs(model, x, n), limit)
    low, high = 1 - check.interval[1], 1 - check.interval[0]
    message = f"The failure probability lies between {low:.3g} and {high:.3g}, at 99 % confidence."
    if check.probability in (0, 1):
        message = (
            f"{'No sample failed' if check.probability else 'Every sample failed, even at the best design'}. {message}"
        )
    return Verdict(x, round((1 - check.probability) * n) / n, check, check.probability > 0, message)


def _read_means(problem: Problem, means: Mapping[int, int] | Mapping[str, int] | None) -> dict[int, int]:
    if not isinstance(means, Mapping | None):
        raise TypeError(f"means must be a dict from a variable to its input, such as {{0: 1}}; got {means!r:.80}")
    names, marginals = problem._box.names, problem.noise._marginals
    pairs = {}
    for variable, k in (means or {}).items():
        if variable not in (*names, *range(len(names))):
            raise ValueError(f"means must have as keys {', '.join(names)}, or their indices; got {variable!r}")
        if k not in range(problem.noise.dim):
            raise ValueError(f"means must map to indices of xi, from 0 to {problem.noise.dim - 1}; got {k!r}")
        if not marginals or marginals[int(k)].normal_sd is None:
            raise ValueError(f"means needs xi[{k}] to be Gaussian (normal), and it is not; leave it out of means")
        pairs[names.index(variable) if isinstance(variable, str) else int(variable)] = int(k)
    return {j: k for j, k in pairs.items() if problem._box.width[j] > 0}
