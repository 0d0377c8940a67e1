"""The cheapest design that meets chance constraints.

JADE finds the region on a small sample. A local solver then works on smoothed quantiles of a medium sample, and
a large sample audits each of its answers and corrects those quantiles for the next. The search aims a little
above alpha, by just enough for the independent check to be able to prove alpha.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import betaincinv, ndtri

from robustlab._checks import Array, Seed, check_choice, check_probability
from robustlab.design._evaluator import CHUNK, BudgetSpent, Evaluator
from robustlab.design._funnel import around, explore, first_size
from robustlab.design._margins import Margins
from robustlab.design._problem import Problem
from robustlab.design._results import DesignResult
from robustlab.design._tails import TailSample, power_of_two, tail_sample
from robustlab.design._trail import Trail, Verdict, search_budget, search_then_check
from robustlab.design._verify import check_size, fresh_outputs, passes_needed, read_limit, tally
from robustlab.optimizers._box import Box
from robustlab.optimizers._search import evaluate_rows
from robustlab.uncertainty import binomial_interval

_SURE = 0.999  # how often the check should pass, on a design that is exactly on target
_INFEASIBLE = 1000.0  # above the arcsinh of any cost
_SLACK = 1e-3  # in units of the noise; keeps a constraint without noise clear of rounding


def minimize_cost(
    problem: Problem,
    cost: Callable[[Array], float],
    alpha: float,
    limit: ArrayLike = 0.0,
    joint: bool = False,
    *,
    max_evals: int | None = None,
    n_verify: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> DesignResult:
    """Find the lowest `cost(x)` at which each output stays at or under `limit` with probability `alpha`.

    With `joint`, all outputs must do so at once. `cost` takes one design and should be cheap. `success` means that
    `n_verify` fresh samples (by default 500,000 or more) show the constraint at 99 % confidence. A smaller check
    needs a wider safety margin, and so gives a dearer design. If no design qualifies, the closest is returned.
    """
    if not callable(cost):
        raise TypeError(f"cost must be a function of one design; got {cost!r:.80}")
    alpha, limits = check_probability("alpha", alpha), read_limit(limit)
    check_choice("joint", joint, (False, True))
    n = check_size(alpha, n_verify, 500_000)
    with Evaluator(problem, rng, progress) as model:
        budget = search_budget(max_evals, 250_000 * (problem._box.dim + 2), alpha)
        costs = partial(_costs, cost)
        return search_then_check(
            model,
            budget,
            lambda trail: _Search(model, costs, alpha, n, limits, joint, trail).run(),
            partial(_judge, model, costs, alpha, limits, joint, n),
        )


def _costs(cost: Callable[[Array], float], designs: Array) -> Array:
    values = evaluate_rows(cost, designs, vectorized=False, who="cost")
    return np.where(np.isfinite(values), values, np.inf)


class _Audit(NamedTuple):
    """A design on the large sample."""

    x: Array
    cost: float
    accepted: bool
    probability: float
    """That of the weakest constraint."""
    quantiles: Array
    """Each constraint's, at the level that the search aims for."""

    def rank(self) -> tuple[float, ...]:
        return (0, self.cost) if self.accepted else (1, -self.probability, self.quantiles.max())


