"""Selection under constraints for differential evolution (Storn 2007, section 4)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array, check_positive, real_array, unmasked
from robustlab.optimizers._search import call_each, check_order

_HEAVIEST_WEIGHT = 1e30
_DROWNS = 2.0  # how many times more the members may differ in their penalty than in f
_EASING = 0.9  # of a weight that is heavier than needed, in each generation of the first half
_FIRST_WEIGHT = 2.0  # of a typical miss of an equality, against a typical difference in f
_STRICT_GENERATIONS = 20  # for this long, two infeasible points are compared by the paper's rule


class Constrained:
    """How far each member of a population is from satisfying the constraints, and who therefore survives."""

    def __init__(
        self,
        constraints: Callable[..., Any] | None,
        equalities: Callable[..., Any] | None,
        weight: float | None,
        tolerance: float,
        *,
        generations: int,
        vectorized: bool,
    ) -> None:
        self._generations = generations
        self._constraints = _Columns(constraints, "constraints", vectorized)
        self._equalities = _Columns(equalities, "equalities", vectorized)
        self.active = constraints is not None or equalities is not None
        self._weight_grows = weight is None and equalities is not None
        self._weight = _FIRST_WEIGHT if weight is None else check_positive("equality_weight", weight)
        self._tolerance = check_positive("equality_tolerance", tolerance)

    def start(self, designs: Array, values: Array) -> None:
        """Measure the first population. It sets the units in which f and the constraints are weighed together."""
        self._excess, self._residuals = self._measure(designs, values)
        self._generation, self._excess_units = 0, _typical(self._excess)
        self._value_unit, self._residual_units = np.ones(1), np.ones(1)
        if self._weight_grows:
            self._value_unit = _typical(np.diff(values[np.isfinite(values)])[:, None])
            self._residual_units = _typical(self._residuals)

    def best(self, values: Array) -> np.intp:
        """The member with the least total excess over the inequalities and, among equals, the least cost."""
        return np.lexsort((self._cost(values, self._residuals), self._total(self._excess)))[0]

    def select(self, trials: Array, trial_values: Array, values: Array) -> NDArray[np.bool_]:
        """Which trials replace their targets. Their measurements are kept in place of the targets'.

        The paper's three rules are one: a trial must exceed no inequality by more than its target does and,
        if the target satisfies them all, must cost no more. With many inequalities hardly any trial passes that test,
        so members that are still infeasible after the first generations yield to a lower total excess (our addition).
        """
        if self._weight_grows:
            self._adapt_weight(values)
        excess, residuals = self._measure(trials, trial_values)
        cheaper = self._cost(trial_values, residuals) <= self._cost(values, self._residuals)
        wins = (excess <= self._excess).all(axis=1) & (cheaper | self._excess.any(axis=1))
        self._generation += 1
        if self._generation > _STRICT_GENERATIONS:
            wins |= self._total(excess) < self._total(self._excess)
        self._excess[wins], self._residuals[wins] = excess[wins], residuals[wins]
        return wins

    def complaint(self, member: np.intp) -> str | None:
        """Why `member` is not feasible, or None if it is."""
        excess, miss = self._excess[member].max(initial=0), np.abs(self._residuals[member]).max(initial=0)
        if np.isinf(excess):
            return "No point was found that satisfies the constraints and has a finite value of f."
        if excess > 0:
            return f"No feasible point was found; the best exceeds a constraint by {excess:.3g}."
        if miss > self._tolerance:
            remedy = "max_evals" if self._weight_grows else "equality_weight"
            return f"The best point misses an equality by {miss:.3g}; a larger {remedy} may help."
        return None

    def _measure(self, designs: Array, values: Array) -> tuple[Array, Array]:
        excess = np.maximum(self._constraints(designs), 0)  # (4.1)
        excess[np.isinf(values) & ~excess.any(axis=1)] = np.inf  # a feasible point without a value must rank worst
        return excess, self._equalities(designs)

    def _cost(self, values: Array, residuals: Array) -> Array:
        with np.errstate(over="ignore"):
            penalty = self._weight * ((residuals / self._residual_units) ** 2).sum(axis=1)
            return values / self._value_unit + penalty  # (4.3)

    def _total(self, excess: Array) -> Array:
        with np.errstate(over="ignore"):
            return (excess / self._excess_units).sum(axis=1)

    def _adapt_weight(self, values: Array) -> None:
        """It is too light if nearly all members miss an equality on one side, and slows them if it drowns out f."""
        misses = np.abs(self._residuals) > self._tolerance / 2
        one_sided = np.abs((np.sign(self._residuals) * misses).mean(axis=0)).max(initial=0)
        with np.errstate(invalid="ignore"):
            parts = np.column_stack([values / self._value_unit, self._cost(0 * values, self._residuals)])
            in_f, in_penalty = _typical(np.diff(parts, axis=0))
        if one_sided >= 0.75:
            self._weight = min(2 * self._weight, _HEAVIEST_WEIGHT)
        elif in_penalty > _DROWNS * in_f and self._generation < self._generations / 2:
            self._weight = max(_EASING * self._weight, 1 / _HEAVIEST_WEIGHT)


def _typical(table: Array) -> Array:
    """The median size of each column's finite entries other than 0, or 1 if there are none."""
    sizes = [column[np.isfinite(column) & (column > 0)] for column in abs(table).T]
    return np.array([np.median(column) if len(column) else 1.0 for column in sizes])


class _Columns:
    """A user's constraint function as a table with a row for each point. NaN becomes +inf, the worst."""

    def __init__(self, function: Callable[..., Any] | None, name: str, vectorized: bool) -> None:
        if function is not None and not callable(function):
            raise TypeError(f"{name} must be one function that returns all the values, or None; got {function!r}")
        self.function, self.name, self.vectorized = function, name, vectorized
        self.shape: tuple[int, ...] | None = None

    def __call__(self, points: Array) -> Array:
        n = len(points)
        if self.function is None:
            return np.empty((n, 0))
        expected = f"real numbers of shape ({n},) or ({n}, m)" if self.vectorized else "m real numbers"
        expected += ", with the same m every time"
        points = points.copy()
        if self.vectorized:
            returned = check_order(self.function(points), self.name)
        else:
            returned = [np.copy(unmasked(row)) for row in call_each(self.function, points, self.name)]
        table = real_array(returned, self.name, expected)
        if np.asarray(returned).dtype == bool:  # True would count as a violation, the opposite of what was meant
            raise TypeError(f"{self.name} must return {expected}; got True or False")
        self.shape = self.shape or table.shape
        if table.shape != self.shape or table.shape[:1] != (n,) or table.ndim > 2:
            got = table.shape if self.vectorized else table.shape[1:]
            raise ValueError(f"{self.name} must return {expected}; got shape {got}")
        table[np.isnan(table)] = np.inf
        return table.reshape(n, -1)
