"""The global search: JADE on a small sample, with a pretest that drops clear losers after a few points."""

from collections import deque
from collections.abc import Callable

import numpy as np

from robustlab._checks import Array
from robustlab.design._problem import Space
from robustlab.design._search._scores import Scorer, joined, ranking, worst
from robustlab.design._search._tails import TailSample
from robustlab.optimizers import State, jade

_LEAST_GENERATIONS = 25  # the population is kept small enough to afford these, if the pretest saves two thirds
_MOST_CHILDREN = 10  # times those that the budget buys in full, since a child may cost nothing
_GREEDINESS = 0.15
_NEIGHBOURHOOD = 0.1  # of a start, as a share of the cube
_COLLAPSED = 1e-3  # the spread of a population, as a share of each variable's size, at which it has converged
_LOOKS = (4, 16, 64)  # the numbers of points after which the pretest judges a child


def explore(
    scorer: Scorer, sample: TailSample, budget: float, seeds: Array, note: Callable[[Array, float], None]
) -> tuple[Array, Array]:
    """Spend up to `budget` evaluations, with the rows of `seeds` in the first population.

    Returns every point that was ever in a population, best first, and the last population unless it has converged.
    On a plateau it starts again at once, so that it searches at random until it meets a slope.
    """
    model, space = scorer.model, scorer.task.problem.space
    end, size = model.nfev + budget, len(sample.weights)
    population = int(np.clip(budget / min(size, 4 + size / 3) / _LEAST_GENERATIONS, 4, min(30 + 6 * space.dim, 120)))
    rng, fitness = model.stream(f"explore {model.nfev}"), _Fitness(scorer, sample, population)
    seen: dict[bytes, tuple[float, Array]] = {}
    held = np.full(population, np.nan)  # the members' values in the last generation

    def spent() -> bool:
        return model.nfev + population * size > end

    def converged(state: State) -> bool:
        spread = np.ptp(space.snap(state.population), axis=0) / magnitude(space, state.x)
        return bool((state.values == state.fun).all() or spread.max() <= _COLLAPSED and scorer.passable(state.fun))

    def watch(state: State) -> bool:
        new = state.values != held
        points, held[:] = space.snap(state.population[new]), state.values
        seen.update({u.tobytes(): (value, u) for u, value in zip(points, state.values[new], strict=True)})
        note(*fitness.best)
        return converged(state) or spent()

    if len(seeds) == 1:  # a start brings its neighbours
        spreads = rng.uniform(0, _NEIGHBOURHOOD, (population // 2, 1)) * np.minimum(10 * magnitude(space, seeds[0]), 1)
        seeds = np.vstack([seeds, np.clip(rng.normal(seeds[0], spreads), 0, 1)])
    while True:
        before, starts = model.nfev, np.vstack([seeds, space.sample(population, rng)])[:population]
        last = jade(
            fitness,
            [(0, 1)] * space.dim,
            max_evals=population + _MOST_CHILDREN * int(budget / size),
            population=population,
            greediness=_GREEDINESS,
            pretest=fitness,
            x0=starts,
            vectorized=True,
            rng=rng,
            callback=watch,
        )
        if last.nit > 0 or spent() or model.nfev == before:
            break
        seeds = seeds[:0]
    ranked = np.array([u for _, u in sorted(seen.values(), key=lambda pair: pair[0])])
    return ranked, last.population[np.argsort(last.values)[: 0 if converged(last) else None]]


def magnitude(space: Space, u: Array) -> Array:
    """Each variable's own size at `u`, as a length in the cube and at most 1. Tolerances are shares of this."""
    return np.clip(abs(space.to_design(u)[space.free] / space.slope(u)), 1e-12, 1.0)


class _Fitness:
    """The ranking of each point, or +inf for a child that is bound to lose to its parent's `to_beat`.

    A child is scored on the first few points of the sample, and then on more. It is dropped if it would lose even after
    the greatest recovery that any recent design made between that score and its final one.
    """

    def __init__(self, scorer: Scorer, sample: TailSample, memory: int) -> None:
        self._scorer, self._sample = scorer, sample
        size = len(sample.weights)
        self._looks = [sample.first(n) for n in _LOOKS if n <= size / 4] + [sample]
        self._recoveries: deque[Array] = deque(maxlen=max(memory, 30))
        self._least = np.inf
        self.best = (scorer.task.problem.space.to_design(np.full(scorer.task.problem.space.dim, 0.5)), np.inf)
        """The best design so far, and its objective."""

    def __call__(self, points: Array, to_beat: Array | None = None) -> Array:
        task = self._scorer.task
        to_beat = np.full(len(points), np.inf) if to_beat is None else to_beat
        designs = task.problem.space.to_design(points)
        forbidden = worst(task.problem.violations(designs))
        values = np.where(forbidden > 0, ranking(np.zeros(len(points)), forbidden, tier=2), np.inf)
        alive, costs = np.flatnonzero(forbidden <= 0), np.full(len(points), np.inf)
        costs[alive] = task.costs(designs[alive])
        alive = alive[np.arcsinh(costs[alive]) <= to_beat[alive]]  # the rest lose on cost alone
        standings = np.full((len(points), len(self._looks), 2), np.inf)
        margins = np.empty((len(alive), 1, 0))
        for k, look in enumerate(self._looks):
            if not len(alive):
                return values
            more = self._scorer.margins(designs[alive], look.points[margins.shape[2] :])
            margins = joined([margins, more], axis=2, outputs=1)
            scores = self._scorer.scores(costs[alive], margins, look)
            standings[alive, k] = np.column_stack([scores[:, 0], worst(scores[:, 1:])])
            if look is not self._sample and self._recoveries:
                hope = standings[alive, k] - np.max(self._recoveries, axis=0)[k]
                keep = ranking(*hope.T) <= to_beat[alive]
                alive, margins = alive[keep], margins[keep]
        values[alive] = ranking(*standings[alive, -1].T)
        whole = standings[np.isfinite(standings).all(axis=(1, 2))]
        self._recoveries.extend(whole - whole[:, -1:])
        if values[first := alive[values[alive].argmin()]] < self._least:
            self._least, self.best = values[first], (designs[first], standings[first, -1, 0])
        return values