class _Search:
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
        self.model, self.costs, self.trail, self.box = model, costs, trail, model.problem._box
        passes = passes_needed(alpha, n_verify)
        self.target = float(betaincinv(passes, n_verify - passes + 1, _SURE))
        self.check_error = np.sqrt(self.target * (1 - self.target) / n_verify)
        self.z = float(ndtri(self.target))

        small = first_size(model, self.z, 0.15 * model.cap)
        large = max(small, min(power_of_two(model.cap / 12), 4 * CHUNK))
        medium = power_of_two(model.cap / (self.box.dim + 2) / (600 if self.box.step.any() else 120))
        sizes, rng = (small, min(max(small, medium), large), large), model.stream("search")
        self.small, self.medium, self.large = (tail_sample(model.problem.noise, n, self.z, rng) for n in sizes)
        self.margins = Margins(model, limit, joint=joint, sample=self.small)
        self.audits: list[_Audit] = []
        self.known: dict[bytes, Array] = {}
        self.safest = (np.inf, trail.x)

    def run(self) -> None:
        x = self.evolve(self.box, self.small, 0.0, 0.15 * self.model.cap)
        self.margins.rescale(x, self.medium)
        shift: Any = 0.0
        for _ in range(6):
            x = self.solve(x, shift)
            if self.audits and self.audits[-1].accepted and self.saves_little(x, self.audits[-1]):
                break
            audit = self.audit(x)
            shift = audit.quantiles - self.quantiles(x[None], self.medium)[0]
        self.bisect()

    def quantiles(self, designs: Array, sample: TailSample) -> Array:
        """Each constraint's smoothed quantile at each design. Those on the medium sample are remembered."""
        known = self.known if sample is self.medium else {}
        if new := {x.tobytes(): x for x in designs if x.tobytes() not in known}:
            margins = self.margins(np.array(list(new.values())), sample)
            rows = Margins.tails(margins, sample).quantile(self.z) + _SLACK
            rows[np.isinf(margins).all(axis=-1)] = 1e100
            known.update(zip(new, rows, strict=True))
        return np.array(np.broadcast_arrays(*(known[x.tobytes()] for x in designs)))

    def evolve(self, box: Box, sample: TailSample, shift: Any, budget: float) -> Array:
        """JADE, with feasible designs ranked by cost and ahead of all others, which are ranked by violation."""

        def fitness(designs: Array, to_beat: Array | float = np.inf) -> Array:
            values = np.arcsinh(self.costs(designs))
            worth = np.flatnonzero(np.isfinite(values) & (values <= to_beat))  # the rest lose on cost alone
            if len(worth):
                quantiles = self.quantiles(designs[worth], sample) + shift
                violation = np.maximum(quantiles, 0).sum(axis=1)
                values[worth] = np.where(violation > 0, _INFEASIBLE + np.log1p(violation), values[worth])
                worst = quantiles.max(axis=1)
                if worst.min() < self.safest[0]:
                    self.safest = worst.min(), designs[worth[worst.argmin()]]
            return values

        return explore(self.model, fitness, len(sample.weights), budget, self.note, pretest=fitness, box=box)[0][0]

    def note(self, x: Array, _: float = 0.0) -> None:
        """An unaudited design is the best so far only until the first audit."""
        if not self.audits:
            self.trail.note(x, float(self.costs(x[None])[0]))

    def solve(self, x: Array, shift: Any) -> Array:
        """The best design near `x` on the medium sample. It leaves most of the budget for later rounds and audits."""
        cap = self.model.cap
        spare = cap - self.model.nfev - 2 * len(self.large.weights)
        self.model.cap = self.model.nfev + spare / 2
        with suppress(BudgetSpent):
            converged = False
            if not self.box.step.any():
                x, converged = self.descend(x, shift)
            if not converged:
                nearby = self.evolve(around(self.box, x, 0.1), self.medium, shift, spare / 4)
                x = min(x, nearby, key=partial(self.standing, shift))
                x = self.descend(x, shift)[0]
        self.model.cap = cap
        self.note(x)
        return x

    def standing(self, shift: Any, x: Array) -> tuple[float, float]:
        """Violation, then cost."""
        violation = np.maximum(self.quantiles(x[None], self.medium)[0] + shift - _SLACK / 2, 0).sum()
        return float(violation), float(self.costs(x[None])[0])

    def descend(self, x: Array, shift: Any) -> tuple[Array, bool]:
        """SLSQP over the continuous variables. Returns the best design that it met, and whether it converged."""
        box, free = self.box, (self.box.width > 0) & (self.box.step == 0)
        best = (self.standing(shift, x), x)
        if not free.any() or not np.isfinite(best[0]).all():
            return x, not (box.width > 0).any()

        def design(u: Array) -> Array:
            whole = x.copy()
            whole[free] += (u - start) * box.width[free]
            return np.clip(whole, box.low, box.high)

        def cost(u: Array) -> float:
            return min(float(self.costs(design(u)[None])[0]) / scale, 1e100)

        def room(u: Array) -> Array:
            nonlocal best
            best = min(best, (self.standing(shift, design(u)), design(u)), key=lambda pair: pair[0])
            return -(self.quantiles(design(u)[None], self.medium)[0] + shift)

        start, scale = (x - box.low)[free] / box.width[free], 1.0
        scale = float(np.linalg.norm(np.clip(optimize.approx_fprime(start, cost, -1e-5), -1e50, 1e50))) or 1.0
        with suppress(BudgetSpent):
            end = optimize.minimize(
                cost,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(start),
                constraints={"type": "ineq", "fun": room},
                options={"ftol": 1e-6, "eps": 1e-5, "maxiter": 40},
            )
            return best[1], bool(end.success) and best[0][0] == 0
        return best[1], True

    def saves_little(self, x: Array, audit: _Audit) -> bool:
        return bool(self.costs(x[None])[0] >= audit.cost - 2e-4 * abs(audit.cost))

    def audit(self, x: Array) -> _Audit:
        """Judge `x` on the large sample, whose own error is estimated from eight parts of it and added to the aim."""
        for earlier in self.audits:
            if np.array_equal(earlier.x, x):
                return earlier
        margins, weights = self.margins(x[None], self.large)[0], self.large.weights
        parts = min(8, len(weights))
        failing = ((margins > 0) * weights).reshape(len(margins), parts, -1).sum(axis=2)
        probability, allowed = 1 - failing.sum(axis=1), 1 - self.target
        error = failing.std(axis=1, ddof=1) * np.sqrt(parts) * np.sqrt(allowed / np.maximum(1 - probability, allowed))
        extra = np.minimum(ndtri(_SURE) * (np.hypot(self.check_error, error) - self.check_error), allowed / 2)
        aim = self.target + extra
        tolerance = min(self.check_error, allowed / 4) / 2
        quantiles = Margins.tails(margins, self.large, width=0.02).quantile(ndtri(aim + tolerance / 2)) + _SLACK
        cost = float(self.costs(x[None])[0])
        accepted = bool((probability >= aim - tolerance / 2).all() and np.isfinite(cost))
        self.audits.append(_Audit(x, cost, accepted, float(probability.min()), quantiles))
        best = min(self.audits, key=_Audit.rank)
        self.trail.note(best.x, best.cost)
        return self.audits[-1]

    def bisect(self) -> None:
        """Where outputs jump, the corrections may not settle. Close in between an accepted and a rejected design."""
        if not any(audit.accepted for audit in self.audits) and not self.audit(self.safest[1]).accepted:
            return
        good = min(self.audits, key=_Audit.rank)
        cheaper = [audit for audit in self.audits if not audit.accepted and audit.cost < good.cost]
        bad = min(cheaper, key=_Audit.rank, default=good)
        for _ in range(12):
            if self.saves_little(bad.x, good) or good.probability < 1 - 0.9 * (1 - self.target):
                return
            middle = self.audit(self.box.snap((good.x + bad.x) / 2))
            good, bad = (middle, bad) if middle.accepted else (good, middle)


def _judge(
    model: Evaluator, costs: Callable[[Array], Array], alpha: float, limit: Array, joint: bool, n: int, x: Array
) -> Verdict:
    model.announce("check", n)
    check, cost = tally(fresh_outputs(model, x, n), limit), float(costs(x[None])[0])
    weakest = check.probability if joint else check.per_output.min()
    low, high = binomial_interval(round(weakest * n), n)
    subject = "All outputs at once stay" if joint else "Each output stays"
    if not np.isfinite(cost):
        message = "The cost was NaN or inf at every design that was tried."
    elif low >= alpha:
        message = f"{subject} within the limit with probability {alpha:g} or more, at 99 % confidence."
    elif high >= alpha:
        message = f"The check gives a probability of {weakest:.6g}, too close to {alpha:g} to prove it: raise n_verify."
    else:
        message = f"No design was found that meets alpha = {alpha:g}. The closest has probability {weakest:.6g}."
    return Verdict(x, cost, check, low >= alpha and np.isfinite(cost), message)
