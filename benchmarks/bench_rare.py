"""`verify(rare=True)` beside OpenTURNS' subset sampling on the same budget, and the searches against closed forms.

The one argument is the number of seeds.
"""

import sys
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from _rare_problems import PROBLEMS, Rare
from _timing import show
from scipy import stats
from scipy.special import ndtr, ndtri

import robustlab as rl
from robustlab._checks import Array

RUNS = 20_000
NO_CLAIM = (0.0, 0.0, 1.0)


def ours(case: Rare, seed: int) -> tuple[float, float, float]:
    """The estimate and the ends of its 99 % interval."""
    problem = rl.Problem(lambda x, xi: case.model(xi), [(0, 0)], case.noise, vectorized=True)
    check = rl.verify(problem, [0], rare=True, n_verify=RUNS, rng=seed, progress=False)
    return check.failure, *check.failure_interval


def subset_sampling(case: Rare, seed: int) -> tuple[float, float, float]:
    """It is told the true rate, to size its levels for the budget, and is stopped at twice the budget."""
    import openturns as ot

    noise, calls = rl.Noise(case.noise), 0

    def margins(normals: ot.Sample) -> Array:
        nonlocal calls
        if (calls := calls + len(normals)) > 2 * RUNS:
            raise RuntimeError("over budget")
        return np.nan_to_num(case.model(noise.from_normal(np.asarray(normals))), nan=1e9)[:, None]

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    model = ot.PythonFunction(noise.dim, 1, func_sample=margins)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(noise.dim))), ot.Greater(), 0)
    method = ot.SubsetSampling(event, 2.0, 0.1)
    method.setMaximumOuterSampling(10)
    method.setBlockSize(int(RUNS / np.ceil(-np.log10(case.rate)) / 10))
    try:
        method.run()
    except (RuntimeError, TypeError):
        return NO_CLAIM
    estimate, half = method.getResult().getProbabilityEstimate(), method.getResult().getConfidenceLength(0.99) / 2
    return (estimate, estimate - half, estimate + half) if estimate else NO_CLAIM


def compare(name: str, method: Callable[[Rare, int], tuple[float, float, float]], seeds: range) -> None:
    claimed = held = 0
    for title, case in PROBLEMS.items():
        estimate, low, high = np.transpose([method(case, seed) for seed in seeds])
        error = np.exp(np.median(abs(np.log(np.maximum(estimate / case.rate, 1e-9)))))
        claims, holds = (high < 1).sum(), ((high < 1) & (low <= case.rate) & (case.rate <= high)).sum()
        claimed, held = claimed + claims, held + holds
        show(f"{name}, {title}, {case.rate:.1e}: median error; intervals held", f"x{error:.3g}; {holds} of {claims}")
    show(f"{name}: 99 % intervals that held, of {claimed:,}", f"{held / claimed:.1%}", "97 %" * (method is ours))


def searches(seeds: range) -> None:
    def window(x: Array, xi: Array) -> Array:
        return abs(xi.sum(axis=1) / 10**0.5 + x[:, 0] - 0.3) - 6 + 2 * (x[:, 1] - 0.6) ** 2

    problem = rl.Problem(window, [(-3, 3), (-1, 2)], [stats.norm()] * 10, vectorized=True)
    a, b = np.transpose([rl.minimize_failure(problem, rare=True, rng=seed, progress=False).x for seed in seeds])
    rates = sum(ndtr(side * (a - 0.3) - 6 + 2 * (b - 0.6) ** 2) for side in (1, -1))
    show("minimize_failure: the worst true rate over the least", f"x{rates.max() / 2 / ndtr(-6):.3f}", "x2")

    loads = [stats.norm(1, 0.3), stats.norm(2, 0.1)]
    problem = rl.Problem(lambda x, xi: xi - x, [(0, 10)] * 2, loads, vectorized=True)
    options = {"joint": False, "rare": True, "progress": False}
    results = [rl.minimize_cost(problem, lambda x: x @ [1, 2], 1 - 1e-9, rng=seed, **options) for seed in seeds]
    excess = max(result.fun for result in results) / (5 - 0.5 * ndtri(1e-9)) - 1
    show("minimize_cost at 1 - 1e-9: the most above the least cost", f"{excess:.2%}", "1 %")
    safe = sum(result.success and (ndtr(([1, 2] - result.x) / [0.3, 0.1]) <= 1e-9).all() for result in results)
    show("minimize_cost at 1 - 1e-9: a success, and truly safe", f"{safe} of {len(seeds)}")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    compare("rare=True", ours, range(count))
    if find_spec("openturns"):
        compare("OpenTURNS", subset_sampling, range(count))
    else:
        print("To compare with OpenTURNS, install the `bench` extra.")
    searches(range(min(count, 20)))
