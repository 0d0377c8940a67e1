"""The search by sampling, for a cost, a failure rate or a quantile. It follows five rules.

1. Explore widely on a small sample, then refine fewer designs on larger ones. A small sample ranks valleys wrongly, so
   it never chooses among them.
2. Only an audit on the largest sample has the last word. The best audited design is kept, and x0 is audited first.
3. Where an audit contradicts a smaller sample about a constraint, that sample is corrected and used again.
4. An audit's worth of the budget is always held back, so that no work ends unaudited.
5. While any more is left, another round begins.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtri

from robustlab._checks import Array
from robustlab.design._evaluation import CHUNK, Evaluator
from robustlab.design._search._audit import Audit, audit
from robustlab.design._search._explore import explore, magnitude
from robustlab.design._search._scores import Scorer, ranking, worst
from robustlab.design._search._tails import TailSample, least_size, power_of_two, tail_sample
from robustlab.design._search._task import Incumbent, Task
from robustlab.design._search._trust_region import descend, points_per_iteration
from robustlab.optimizers import hermite_ls

_AUDIT_SHARE = 1 / 12  # of the whole budget, at most
_EXPLORE_SHARE = 0.36  # of what is left at the start of a round; twice that on a grid, where slopes say little
_DESIGNS_PER_VARIABLE = (50, 600)  # that exploring must afford, and that it buys before it buys a larger sample
_RICH = 6400  # the budget from which 32 evaluations are spared to weigh the outputs anew
_FIRST_RADIUS = (0.03, 0.1)  # at most these shares of the cube, and of a variable's own size
_DESCENT = (100, 0.3, 10)  # to follow a long valley: the most iterations, share of the budget and idle iterations
_CORRECTIONS = 8  # in one round
_CORRECTION_AUDITS = 2  # held back for them
_WORTHWHILE = 2e-4  # the relative saving in cost that is worth an audit
_MOST_FOR_HERMITE = 20  # variables


class _Heat(NamedTuple):
    runners: int
    iterations: int
    share: float
    """Of the budget that is then left."""
    apart: float = 0.1
    """The share of the cube that separates two runners."""


_HEATS = [_Heat(6, 3, 0.25), _Heat(2, 4, 0.25), _Heat(1, 6, 0.35), _Heat(1, 2, 0.9)]
_GRID_HEAT = _Heat(40, 0, 0.4, apart=0.0)  # on a grid, neighbours differ enough to need a second look


def search_by_sampling(task: Task, model: Evaluator, best: Incumbent) -> None:
    """Spend `model.cap` evaluations, and leave the answer in `best`."""
    _Search(task, model, best).run()


class _Search:
    def __init__(self, task: Task, model: Evaluator, best: Incumbent) -> None:
        self._task, self._model, self._best, self._space = task, model, best, task.problem.space
        self._scorer, self._rng = Scorer(task, model), model.stream("search")
        self._audit_size = int(np.clip(power_of_two(_AUDIT_SHARE * model.cap), 16, 4 * CHUNK))
        self._audit_sample: TailSample | None = None
        self._audits: dict[bytes, Audit] = {}
        self._leader: Audit | None = None
        self._shifts: Array | float = 0.0  # what the audits add to each constraint

    def run(self) -> None:
        space, x0 = self._space, self._task.x0
        seeds = np.empty((0, space.dim)) if x0 is None else space.to_cube(x0)[None]
        probes = space.to_design(space.sample(256, self._rng)) if x0 is None else x0[None]
        probes = probes[worst(self._task.problem.violations(probes)) <= 0][: int(np.clip(self._left() / 800, 1, 16))]
        if len(probes):
            self._scorer.rescale(probes, self._sample(16))
            if x0 is not None or not space.dim:
                self._audit(probes[0] if x0 is None else x0)
        before = -1
        while space.dim and self._left() > self._audit_size / 2 and self._model.nfev > before:
            before = self._model.nfev
            seeds = self._round(seeds)
        if space.dim and self._task.goal == "quantile" and not self._scorer.varied:
            self._best.doubt = "The output was the same at every design that was tried, so none was found to be better."

    def _left(self) -> float:
        return self._model.cap - self._model.nfev - self._audit_size

    def _sample(self, n: int) -> TailSample:
        return tail_sample(self._task.problem.noise, n, self._scorer.z, self._rng)

    def _round(self, seeds: Array) -> Array:
        """Explore, refine and audit. Returns the seeds of the next round."""
        space, scorer = self._space, self._scorer
        budget = self._left() * _EXPLORE_SHARE * (2 if space.stepped.all() else 1)
        most, enough = (power_of_two(budget / space.dim / designs) for designs in _DESIGNS_PER_VARIABLE)
        size = max(4, min(max(least_size(self._task.problem.noise, scorer.z), min(enough, 256)), most))
        pool = np.empty((0, space.dim))
        if most >= 4 or self._leader is None:  # with less, the best design's neighbourhood is the better buy
            pool, seeds = explore(scorer, self._sample(size), budget, seeds, self._note)
            pool = pool[worst(self._task.problem.violations(space.to_design(pool))) <= 0]
        if self._leader is None and len(pool) and self._left() > _RICH:
            scorer.rescale(space.to_design(pool[:1]), self._sample(32))
        if self._task.goal == "failure" and np.isfinite(self._best.fun):
            scorer.z = float(np.clip(-ndtri(self._best.fun), 1.0, 4.0))
        if self._leader is not None:
            pool = np.insert(pool, min(len(pool), 1), space.to_cube(self._leader.x), axis=0)
        if len(pool):
            self._settle(*self._race(pool, size))
        return seeds

    def _race(self, pool: Array, size: int) -> tuple[Array, TailSample]:
        """Refine ever fewer of `pool`, best first, on ever larger samples. Returns the winner and its sample."""
        space = self._space
        heats, reserve = [_GRID_HEAT] * bool(space.stepped.all()) + _HEATS, 0.0
        if self._task.goal == "cost":  # corrections take the place of the last heat
            heats, reserve = heats[:-1], min(_CORRECTION_AUDITS * self._audit_size, self._left() / 2)
        calls = min(_DESCENT[1] * self._left() / size, _DESCENT[0] * points_per_iteration(space.dim))
        if calls >= _HEATS[0].iterations * points_per_iteration(space.dim) and not space.stepped.all():
            pool = np.vstack([self._refine(pool[0], self._sample(size), calls, patience=_DESCENT[2])[0], pool])
        for heat in heats:
            budget = heat.share * (self._left() - reserve)
            calls = max(heat.iterations * points_per_iteration(space.dim), 1)
            runners = _valleys(pool, min(heat.runners, int(budget / calls / size)), heat.apart)
            if len(runners) < min(heat.runners, 2) and heat is not heats[-1]:
                continue
            runners = runners or [pool[0]]
            size = int(np.clip(power_of_two(budget / len(runners) / calls), size, self._audit_size))
            sample, calls = self._sample(size), min(int(budget / len(runners) / size), 4 * calls - 3)
            ends = [self._refine(u, sample, calls, fine=heat.runners == 1) for u in runners]
            ends.sort(key=lambda end: _standing(end[1]))
            pool = np.array([u for u, _ in ends])
            self._note(space.to_design(pool[0]), ends[0][1][0])
        return pool[0], sample

    def _settle(self, u: Array, sample: TailSample) -> None:
        """Audit `u`. For a cost, correct `sample` and refine again, aiming further inside after each further miss."""
        misses, size, calls = 0, len(sample.weights), 2 * points_per_iteration(self._space.dim) + 1
        for _ in range(_CORRECTIONS):
            x = self._space.to_design(u)
            if self._task.goal != "cost":
                self._audit(x)
                return
            if self._leader and self._leader.accepted:
                price = self._leader.objective
                if self._task.costs(x[None])[0] >= price - _WORTHWHILE * abs(price):
                    return
            verdict = self._audit(x)
            if self._left() < 3 * size or not np.isfinite(verdict.constraints).all():
                return
            misses = 0 if verdict.accepted else misses + 1
            last_chance = self._left() < self._audit_size + calls * size
            caution = (2.0 ** max(misses - 1, last_chance / 2) - 1) * np.maximum(verdict.constraints, 0)
            seen = self._scorer(x[None], sample)[0, 1:]
            self._shifts = np.where(np.isfinite(seen), verdict.constraints + caution - seen, 0.0)
            u = self._refine(u, sample, min(self._left() / size, calls))[0]

    def _audit(self, x: Array) -> Audit:
        if x.tobytes() not in self._audits:
            self._audit_sample = self._audit_sample or self._sample(self._audit_size)
            new = self._audits[x.tobytes()] = audit(self._scorer, x, self._audit_sample)
            if self._leader is None or new.beats(self._leader, clearly=self._leader.x is self._task.x0):
                self._leader = new
            self._best.note(self._leader.x, self._scorer.estimate(self._leader.objective))
        return self._audits[x.tobytes()]

    def _note(self, x: Array, objective: float) -> None:
        """A design is the best so far without an audit only until there has been one."""
        if self._leader is None:
            self._best.note(x, self._scorer.estimate(objective))

    def _refine(
        self, u: Array, sample: TailSample, calls: float, *, patience: int = 3, fine: bool = False
    ) -> tuple[Array, Array]:
        radius = np.minimum(_FIRST_RADIUS[0], _FIRST_RADIUS[1] * magnitude(self._space, u))
        if fine and self._task.goal != "cost" and self._model.cap > _RICH * self._space.dim:
            radius = _within_the_noise(self._scorer, u, radius, sample.first(8).points)
        if self._task.means and self._space.dim <= _MOST_FOR_HERMITE:
            return _with_known_slopes(self._scorer, sample, u, float(radius.max()), calls)
        return descend(self._measure(sample), self._space, u, radius, calls, patience)

    def _measure(self, sample: TailSample) -> Callable[[Array], Array]:
        """The scores on `sample`, followed by the constraints on the design. The model never runs outside those."""
        width = 1

        def measure(points: Array) -> Array:
            nonlocal width
            designs = self._space.to_design(points)
            violations = self._task.problem.violations(designs)
            allowed = worst(violations) <= 0
            scores = self._scorer(designs[allowed], sample) if allowed.any() else np.empty((0, width))
            scores[:, 1:] += self._shifts
            width = scores.shape[1]
            rows = np.full((len(points), width), np.inf)
            rows[allowed] = scores
            return np.hstack([rows, violations])

        return measure


def _standing(scores: Array) -> float:
    """The ranking of a refined design. A hair's breadth outside a constraint is for the audit to mend."""
    return float(ranking(scores[:1], worst(scores[None, 1:]) - 0.02)[0])


