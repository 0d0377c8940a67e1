"""Particle swarm optimisation (Kennedy and Eberhart 1995), and the flight that it shares with the robust swarm."""

from collections.abc import Callable
from typing import Any

import numpy as np

from robustlab._box import BoundsLike, Box, as_box
from robustlab._checks import Array, Seed, check_count, check_range
from robustlab.optimizers._result import Callback, Result
from robustlab.optimizers._search import Search, check_population

Score = Callable[[Array, Array], Array]
"""From points and their values to scores. High is good, and -inf means that a point is not to be remembered."""

_LEAST_REBOUND = 1e-12  # as a share of the box


def pso(
    f: Callable[..., Any],
    bounds: BoundsLike,
    *,
    max_evals: int = 20_000,
    population: int = 36,
    inertia: float = 0.6,
    cognitive: float = 1.5,
    social: float = 1.5,
    patience: int | None = 50,
    vectorized: bool = False,
    rng: Seed = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise `f` with a particle swarm.

    A particle keeps the share `inertia` of its velocity, and is drawn to its own best point (weight `cognitive`)
    and to the swarm's (`social`). A wall stops it, and throws it back if both best points lie on that wall, since
    nothing else would ever draw it away. The search ends early once the best point has stood for `patience`
    iterations; None turns that off. Stepped variables are rounded to their grid for evaluation only.
    """
    return fly(
        f,
        as_box(bounds),
        lambda _, values: -values,
        rebound=True,
        max_evals=max_evals,
        population=population,
        weights=(inertia, cognitive, social),
        patience=patience,
        vectorized=vectorized,
        rng=rng,
        callback=callback,
    )


def fly(
    f: Callable[..., Any],
    box: Box,
    score: Score,
    *,
    rescore: Score | None = None,
    worst: float = np.inf,
    resolution: float = 0.0,
    rebound: bool = False,
    max_evals: int,
    population: int,
    weights: tuple[float, float, float],
    patience: int | None,
    vectorized: bool,
    rng: Seed,
    callback: Callback | None,
) -> Result:
    """Move a swarm toward the points with the highest `score`.

    `rescore` revises the scores of the particles' best points in each iteration. `worst` stands for NaN and inf.
    The swarm's best point counts as standing while it stays within the share `resolution` of the box.
    With `rebound`, a wall throws back the particles that would stay on it for good.
    """
    size = check_population(population, box, least=2)
    inertia = check_range("inertia", weights[0], 0, 1)
    cognitive, social = check_range("cognitive", weights[1], 0), check_range("social", weights[2], 0)
    limit = np.inf if patience is None else check_count("patience", patience)
    search = Search(f, max_evals=max_evals, population=size, vectorized=vectorized, callback=callback)
    rng = np.random.default_rng(rng)

    points = box.sample(size, rng)
    velocities = rng.uniform(-0.2, 0.2, points.shape) * box.width
    bests, best_values, best_scores = box.snap(points), np.full(size, worst), np.full(size, -np.inf)
    champion, idle, stand = 0, 0, np.full(box.dim, np.inf)
    while True:
        designs = box.snap(points)
        values = search.evaluate(designs)
        values[np.isinf(values)] = worst
        scores = score(designs, values)
        if rescore is not None:
            held = best_scores > -np.inf
            best_scores[held] = rescore(bests[held], best_values[held])

        better = scores > best_scores
        bests[better], best_values[better], best_scores[better] = designs[better], values[better], scores[better]
        if best_scores.max() > best_scores[champion]:
            champion = int(best_scores.argmax())
        idle += 1
        if np.any(np.abs(bests[champion] - stand) > resolution * box.width):
            idle, stand = 0, bests[champion].copy()

        search.record(bests[champion], best_values[champion], designs, values)
        if idle >= limit:
            return search.result("stalled", f"The best point has stood for {idle} iterations.")
        if not search.affords(size):
            return search.result()

        own, shared = rng.random((2, *points.shape))
        pull = cognitive * own * (bests - points) + social * shared * (bests[champion] - points)
        velocities = inertia * velocities + pull  # eq. (2) of Luan, Choi and Jung
        points = np.clip(points + velocities, box.low, box.high)
        if rebound:
            walls = box.snap(points)
            stuck = ((points == box.low) | (points == box.high)) & (bests == walls) & (bests[champion] == walls)
            # Every order of magnitude is as likely, since a minimum may lie at any distance from the wall.
            inward = np.where(points == box.low, box.width, -box.width)[stuck]
            velocities[stuck] = inward * _LEAST_REBOUND ** rng.random(len(inward))
