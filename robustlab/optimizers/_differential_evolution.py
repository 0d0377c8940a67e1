"""Differential evolution as Storn (2007) describes it. Equation numbers are that paper's."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from robustlab._box import BoundsLike, as_box
from robustlab._checks import Seed, check_choice, check_range
from robustlab.optimizers._constrained import Constrained
from robustlab.optimizers._evolution import binomial_crossover, bounce_back, donors
from robustlab.optimizers._result import Callback, Result
from robustlab.optimizers._search import Search, check_population


def differential_evolution(
    f: Callable[..., Any],
    bounds: BoundsLike,
    *,
    max_evals: int = 20_000,
    population: int = 40,
    base: Literal["random", "best"] = "random",
    scale: float | tuple[float, float] = (0.5, 1.0),
    crossover: float = 0.9,
    jitter: float = 0.0,
    constraints: Callable[..., Any] | None = None,
    equalities: Callable[..., Any] | None = None,
    equality_weight: float | None = None,
    equality_tolerance: float = 1e-4,
    x0: ArrayLike | None = None,
    vectorized: bool = False,
    rng: Seed = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise `f` by differential evolution, under constraints if there are any.

    Each mutant is a `base` vector ("random", or "best", which is faster and more easily trapped) plus `scale` (F)
    times the difference of two other members. A pair `(low, high)` draws F anew in each generation (dither), and
    `jitter` varies it by that share in each component. A trial takes each component from the mutant with probability
    `crossover` (Cr), and bounces back from the bounds. Stepped variables are rounded to their grid for evaluation
    only. `x0`, one point or several as rows, joins the first population.

    `constraints` returns values that must be <= 0, and `equalities` values that must be 0 within
    `equality_tolerance`. Both are called like `f`, at every point, and return one value or several for each.
    The squared equalities are added to `f` with `equality_weight`; by default it starts low, whatever the units of
    `f` and of the equalities, and grows as needed.
    `fun` and `values` never include that penalty. `success` is false unless `x` satisfies every constraint.
    """
    box = as_box(bounds)
    size = check_population(population, box, least=4)
    check_choice("base", base, ("random", "best"))
    least_scale, most_scale = _scale_range(scale)
    check_range("crossover", crossover, 0, 1)
    check_range("jitter", jitter, 0, 2)
    search = Search(f, max_evals=max_evals, population=size, vectorized=vectorized, callback=callback)
    rules = Constrained(
        constraints,
        equalities,
        equality_weight,
        equality_tolerance,
        generations=search.max_evals // size,
        vectorized=vectorized,
    )
    rng = np.random.default_rng(rng)

    points = box.sample(size, rng)  # (3.2)
    if x0 is not None:
        given = box.read_starts(x0, size)
        points[: len(given)] = given
    values = search.evaluate(box.snap(points))
    if rules.active:
        rules.start(box.snap(points), values)
    while True:
        designs = box.snap(points)
        best = rules.best(values) if rules.active else values.argmin()
        search.record(designs[best], values[best], designs, values)
        if not search.affords(size):
            break

        r1, r2, *r0 = donors(size, 3 if base == "random" else 2, rng)
        bases = points.take(r0[0] if r0 else best, axis=0)  # (3.3), (3.4); take is quicker than indexing
        factor: Any = least_scale + rng.random() * (most_scale - least_scale)  # (3.6)
        if jitter:
            factor = factor * (1 + jitter * (rng.random(points.shape) - 0.5))  # (3.7)
        mutants = bases + factor * (points.take(r1, axis=0) - points.take(r2, axis=0))
        mutants = bounce_back(mutants, bases, box, rng.random(points.shape))
        trials = binomial_crossover(points, mutants, crossover, rng)  # (3.5)

        trial_designs = box.snap(trials)
        trial_values = search.evaluate(trial_designs)
        wins = rules.select(trial_designs, trial_values, values) if rules.active else trial_values <= values  # (3.8)
        points, values = np.where(wins[:, None], trials, points), np.where(wins, trial_values, values)

    if rules.active and (complaint := rules.complaint(best)):
        return replace(search.result(), success=False, status="infeasible", message=complaint)
    return search.result()


def _scale_range(scale: Any) -> tuple[float, float]:
    ends = list(scale) if np.iterable(scale) and not isinstance(scale, str) else [scale, scale]
    if len(ends) == 2:
        low, high = (check_range("scale", end, 0, 2) for end in ends)
        if low <= high and high > 0:
            return low, high
    raise ValueError(f"scale must be a number above 0, or a pair (low, high) with low <= high; got {scale!r}")
