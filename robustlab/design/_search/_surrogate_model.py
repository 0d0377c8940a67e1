"""The surrogate of one round: what the runs say about any design, and the designs that it likes best."""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from robustlab._checks import Array
from robustlab.design._search._gaussian_process import GaussianProcess, Section
from robustlab.design._search._scores import ranking, worst
from robustlab.design._search._surrogate_fit import INVALID, Inputs
from robustlab.design._search._surrogate_tail import Tail, most_telling
from robustlab.design._search._task import Task

_SLACK = 2e-3  # by which a margin may be above 0, in standard deviations due to the noise
_STEP = 1e-5  # the share of the box over which slopes are taken
_STRICTER = 1e3  # SLSQP meets a constraint on the design this much more closely than it finds the optimum
_NEARBY_RUNS = 6
_CLEARLY = 0.5  # standard deviations due to the noise


class Surrogate:
    """`processes` fit the excess over `level`, on inputs less those of `centre`. Designs are points of the cube."""

    def __init__(
        self,
        task: Task,
        inputs: Inputs,
        processes: dict[int, GaussianProcess],
        centre: Array,
        level: float,
        tails: list[Tail],
    ) -> None:
        self._task, self._space, self._inputs, self._processes = task, task.problem.space, inputs, processes
        self._origin, self._level, self.tails = inputs.design(centre[None]), level, tails

    def failure(self, u: Array, level: float = 0.0) -> float:
        """The probability of an excess over `level`: for the weakest output, or for any if they count together."""
        return float(max(t.weights[t.largest(self._at(u)) > level - self._level].sum().clip(max=1) for t in self.tails))

    def objective(self, u: Array) -> float:
        """What the verb minimises."""
        if self._task.goal == "cost":
            return float(self._task.costs(self._space.to_design(u[None]))[0])
        if self._task.goal == "failure":
            return self.failure(u)
        quantile = float(self.tails[0].quantile(self.tails[0].largest(self._at(u))))
        return self._level + quantile if abs(quantile) < 1e200 else np.inf

    def merit(self, u: Array, caution: float) -> Array:
        """One number for each row, lowest for the best, with `caution` standard deviations added to every limit."""
        objective, margins, violations = self._scores(u, caution)
        forbidden = worst(violations)
        merit = ranking(objective, np.maximum(margins - _SLACK, 0).sum(axis=1))
        return np.where(forbidden > 0, ranking(np.zeros(len(u)), forbidden, tier=2), np.minimum(merit, 1500))

    def ranked(self, u: Array, caution: float) -> Array:
        """The distinct allowed values among these designs, best first."""
        u = np.unique(self._space.snap(u), axis=0)
        return u[np.argsort(self.merit(u, caution), kind="stable")]

    def polished(self, start: Array, caution: float, low: Array, high: Array) -> Array:
        """SLSQP over the variables that have no steps."""
        if (free := ~self._space.stepped).sum() == 0:
            return start
        moves = np.diag(high - low)[free]

        @lru_cache(1)
        def measure(t: tuple[float, ...]) -> tuple[Array, Array]:
            steps = np.where((start + t @ moves)[free] > 0.5, -_STEP, _STEP)
            u = np.clip(start + np.vstack([t, t + np.diag(steps)]) @ moves, 0, 1)
            rows = np.nan_to_num(np.column_stack(self._scores(u, caution)).T, nan=1e100, posinf=1e100, neginf=-1e100)
            return rows[:, 0], (rows[:, 1:] - rows[:, :1]) / steps

        zero = np.zeros(len(moves))
        scales = np.linalg.norm(measure(tuple(zero))[1], axis=1) + 1e-100
        margins = slice(1, 1 + len(self.tails)) if self._task.goal == "cost" else slice(0, 1)
        on_design = np.arange(len(scales)) >= margins.stop
        scales[margins], scales[on_design] = 1.0, scales[on_design] / _STRICTER
        end = minimize(
            lambda t: measure(tuple(t))[0][0] / scales[0],
            zero,
            jac=lambda t: measure(tuple(t))[1][0] / scales[0],
            method="SLSQP",
            bounds=np.c_[low - start, high - start][free] / (high - low)[free, None],
            constraints={
                "type": "ineq",
                "fun": lambda t: -measure(tuple(t))[0][1:] / scales[1:] - _SLACK * on_design[1:],
                "jac": lambda t: -measure(tuple(t))[1][1:] / scales[1:, None],
            },
            options={"maxiter": 12, "ftol": _SLACK},
        )
        return np.clip(start + np.nan_to_num(end.x) @ moves, low, high)

    def errors(self, u: Array) -> tuple[float, float]:
        """The doubt of the quantiles that decide about `u`, and how far the runs beside it lie from what the others
        predict. Both are in standard deviations due to the noise."""
        a, doubts, misses = self._at(u), [], []
        for tail, relevance in zip(self.tails, self._relevance(a), strict=True):
            doubts.append(relevance * tail.doubts(a)[:, 0])
            nearby = [
                p.miss(a + e, _NEARBY_RUNS)
                for p, e in zip(tail.processes, tail.e[tail.critical(a)[0][:, 0]], strict=True)
            ]
            misses.append(relevance * nearby / tail.units)
        return float(max(map(max, doubts))), float(max(map(max, misses)))

    def flagged(self, u: Array) -> bool:
        """Whether something that only passes or fails decides about `u`. Its boundary is never known closely."""
        pairs = zip(self.tails, self._relevance(self._at(u)), strict=True)
        return any(len(set(p.values)) <= 2 and w > 0.5 for t, ws in pairs for p, w in zip(t.processes, ws, strict=True))

    def next_noise(self, u: Array, n: int) -> Array:
        """The `n` noise samples at which to run `u`."""
        return most_telling(self.tails, self._relevance(self._at(u)), self._at(u), n)

    def surprises(self, u: Array, xi: Array, excess: Array, level: float) -> int:
        """How many of these runs of `u` failed where every limit was predicted to hold clearly."""
        e, safe = self._inputs.noise(xi), np.ones(len(xi), dtype=bool)
        for tail in self.tails:
            for process, unit, real in zip(tail.processes, tail.units, tail.real, strict=True):
                bar = process.warp(np.array(level - self._level)) - _CLEARLY * unit if real else 0.0
                safe &= Section(process, e).mean(self._at(u))[0] < bar
        return int((safe & (excess > level).any(axis=1)).sum())

    def _at(self, u: Array) -> Array:
        return self._inputs.design(np.atleast_2d(u)) - self._origin

    def _relevance(self, a: Array) -> list[Array]:
        return [tail.relevance(a, self._task.goal == "cost") for tail in self.tails]

    def _scores(self, u: Array, caution: float) -> tuple[Array, Array, Array]:
        """For each row: its objective, its chance constraints and its constraints on the design."""
        x, a = self._space.to_design(u), self._at(u)
        margins = np.column_stack([tail.margin(a, caution) for tail in self.tails])
        if self._task.goal == "cost":
            return self._task.costs(x), margins, self._task.problem.violations(x)
        return margins[:, 0], margins[:, :0], self._task.problem.violations(x)


def grouped(task: Task, processes: dict[int, GaussianProcess], n_columns: int) -> list[dict[int, GaussianProcess]]:
    """The processes of each chance constraint. An invalid run fails them all."""
    real = [j for j in processes if j != INVALID]
    if task.joint or not real:
        return [processes]
    owners = task.limits.by_output(1.0 * (np.array(real)[:, None] == np.arange(n_columns))).argmax(axis=1)
    others = [{j for j, owner in zip(real, owners, strict=True) if owner != k} for k in np.unique(owners)]
    return [{j: process for j, process in processes.items() if j not in other} for other in others]
