"""Multi-objective particle swarm with a grid archive, after Ono, Yoshitake and Nakayama."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from robustlab._box import BoundsLike, Box, as_box
from robustlab._checks import Array, Seed, check_choice, check_count, check_range
from robustlab.optimizers._pareto import dominates, evaluate_pairs, front_rows, no_worse, unit_scaled
from robustlab.optimizers._result import Callback, Result
from robustlab.optimizers._search import Search, check_population

_MOST_DIVISIONS = 10_000  # every cell of the grid is counted at each step
_LAUNCH_SPEED = 0.1  # the largest component of a fresh velocity, as a share of the box


def mopso(
    f: Callable[..., Any],
    bounds: BoundsLike,
    *,
    max_evals: int = 20_000,
    population: int = 100,
    archive_size: int = 200,
    archive_rule: Literal["literal", "textbook"] = "literal",
    divisions: int = 10,
    inertia: float = 0.9,
    cognitive: float = 1.2,
    social: float = 1.2,
    min_speed: float = 1e-3,
    patience: int = 100,
    boundary: Literal["reset", "clip"] = "reset",
    vectorized: bool = False,
    rng: Seed = None,
    callback: Callback | None = None,
) -> Result:
    """Minimise the two objectives that `f` returns, with a swarm led by an archive of good points.

    Each particle is drawn to its own best point (weight `cognitive`) and to a leader in the archive (`social`).
    A grid of `divisions` by `divisions` cells over the objectives keeps the archive spread out: leaders come mostly
    from thin cells, and members beyond `archive_size` are dropped from the fullest.

    With the paper's `"literal"` rule a particle keeps its leader, and a new point is compared with that leader
    alone. Dominated members then survive as niches, which finds isolated optima but polishes them slowly. The
    `"textbook"` archive holds no dominated point, and hands out new leaders at every step.

    A particle starts afresh if it is slower than `min_speed` (a share of the box) and has not improved for more than
    `patience` steps, or if it leaves the box. Where the best designs lie on a bound, use `boundary="clip"`, which
    stops it at the wall.

    The result's `x` and `fun` are the archive's non-dominated rows, by rising first objective. Its `population` and
    `values` hold the particles, followed by the whole archive.
    """
    box = as_box(bounds)
    size = check_population(population, box)
    check_choice("archive_rule", archive_rule, ("literal", "textbook"))
    check_choice("boundary", boundary, ("reset", "clip"))
    check_range("inertia", inertia, 0, 1)
    check_range("cognitive", cognitive, 0)
    check_range("social", social, 0)
    check_range("min_speed", min_speed, 0)
    check_count("patience", patience, least=0)
    rng = np.random.default_rng(rng)
    divisions = check_count("divisions", divisions, most=_MOST_DIVISIONS)
    archive = _Archive(box.dim, check_count("archive_size", archive_size), divisions, rng)
    search = Search(f, max_evals=max_evals, population=size, vectorized=vectorized, callback=callback, shape=(2,))
    widths = np.where(box.width > 0, box.width, 1.0)

    points, velocities = _launch(box, size, rng)
    values = evaluate_pairs(search, box.snap(points))
    best_points, best_values = points.copy(), values.copy()
    idle = np.zeros(size, dtype=int)
    leaders = archive.merge(points, values)
    while True:
        front = front_rows(archive.values)
        held = box.snap(np.vstack([points, archive.points]))
        search.record(held[size + front], archive.values[front], held, np.vstack([values, archive.values]))
        if not search.affords(size):
            return search.result()

        r1, r2 = rng.random((2, size, 1))
        pull = cognitive * r1 * (best_points - points) + social * r2 * (archive.points[leaders] - points)
        velocities = inertia * velocities + pull  # eq. 1
        moved = points + velocities  # eq. 2
        points = np.clip(moved, box.low, box.high)

        reset = (idle > patience) & (np.linalg.norm(velocities / widths, axis=1) < min_speed)
        if boundary == "reset":
            reset |= (points != moved).any(axis=1)
        else:
            velocities[points != moved] = 0
        fresh = int(reset.sum())
        points[reset], velocities[reset] = _launch(box, fresh, rng)
        leaders[reset] = archive.draw(fresh)

        values = evaluate_pairs(search, box.snap(points))
        improved = reset | dominates(values, best_values)
        adopt = improved | (~dominates(best_values, values) & (rng.random(size) < 0.5))
        best_points[adopt], best_values[adopt] = points[adopt], values[adopt]
        idle = np.where(improved, 0, idle + 1)
        if archive_rule == "literal":
            leaders = archive.challenge(points, values, leaders)
        else:
            leaders = archive.merge(points, values)


def _launch(box: Box, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Random positions and velocities."""
    return box.sample(n, rng), rng.uniform(-_LAUNCH_SPEED, _LAUNCH_SPEED, (n, box.dim)) * box.width


class _Archive:
    """The stored points, on a grid over their objectives. Both ways to offer it a swarm return the next leaders."""

    def __init__(self, dim: int, limit: int, divisions: int, rng: np.random.Generator) -> None:
        self.points, self.values = np.empty((0, dim)), np.empty((0, 2))
        self._limit, self._divisions, self._rng = limit, divisions, rng
        self._cumulative_odds = np.empty(0)

    def merge(self, points: Array, values: Array) -> NDArray[np.intp]:
        """The textbook rule: keep what nothing dominates."""
        points, values = np.vstack([self.points, points]), np.vstack([self.values, values])
        swarm_size = len(points) - len(self.points)
        front = front_rows(values)
        self._store(points[front], values[front])
        return self.draw(swarm_size)

    def challenge(self, points: Array, values: Array, leaders: NDArray[np.intp]) -> NDArray[np.intp]:
        """The literal rule: a point replaces its leader if it dominates it, and joins if neither dominates."""
        # Particles that share a leader take turns, so the later ones face the point that has replaced it.
        winners = np.arange(len(points))
        while (winners := winners[dominates(values[winners], self.values[leaders[winners]])]).size:
            seats, first = np.unique(leaders[winners], return_index=True)
            self.points[seats], self.values[seats] = points[winners[first]], values[winners[first]]
        joins = ~no_worse(self.values[leaders], values)
        kept = self._store(np.vstack([self.points, points[joins]]), np.vstack([self.values, values[joins]]))
        orphans = ~kept[leaders]
        leaders = (np.cumsum(kept) - 1)[leaders]
        leaders[orphans] = self.draw(int(orphans.sum()))
        return leaders

    def draw(self, n: int) -> NDArray[np.intp]:
        """Leaders by roulette: a cell's chance is inversely proportional to its head count."""
        return np.searchsorted(self._cumulative_odds, self._rng.random(n) * self._cumulative_odds[-1])

    def _store(self, points: Array, values: Array) -> NDArray[np.bool_]:
        """Lay the grid anew, thin the fullest cells at random down to the limit, and mark the rows that stay."""
        row, column = np.minimum((unit_scaled(values) * self._divisions).astype(np.intp), self._divisions - 1)
        cells = row * self._divisions + column
        kept = np.ones(len(cells), dtype=bool)
        if len(cells) > self._limit:
            # Queue each cell's members in random order. Dropping from the fullest cell, again and again, removes
            # those who stand furthest back in any queue.
            order = np.argsort(cells + self._rng.random(len(cells)))
            place = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
            furthest = np.argpartition(place + self._rng.random(len(cells)), self._limit)[self._limit :]
            kept[order[furthest]] = False
        self.points, self.values, cells = points[kept], values[kept], cells[kept]
        self._cumulative_odds = np.cumsum(1 / np.bincount(cells)[cells] ** 2)
        return kept
