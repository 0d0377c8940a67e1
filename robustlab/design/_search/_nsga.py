"""The search for a front: NSGA-II (Deb et al. 2002), with half of the children made by differential evolution."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from robustlab._checks import Array
from robustlab.design._evaluation import Evaluator
from robustlab.design._search._scores import worst
from robustlab.design._search._tails import filled, power_of_two
from robustlab.design._search._task import Incumbent, Task
from robustlab.optimizers import non_dominated
from robustlab.uncertainty import sobol_cube

_MOST_DESIGNS = 30
_DESIGNS_PER_VARIABLE = 1000  # that the budget buys before it buys a larger sample
_LEAST_GENERATIONS = 40  # the population is kept small enough to afford these
_PATIENCE = 2000  # generations in which the constraints let no child run
_LEAST_TRADE = 2e-3  # a design that gains less than this for what it gives up is no trade-off
_CROSSOVER_INDEX, _MUTATION_INDEX = 15, 20


def search_front(task: Task, model: Evaluator, best: Incumbent) -> None:
    space, rng = task.problem.space, model.stream("search")
    size = int(np.clip(power_of_two(model.cap / max(space.dim, 1) / _DESIGNS_PER_VARIABLE), 8, 1024))
    cells = np.floor(size * sobol_cube(size, task.problem.noise.dim, model.stream("sample")))
    normals = ndtri((cells + 0.5) / size)  # balanced, or scatter would seem to lower a mean
    noise = task.problem.noise.from_normal(normals)
    population = int(np.clip(model.cap / size / _LEAST_GENERATIONS, 8, 100))

    def evaluate(points: Array) -> Array:
        """Each point's mean, deviation and violation of the constraints."""
        designs = space.to_design(points)
        rows = np.column_stack([np.full((len(points), 2), np.inf), worst(task.problem.violations(designs))])
        if (allowed := rows[:, 2] <= 0).any():
            rows[allowed, :2] = moments(task.limits.excess(model.over(designs[allowed], noise)).max(axis=2))
        return rows

    points = space.sample(population, rng)
    if task.x0 is not None:
        points[0] = space.to_cube(task.x0)
    values, idle = evaluate(points), 0
    archive = np.empty((0, 3 + space.dim))  # the answer, since crowding drops good designs from the population
    while True:
        archive = np.vstack([archive, np.hstack([values, points])])
        archive = archive[np.argsort(np.maximum(archive[:, 2], 0), kind="stable")]
        archive = archive[front_rows(_tilted(archive[:, :3])[:, :2])]
        front = archive[_spread_out(archive[:, :2])]
        best.note(space.to_design(front[:, 3:]), front[:, :2])
        order = _by_rank_and_crowding(_tilted(values))[:population]
        points, values = points[order], values[order]
        count, before = min(population, int((model.cap - model.nfev) // size)), model.nfev
        if not count or not space.dim or idle > _PATIENCE:
            return
        children = _children(points, rng)[:count]
        points, values = np.vstack([children, points]), np.vstack([evaluate(children), values])
        idle += model.nfev == before


def moments(values: Array) -> Array:
    """The mean and standard deviation of each row, both +inf if it has an invalid value. -inf counts as its least."""
    finite = filled(values, margins=False)
    pairs = np.stack([finite.mean(axis=-1), (finite - finite[..., :1]).std(axis=-1, ddof=1)], axis=-1)
    return np.where((values == np.inf).any(axis=-1, keepdims=True), np.inf, pairs)


def front_rows(pairs: Array) -> NDArray[np.intp]:
    """One of each pair that no other dominates, by rising mean. If none is finite, the first."""
    rows = np.flatnonzero(non_dominated(pairs))
    return rows[np.unique(pairs[rows, 0], return_index=True)[1]] if len(rows) else np.zeros(1, dtype=np.intp)


def _tilted(values: Array) -> Array:
    """Each objective with a trace of the other (alpha-domination, Ikeda et al. 2001).

    Otherwise a design that is far off in one objective, for a hair's gain in the other, stretches the whole front.
    """
    valid, tilted = np.isfinite(values[:, 0]), values.copy()
    if len(front := values[front_rows(values[:, :2]), :2]) > 2:
        spans = np.ptp(np.quantile(front, [0.25, 0.75], axis=0), axis=0)
        tilted[valid, :2] += _LEAST_TRADE * spans * ((values[valid, :2] - front[0]) / spans)[:, ::-1]
    return tilted


def _along(front: Array) -> Array:
    """The distance along a front, with each objective as a share of its range."""
    steps = np.diff(front, axis=0) / np.maximum(np.ptp(front, axis=0), np.finfo(float).tiny)
    return np.append(0, np.cumsum(np.hypot(*steps.T)))


def _spread_out(front: Array) -> NDArray[np.intp]:
    """The rows nearest to evenly spaced places along the front, its two ends included."""
    along = _along(front) if len(front) > 1 else np.zeros(1)
    return np.unique(abs(along - np.linspace(0, along[-1], _MOST_DESIGNS)[:, None]).argmin(axis=1))


def _by_rank_and_crowding(values: Array) -> NDArray[np.intp]:
    """Front by front, and within one the loneliest first. Then the invalid points, by their violation."""
    left = np.flatnonzero(np.isfinite(values[:, 0]))
    order: list[int] = []
    while len(left) and len(order) < len(values) / 2:
        front = left[front_rows(values[left, :2])]
        along = np.concatenate([[-np.inf], _along(values[front, :2]), [np.inf]])
        order += front[np.argsort(along[:-2] - along[2:], kind="stable")].tolist()
        left = np.setdiff1d(left, front)
    rest = np.setdiff1d(np.arange(len(values)), order)
    return np.append(order, rest[np.lexsort((values[rest, 0], np.maximum(values[rest, 2], 0)))]).astype(np.intp)


def _children(ranked: Array, rng: np.random.Generator) -> Array:
    """Simulated binary crossover or a differential step, from the winners of tournaments; then polynomial mutation."""
    n, dim = ranked.shape
    mother, father = ranked[rng.integers(n, size=(2, n, 2)).min(axis=2)]
    draw = rng.random((n, dim))
    spread = np.where(draw < 0.5, 2 * draw, 1 / (2 - 2 * draw)) ** (1 / (_CROSSOVER_INDEX + 1))
    blend = (mother + father + rng.choice([-1, 1], (n, dim)) * spread * (mother - father)) / 2
    children = np.where(rng.random((n, dim)) < 0.5, blend, mother)
    draw = rng.uniform(-1, 1, (n, dim))
    children += (
        (rng.random((n, dim)) < min(1 / dim, 0.5)) * np.sign(draw) * (1 - abs(draw) ** (1 / (_MUTATION_INDEX + 1)))
    )
    differences = ranked[rng.permutation(n)] - ranked[rng.permutation(n)]
    children[::2] = (mother + rng.random((n, 1)) * differences)[::2]
    return np.clip(children, 0, 1)
