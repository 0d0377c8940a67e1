"""The search behind `minimize_cost`, on three samples.

JADE finds the region on a small sample. A local solver then works on smoothed quantiles of a medium sample, and
a large sample audits each of its answers and corrects those quantiles for the next. The search aims a little
above alpha, by just enough for the independent check to be able to prove alpha.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import betaincinv, ndtri

from robustlab._box import Box
from robustlab._checks import Array
from robustlab.design._evaluation._evaluator import CHUNK, BudgetSpent, Evaluator
from robustlab.design._search._funnel import around, explore, first_size
from robustlab.design._search._margins import Margins
from robustlab.design._search._tails import Tails, TailSample, power_of_two, tail_sample
from robustlab.design._search._trail import Trail
from robustlab.design._verify import passes_needed

_SURE = 0.999  # how often the check should pass, on a design that is exactly on target
_INFEASIBLE = 1000.0  # above the arcsinh of any cost
_SLACK = 1e-3  # in units of the noise; keeps a constraint without noise clear of rounding
_ROUNDS = 7


class _Audit(NamedTuple):
    """A design on the large sample. The arrays have an entry for each constraint."""

    x: Array
    cost: float
    accepted: bool
    probability: Array
    aim: Array
    tails: Tails

    def rank(self) -> tuple[float, ...]:
        return (0, self.cost) if self.accepted else (1, -self.probability.min(), self.tails.quantile(0.0).max())

    def beats(self, cost: float) -> bool:
        """Whether a design of that cost would save too little to be worth an audit."""
        return self.accepted and cost >= self.cost - 2e-4 * abs(self.cost)


class ChanceSearch:
    """One search. `run` leaves its answer in `trail`."""

    def __init__(
        self,
        model: Evaluator,
        costs: Callable[[Array], Array],
        alpha: float,
        n_verify: int,
        limit: Array,
        joint: bool,
        trail: Trail,
    ) -> None:
        self._model, self._costs, self._trail, self._box = model, costs, trail, model.problem._box
        passes = passes_needed(alpha, n_verify)
        self._target = float(betaincinv(passes, n_verify - passes + 1, _SURE))
        self._check_error = np.sqrt(self._target * (1 - self._target) / n_verify)
        self._z = z = float(ndtri(self._target))

        small = first_size(model, z, 0.15 * model.cap)
        large = max(small, min(power_of_two(model.cap / 12), 4 * CHUNK))
        medium = power_of_two(model.cap / (self._box.dim + 2) / (600 if self._box.step.any() else 120))
        sizes, rng = (small, min(max(small, medium), large), large), model.stream("search")
        self._small, self._medium, self._large = (tail_sample(model.problem.noise, n, z, rng) for n in sizes)
        self._margins = Margins(model, limit, joint=joint, sample=self._small)

        self._shifts = np.zeros(1)  # what the last audit adds to each constraint
        self._jumps = np.zeros(1, dtype=bool)  # which outputs have been seen to jump across their limit
        self._remembered: dict[bytes, Array] = {}
        self._audits: list[_Audit] = []
        self._safest = (np.inf, trail.x)

    def run(self) -> None:
        x = self._evolve(self._box, self._small, 0.15 * self._model.cap)
        self._margins.rescale(x, self._medium)
        for _ in range(_ROUNDS):
            if self._audits and self._model.cap - self._model.nfev < 3 * len(self._large.weights):
                break  # what is left goes to closing in
            x = self._solve(x)
            if self._audits and self._audits[-1].beats(self._cost(x)):
                break
            self._correct(self._audit(x))
        self._close_in()

    def _cost(self, x: Array) -> float:
        return float(self._costs(x[None])[0])

    def _note(self, x: Array, _: float = 0.0) -> None:
        """An unaudited design is the best so far only until the first audit."""
        if not self._audits:
            self._trail.note(x, self._cost(x))

    def _tails(self, designs: Array, sample: TailSample, width: float | None = None) -> tuple[Array, Tails]:
        margins = self._margins(designs, sample)
        # An output that sits exactly on its limit, such as a pass-or-fail flag, needs no slack.
        return margins, Margins.tails(np.where(margins == 0, -_SLACK, margins + _SLACK), sample, width)

    def _violations(self, tails: Tails, z: Array | float) -> Array:
        """The quantile at level `z`. That of an output that jumps has no useful slope, so its level stands in."""
        return np.where(self._jumps, z - np.clip(tails.passing_level(), -6, 6), tails.quantile(z))

    def _constraints(self, designs: Array, sample: TailSample) -> Array:
        """A row for each design, at most 0 where it is feasible."""
        known = self._remembered if sample is self._medium else {}
        if new := {x.tobytes(): x for x in designs if x.tobytes() not in known}:
            margins, tails = self._tails(np.array(list(new.values())), sample)
            rows = np.where(np.isinf(margins).all(axis=-1), 1e100, self._violations(tails, self._z) + self._shifts)
            known.update(zip(new, rows, strict=True))
        return np.array(np.broadcast_arrays(*(known[x.tobytes()] for x in designs)))

    def _standing(self, x: Array) -> tuple[float, float]:
        """Violation on the medium sample, then cost."""
        return float(np.maximum(self._constraints(x[None], self._medium) - _SLACK / 2, 0).sum()), self._cost(x)

    def _evolve(self, box: Box, sample: TailSample, budget: float) -> Array:
        """JADE, with feasible designs ranked by cost and ahead of all others, which are ranked by violation."""

        def fitness(designs: Array, to_beat: Array | float = np.inf) -> Array:
            values = np.arcsinh(self._costs(designs))
            worth = np.flatnonzero(np.isfinite(values) & (values <= to_beat))  # the rest lose on cost alone
            if len(worth):
                constraints = self._constraints(designs[worth], sample)
                violation, worst = np.maximum(constraints, 0).sum(axis=1), constraints.max(axis=1)
                values[worth] = np.where(violation > 0, _INFEASIBLE + np.log1p(violation), values[worth])
                if worst.min() < self._safest[0]:
                    self._safest = worst.min(), designs[worth[worst.argmin()]]
            return values

        return explore(self._model, fitness, len(sample.weights), budget, self._note, pretest=fitness, box=box)[0][0]

    def _solve(self, x: Array) -> Array:
        """The best design near `x` on the medium sample. It leaves most of the budget for later rounds and audits."""
        cap = self._model.cap
        spare = cap - self._model.nfev - 2 * len(self._large.weights)
        if spare <= 0:
            return x
        self._model.cap = self._model.nfev + spare * 0.4
        with suppress(BudgetSpent):
            converged = False
            if not self._box.step.any():
                x, converged = self._descend(x)
            if not converged:
                x = min(x, self._evolve(around(self._box, x, 0.1), self._medium, spare / 4), key=self._standing)
                x = self._descend(x)[0]
        self._model.cap = cap
        self._note(x)
        return x

    def _descend(self, x: Array) -> tuple[Array, bool]:
        """SLSQP over the continuous variables. Returns the best design that it met, and whether to leave it at that."""
        box, best = self._box, x
        free = (box.width > 0) & (box.step == 0)
        if not np.isfinite(self._standing(x)).all() or not free.any():
            return x, not (box.width > 0).any()
        start = (x - box.low)[free] / box.width[free]

        def design(u: Array) -> Array:
            whole = x.copy()
            whole[free] += (u - start) * box.width[free]
            return np.clip(whole, box.low, box.high)

        def cost(u: Array) -> float:
            return min(self._cost(design(u)), 1e100)

        def room(u: Array) -> Array:
            nonlocal best
            best = min(best, design(u), key=self._standing)
            return -self._constraints(design(u)[None], self._medium)[0]

        scale = float(np.linalg.norm(optimize.approx_fprime(start, cost, np.where(start < 0.5, 1e-5, -1e-5)))) or 1.0
        steps: list[tuple[float, Array]] = []
        with suppress(BudgetSpent):
            end = optimize.minimize(
                lambda u: cost(u) / scale,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(start),
                constraints={"type": "ineq", "fun": room},
                options={
                    "ftol": 1e-3 if self._jumps.any() else 1e-6,
                    "eps": 5e-3 if self._jumps.any() else 1e-5,
                    "maxiter": 40,
                },
                callback=lambda u: steps.append((self._standing(design(u))[0], design(u))),
            )
            return best, bool(end.success) and self._standing(best)[0] == 0
        # Out of budget. SLSQP nears a limit from outside, so if it was closing in, the next round carries on.
        return steps[-1][1] if steps and steps[-1][0] < max(step[0] for step in steps) / 2 else best, True

    def _audit(self, x: Array) -> _Audit:
        """Judge `x` on the large sample, whose own error is estimated from eight parts of it and added to the aim."""
        if earlier := [audit for audit in self._audits if np.array_equal(audit.x, x)]:
            return earlier[0]
        (margins,), tails = self._tails(x[None], self._large, width=0.02)
        parts = min(8, margins.shape[1])
        failing = ((margins > 0) * self._large.weights).reshape(len(margins), parts, -1).sum(axis=2)
        probability, allowed = np.clip(1 - failing.sum(axis=1), 0, 1), 1 - self._target
        error = failing.std(axis=1, ddof=1) * np.sqrt(parts * allowed / np.maximum(1 - probability, allowed))
        extra = ndtri(_SURE) * (np.hypot(self._check_error, error) - self._check_error)
        aim = self._target + np.minimum(extra, allowed / 2)
        accepted = bool((probability >= aim - self._tolerance(aim)).all() and np.isfinite(self._cost(x)))
        self._audits.append(_Audit(x, self._cost(x), accepted, probability, aim, tails))
        best = min(self._audits, key=_Audit.rank)
        self._trail.note(best.x, best.cost)
        return self._audits[-1]

    def _tolerance(self, aim: Array) -> Array:
        return (min(self._check_error, (1 - self._target) / 4) + (aim - self._target) / 2) / 2

    def _correct(self, audit: _Audit) -> None:
        """Make the medium sample agree with the audit at its design. After repeated misses, aim further inside."""
        misses = len(list(takewhile(lambda earlier: not earlier.accepted, reversed(self._audits))))
        caution = np.minimum(self._tolerance(audit.aim) * (2.0 ** max(misses - 1, 0) - 1), (1 - audit.aim) * 0.7)
        self._jumps = self._jumps | audit.tails.jump_at_zero()[0]
        wanted = self._violations(audit.tails, ndtri(audit.aim + caution))[0]
        self._shifts = wanted - self._violations(self._tails(audit.x[None], self._medium)[1], self._z)[0]
        self._remembered.clear()

    def _close_in(self) -> None:
        """If the corrections did not settle, search between an accepted design and a cheaper, rejected one."""
        if not any(audit.accepted for audit in self._audits) and not self._audit(self._safest[1]).accepted:
            return
        good = min(self._audits, key=_Audit.rank)
        bad = min((audit for audit in self._audits if audit.cost < good.cost), key=_Audit.rank, default=good)
        for _ in range(12):
            if good.beats(bad.cost) or (good.probability < good.aim + self._check_error).any():
                return
            over, under = (self._violations(audit.tails, ndtri(bad.aim))[0] for audit in (bad, good))
            share = np.max(1.1 * over / np.maximum(over - under, 1e-9), initial=1e-4, where=over > 0)
            between = self._audit(self._box.snap(bad.x + min(share, 0.7) * (good.x - bad.x)))
            good, bad = (between, bad) if between.accepted else (good, between)