def _valleys(ranked: Array, most: int, apart: float) -> list[Array]:
    """The best point of each valley."""
    chosen: list[Array] = []
    while len(ranked) and len(chosen) < most:
        chosen.append(ranked[0])
        ranked = ranked[(abs(ranked - ranked[0]) > apart).any(axis=1)]
    return chosen


def _within_the_noise(scorer: Scorer, u: Array, radius: Array, points: Array) -> Array:
    """`radius`, narrowed until no variable moves the output much further than the noise does. Bounds are no guide."""
    problem = scorer.task.problem
    here = scorer.margins(problem.space.to_design(u)[None], points)[0, 0]
    for _ in range(6 if np.isfinite(here).all() and np.ptp(here) > 0 else 0):
        designs = problem.space.to_design(u + np.diag(np.where(u < 0.5, radius, -radius)))
        allowed, moves = worst(problem.violations(designs)) <= 0, np.zeros(len(u))
        if allowed.any():
            there = scorer.margins(designs[allowed], points)[:, 0]
            moves[allowed] = np.median(abs(there - here), axis=1) / np.ptp(here)
        if not (wide := np.isfinite(moves) & (moves > 2) & (radius > problem.space.grain(u))).any():
            break
        radius = radius / np.where(wide, np.clip(moves**0.5, 2, 100), 1)
    return radius


