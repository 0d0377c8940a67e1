"""The search of `surrogate=True`: fit the runs so far, optimise the fit, and run where that is least certain.

Every goal is read as quantiles. A cost has them as constraints, and a failure rate falls wherever the quantile at the
present yield does. The budget only decides where the runs are cut off, so a journal can extend them.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from robustlab._checks import Array
from robustlab.design._evaluation import Evaluator
from robustlab.design._search._gaussian_process import GaussianProcess
from robustlab.design._search._scores import joined, worst
from robustlab.design._search._surrogate_fit import Inputs, fit
from robustlab.design._search._surrogate_model import Surrogate, grouped
from robustlab.design._search._surrogate_tail import Tail
from robustlab.design._search._task import Incumbent, Task
from robustlab.optimizers import jade

_KNOWN, _FOLLOWED = 0.04, 0.15  # a settled quantile's doubt, and a run's miss, in standard deviations due to the noise
_CAUTIOUS, _HOPEFUL = 1.0, -2.0  # standard deviations added to the fit: to choose a design, and to explore
_SAMPLE, _JOINT_SAMPLE, _LAST_FACTOR = 128, 256, 8  # for one process, for several, and the final choice's multiple
_BATCH, _BATCH_SHARE, _LARGEST_BATCH = 4, 0.08, 32  # a batch is this share of the runs so far, within these sizes
_MOST_RUNS = 160  # that are fitted
_RETUNE = 1.15  # the growth in runs after which hyperparameters are tuned again
_RADIUS_AT_X0, _LEAST_RADIUS, _LAST_RADIUS = 0.06, 0.004, 0.05  # of the trust region, in the unit cube
_ANOTHER_VALLEY = 0.2  # a distance in the cube
_COST_GAIN, _INDEX_GAIN = 0.004, 0.03  # what is not worth more runs
_SETTLED_ROUNDS = 3
_FIRST_INDEX, _MOST_INDEX = 2.0, 5.0  # the reliability index of the design that fails least
_POPULATION, _GENERATIONS, _STEPPED_GENERATIONS = 40, 2, 16


class SurrogateSearch:
    """`run` spends at most `model.cap` runs on a design that should hold with probability `aim`."""

    surrogate: Surrogate
    """The last fit."""

    def __init__(self, task: Task, model: Evaluator, best: Incumbent, aim: float) -> None:
        self._task, self._model, self._best, self._space = task, model, best, task.problem.space
        self._rng, self._threads = model.stream("surrogate"), ThreadpoolController()
        self._inputs = Inputs(task.problem, self._rng)
        self._designs, self._xi = np.empty((0, self._space.dim)), np.empty((0, task.problem.noise.dim))
        self._excess: Array = np.empty((0, 1))
        self._processes: dict[int, GaussianProcess] = {}
        self._index, self._level, self._tuned = _FIRST_INDEX if task.goal == "failure" else float(ndtri(aim)), 0.0, 0
        self.centre, self._radius = self._space.to_cube(best.x), 1.0 if task.x0 is None else _RADIUS_AT_X0
        self._hopes, self._settled = self.centre[None], 0
        self._confirmed: tuple[Array, Surrogate] | None = None  # the last best design that its fit knew well

    @property
    def finished(self) -> bool:
        """Whether the search saw no more to gain."""
        return self._settled >= _SETTLED_ROUNDS

    def run(self) -> None:
        if not self._allowed(self.centre[None])[0] and not self._find_allowed():
            return
        self._run(*self._scatter(self._inputs.dim + 3))
        if self._task.goal == "quantile" and np.isfinite(largest := self._excess.max(axis=1)).any():
            self._level = float(np.median(largest[np.isfinite(largest)]))
        while self._model.nfev < self._model.cap:
            with self._threads.limit(limits=1):  # faster at these sizes, and rounding does not depend on the cores
                batch = self._plan()
            if self.finished:
                break
            self._run(*batch)
        with self._threads.limit(limits=1):
            self._choose()

    def _choose(self) -> None:
        """End at or beside a design that was run. `x0` or a confirmed design stands unless the fit knows better."""
        surrogate = self._refit(_LAST_FACTOR)
        starts = [self.centre, surrogate.ranked(self._designs[self._rows], _CAUTIOUS)[0]]
        ends = [surrogate.polished(u, _CAUTIOUS, *self._box(u, _LAST_RADIUS)) for u in starts]
        self.centre = surrogate.ranked(np.r_[starts, ends], _CAUTIOUS)[0]
        if self._task.goal != "cost" and self._task.x0 is not None and 0 in self._rows:
            start, end = surrogate.merit(self._designs[:1], 0.0), surrogate.merit(self.centre[None], -_HOPEFUL)
            gain = np.sinh(start[0]) - np.sinh(end[0]) - surrogate.errors(self.centre)[1]
            if gain <= 0 or len(self._designs) < 2 * (self._inputs.dim + 3):  # a first fit cannot tell its own errors
                self.centre = self._designs[0]
        if self._task.goal != "cost" and self._confirmed is not None:
            u, earlier = self._confirmed
            doubt, miss = surrogate.errors(u)
            if doubt > _FOLLOWED > miss and earlier.objective(u) < surrogate.objective(self.centre):
                self.centre, self.surrogate = u, earlier
        self._note(self.centre)

    def _plan(self) -> tuple[Array, Array]:
        """Move the trust region, and choose the next batch: at the best design, and at those that might beat it."""
        size = 2 * round(np.clip(_BATCH_SHARE * len(self._designs), _BATCH, _LARGEST_BATCH) / 2)
        surrogate = self._refit()
        flat = not any(np.ptp(process.values) for process in self._processes.values())
        if flat and (self._task.goal != "cost" or surrogate.failure(self.centre) > 0.5):  # nothing points anywhere
            self._radius = min(2 * self._radius, 1.0)
            return self._scatter(size)
        tried = surrogate.ranked(self._designs[self._rows], _CAUTIOUS)
        self._note(tried[0])
        self._hopes = self._optimise(tried, _HOPEFUL)
        best = self._optimise(tried, _CAUTIOUS)[0]
        doubt, miss = surrogate.errors(best)
        now, then = surrogate.merit(best[None], _CAUTIOUS)[0], surrogate.merit(self._hopes[:1], _HOPEFUL)[0]
        worthwhile = _COST_GAIN * abs(np.tanh(now)) if self._task.goal == "cost" else _INDEX_GAIN
        known = doubt < _KNOWN and miss < _FOLLOWED
        promising = now - then > worthwhile and surrogate.errors(self._hopes[0])[0] > _KNOWN
        self._settled = self._settled + 1 if known and not promising else 0
        self._confirmed = (best, surrogate) if known else self._confirmed

        moved = (abs(best - self.centre) / self._reach(self._radius)).max(initial=0)
        factor = 2.0 if self._settled else 1.5 if moved > 0.8 else 0.8 if moved < 0.4 else 1.0
        self.centre, self._radius = best, float(np.clip(factor * self._radius, _LEAST_RADIUS, 1.0))
        if self._task.goal == "quantile" and np.isfinite(level := surrogate.objective(best)):
            self._level = level
        own = 2 * (size // 8 + (not (known and promising)))
        hopes = self._hopes[: (size - own) // 2]
        xi = [self._anywhere(own) if known else surrogate.next_noise(best, own)]
        xi += [surrogate.next_noise(u, 2) for u in hopes]
        return np.r_[np.tile(best, (own, 1)), hopes.repeat(2, axis=0)], np.vstack(xi)

    def _anywhere(self, n: int) -> Array:
        """Noise in any direction and as far out as the tail, where the fit may have overlooked a way to fail."""
        noise = self._task.problem.noise
        z = self._rng.standard_normal((max(n, 1), noise.dim)) * np.sqrt(1 + self._index**2 / noise.dim)
        return noise.from_normal(z)[:n]

    def _refit(self, factor: int = 1) -> Surrogate:
        """Fit the runs in and about the trust region. Of too many, take the nearest and the latest."""
        distances = (abs(self._designs - self.centre) / self._reach(self._radius)).max(axis=1, initial=0)
        rows = np.argsort(distances, kind="stable")[: max((distances <= 2).sum(), 4 * self._inputs.dim + 20)]
        half = max(_MOST_RUNS // 2, 2 * self._inputs.dim)
        self._rows = rows = np.r_[rows[:half], np.sort(rows[half:])[-half:]]
        origin = self._inputs.design(self.centre[None])
        points = self._inputs.design(self._designs[rows]) - origin + self._inputs.noise(self._xi[rows])
        if tune := len(self._designs) >= _RETUNE * self._tuned:
            self._tuned = len(self._designs)
        task, alike = self._task, self._task.goal == "quantile"
        self._processes = fit(points, self._excess[rows] - self._level, self._processes, signs=not alike, tune=tune)
        for _ in range(3):  # a failure rate sets the level of the sample from which it is read
            tails = [
                Tail(group, task.problem.noise, self._inputs, self._index, size, self._rng, alike)
                for group in grouped(task, self._processes, self._excess.shape[1])
                for size in [factor * (_SAMPLE if len(group) == 1 and task.goal == "cost" else _JOINT_SAMPLE)]
            ]
            self.surrogate = Surrogate(task, self._inputs, self._processes, self.centre, self._level, tails)
            if task.goal != "failure":
                break
            index = float(np.clip(-ndtri(min(self.surrogate.failure(self.centre), 0.5)), 0, _MOST_INDEX))
            change, self._index, tails[0].index = abs(index - self._index), index, index
            if change < 0.5:
                break
        return self.surrogate

    def _optimise(self, tried: Array, caution: float) -> Array:
        """Allowed designs of the trust region, best first."""
        surrogate, (low, high) = self.surrogate, self._box(self.centre, self._radius)
        found = np.clip(np.r_[[self.centre], tried[:8], self._hopes[:8]], low, high)
        if self._space.dim:
            found = jade(
                lambda u: surrogate.merit(self._space.snap(u), caution),
                np.c_[low, high],
                x0=found,
                population=_POPULATION,
                max_evals=_POPULATION * (_STEPPED_GENERATIONS if self._space.stepped.any() else _GENERATIONS),
                vectorized=True,
                rng=self._rng,
            )
            found = found.population[np.argsort(found.values, kind="stable")[: _LARGEST_BATCH // 2]]
        starts = [self.centre if caution > 0 else self._space.snap(found[0])]
        if caution > 0 and abs(self._hopes[0] - self.centre).max(initial=0) > _ANOTHER_VALLEY:
            starts.append(self._hopes[0])
        ends = [surrogate.polished(u, caution, low, high) for u in starts]
        found = surrogate.ranked(np.r_[found, ends, [self.centre]], caution)
        return found[self._allowed(found)]

    def _scatter(self, n: int) -> tuple[Array, Array]:
        """A Latin hypercube of the trust region and the noise. Forbidden designs are drawn toward the centre."""
        (low, high), noise = self._box(self.centre, self._radius), self._task.problem.noise
        cube = qmc.LatinHypercube(len(low) + noise.dim, rng=self._rng).random(n)
        u = self._space.snap(low + (high - low) * cube[:, : len(low)])
        if self._task.x0 is not None and not len(self._designs):
            u[0] = self.centre
        for share in np.linspace(0.9, 0, 10):
            forbidden = ~self._allowed(u)
            u[forbidden] = self._space.snap(self.centre + share * (u[forbidden] - self.centre))
        return u, noise.from_normal((2 * cube[:, len(low) :] - 1) * max(self._index, _FIRST_INDEX))

    def _find_allowed(self) -> bool:
        """Centre on the design that lies deepest inside the constraints."""
        violations, space = self._task.problem.violations, self._space
        if space.dim:
            box = [(0, 1)] * space.dim
            found = jade(
                lambda u: worst(violations(space.to_design(u))), box, max_evals=4000, vectorized=True, rng=self._rng
            )
            self.centre = space.snap(found.x)
        self._best.x = space.to_design(self.centre)
        return bool(self._allowed(self.centre[None])[0])

    def _run(self, designs: Array, xi: Array) -> None:
        n = int(min(len(designs), self._model.cap - self._model.nfev))
        excess = self._task.limits.excess(self._model(self._space.to_design(designs[:n]), xi[:n]))
        self._designs, self._xi = np.r_[self._designs, designs[:n]], np.r_[self._xi, xi[:n]]
        self._excess = joined([self._excess, excess], axis=0, outputs=1)

    def _note(self, u: Array) -> None:
        self._best.note(self._space.to_design(u), self.surrogate.objective(u))

    def _allowed(self, u: Array) -> np.ndarray:
        return worst(self._task.problem.violations(self._space.to_design(u))) <= 0

    def _reach(self, radius: float) -> Array:
        return np.maximum(radius, 1.5 * self._space.grain(self.centre))

    def _box(self, centre: Array, radius: float) -> tuple[Array, Array]:
        return np.maximum(centre - self._reach(radius), 0), np.minimum(centre + self._reach(radius), 1)
