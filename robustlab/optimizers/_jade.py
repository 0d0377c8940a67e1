"""JADE without archive (Zhang and Sanderson 2009), with room for the pretest of Tagawa (2018)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustlab._box import BoundsLike, as_box
from robustlab._checks import Array, Seed, check_range
from robustlab.optimizers._evolution import binomial_crossover, bounce_back, donors
from robustlab.optimizers._result import Callback, Result
from robustlab.optimizers._search import Search, check_population


def jade(
    f: Callable[..., Any],
    bounds: BoundsLike,
    *,
    max_evals: int = 20_000,
    population: int = 40,
    greediness: float = 0.05,
    adaptation: float = 0.1,
    pretest: Callable[[Array, Array], ArrayLike] | None = None,
    x0: ArrayLike | None = None,
    vectorized: bool = False,
    rng: Seed = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise `f` by differential evolution that learns its own scale factor and crossover rate.

    Each child steps toward one of the best `greediness` share of the population (current-to-pbest/1/bin).
    `adaptation` is the rate at which the two parameters follow those of the successful children.
    Stepped variables are rounded to their grid for evaluation only. `x0` is a point, or rows of them, to put in
    the first population.

    `pretest(children, to_beat)` takes the place of `f` for children. It gets them as rows, with their parents'
    values, and may return inf for any child that is certain to be worse than its parent without finishing its
    evaluation. The search is then the same, bit for bit.
    """
    box = as_box(bounds)
    size = check_population(population, box, least=4)
    elite = max(2, round(check_range("greediness", greediness, 0, 1) * size))
    check_range("adaptation", adaptation, 0, 1)
    search = Search(f, max_evals=max_evals, population=size, vectorized=vectorized, callback=callback)
    if pretest is not None and not vectorized:
        raise ValueError("pretest works on whole generations, so it needs vectorized=True")
    rng = np.random.default_rng(rng)

    points = box.sample(size, rng)
    if x0 is not None:
        starts = box.read_starts(x0, size)
        points[: len(starts)] = starts
    values = search.evaluate(box.snap(points))
    mean_scale = mean_rate = 0.5
    while True:
        order = np.argsort(values, kind="stable")
        designs = box.snap(points)
        search.record(designs[order[0]], values[order[0]], designs, values)
        if not search.affords(size):
            return search.result()

        scale = _positive_cauchy(mean_scale, size, rng)[:, None]
        rate = np.clip(rng.normal(mean_rate, 0.1, (size, 1)), 0, 1)
        leaders = points[order[rng.integers(elite, size=size)]]
        r1, r2 = donors(size, 2, rng)
        mutants = points + scale * (leaders - points + points[r1] - points[r2])
        children = binomial_crossover(points, bounce_back(mutants, points, box, 0.5), rate, rng)

        judge = None if pretest is None else partial(_against, pretest, values.copy())
        child_values = search.evaluate(box.snap(children), judge)
        wins = child_values <= values
        points[wins], values[wins] = children[wins], child_values[wins]
        if wins.any():
            mean_scale += adaptation * ((scale[wins] ** 2).sum() / scale[wins].sum() - mean_scale)
            mean_rate += adaptation * (rate[wins].mean() - mean_rate)


def _against(pretest: Callable[[Array, Array], ArrayLike], to_beat: Array, children: Array) -> ArrayLike:
    return pretest(children, to_beat)


def _positive_cauchy(centre: float, n: int, rng: np.random.Generator) -> Array:
    """Cauchy draws of scale 0.1, conditioned on being positive and capped at 1."""
    angles = rng.uniform(np.arctan(-centre / 0.1), np.pi / 2, n)
    return np.clip(centre + 0.1 * np.tan(angles), 1e-12, 1.0)
