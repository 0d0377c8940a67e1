"""How time and peak memory grow at ten times the samples, and at ten times the population."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from _timing import best_seconds, show
from scipy import stats

import robustlab as rl
from robustlab import optimizers
from robustlab._checks import Array

BOUNDS, ITERATIONS = [(0, 1)] * 4, 50
PROBLEM = rl.Problem(lambda x, xi: ((x + xi - 0.3) ** 2).sum(axis=1), BOUNDS, [stats.norm(0, 0.1)] * 4, vectorized=True)


def bowl(x: Array) -> Array:
    return ((x - 0.3) ** 2).sum(axis=1)


def two_bowls(x: Array) -> Array:
    return np.column_stack([bowl(x), bowl(1 - x)])


def evolve(optimizer: Callable[..., Any], f: Callable[[Array], Array], population: int, **more: Any) -> None:
    optimizer(f, BOUNDS, population=population, max_evals=ITERATIONS * population, vectorized=True, rng=1, **more)


def peak_megabytes(run: Callable[[], object]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def tenfold(what: str, run: Callable[[int], object], size: int) -> None:
    runs = partial(run, size), partial(run, 10 * size)
    short, long = best_seconds(*runs, repeats=2)
    small, large = map(peak_megabytes, runs)
    figures = f"time x{long / short:.1f} (to {long:.2f} s), memory x{large / small:.1f} (to {large:.1f} MB)"
    show(f"{what}, from {size:,} to {10 * size:,}", figures)


if __name__ == "__main__":
    quiet = {"rng": 1, "progress": False}
    tenfold("verify: samples", lambda n: rl.verify(PROBLEM, [0.3] * 4, n_verify=n, **quiet), 10**6)
    search = partial(rl.minimize_quantile, PROBLEM, 0.9, **quiet)
    tenfold("minimize_quantile: samples of search and check", lambda n: search(max_evals=n, n_verify=n), 200_000)
    for name, f, more in [
        ("differential_evolution", bowl, {}),
        ("jade", bowl, {}),
        ("pso", bowl, {"patience": None}),
        ("rpso", lambda x: np.exp(-10 * bowl(x)), {"patience": None}),
        ("mopso", two_bowls, {}),
        ("dfmoss", two_bowls, {}),
    ]:
        tenfold(f"{name}: population", partial(evolve, getattr(optimizers, name), f, **more), 100)