def _with_known_slopes(
    scorer: Scorer, sample: TailSample, u: Array, radius: float, calls: float
) -> tuple[Array, Array]:
    """Hermite least squares on minus the reliability index, with slopes along the means from the score function."""
    problem, means = scorer.task.problem, scorer.task.means
    space, scores = problem.space, problem.noise.normal_score(sample.normals)[:, list(means.values())]

    def objective(point: Array) -> tuple[float, Array]:
        x, unknown = space.to_design(point)[None], np.full(len(means), np.nan)
        if worst(problem.violations(x))[0] > 0:
            return np.inf, unknown
        margins = scorer.margins(x, sample.points)
        tails = scorer.tails(margins[0, 0], sample)
        z, further = tails.crossing()
        failed = margins[0, 0] > tails.quantile(z)  # the limit itself, unless the sample does not reach it
        value, share = scorer.scores(np.empty(0), margins, sample)[0, 0], sample.weights @ failed
        if not 1e-12 < share < 1 - 1e-12:
            return value, unknown
        slopes = (sample.weights * (failed - share)) @ scores * space.slope(point)[list(means)]
        return value, slopes / stats.norm.pdf(ndtri(share)) / np.hypot(1, further)

    cube, most = [(0, 1)] * space.dim, max(int(calls), 1)
    end = hermite_ls(objective, u, cube, list(means), max_evals=most, initial_radius=radius, final_radius=radius * 1e-4)
    return space.snap(end.x), np.array([end.fun])
