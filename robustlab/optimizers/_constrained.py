"""Selection under constraints for differential evolution (Storn 2007, section 4)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array, check_positive, real_array

_HEAVIEST_WEIGHT = 1e30


class Constrained:
    """How far each member of a population is from satisfying the constraints, and who therefore survives."""

    def __init__(
        self,
        constraints: Callable[..., Any] | None,
        equalities: Callable[..., Any] | None,
        weight: float | None,
        tolerance: float,
        *,
        vectorized: bool,
    ) -> None:
        self._constraints = _Columns(constraints, "constraints", vectorized)
        self._equalities = _Columns(equalities, "equalities", vectorized)
        self.active = constraints is not None or equalities is not None
        self._weight_grows = weight is None and equalities is not None
        self._weight = 1.0 if weight is None else check_positive("equality_weight", weight)
        self._tolerance = check_positive("equality_tolerance", tolerance)

    def start(self, designs: Array, values: Array) -> None:
        self._excess, self._residuals = self._measure(designs, values)

    def best(self, values: Array) -> np.intp:
        """The member with the least total excess over the inequalities and, among equals, the least cost."""
        return np.lexsort((self._cost(values, self._residuals), self._excess.sum(axis=1)))[0]

    def select(self, trials: Array, trial_values: Array, values: Array) -> NDArray[np.bool_]:
        """Which trials replace their targets. Their measurements are kept in place of the targets'.

        The paper's three rules are one: a trial must exceed no inequality by more than its target does and,
        if the target satisfies them all, must cost no more.
        """
        if self._weight_grows and self._settled_off_target():
            self._weight = min(2 * self._weight, _HEAVIEST_WEIGHT)
        excess, residuals = self._measure(trials, trial_values)
        cheaper = self._cost(trial_values, residuals) <= self._cost(values, self._residuals)
        wins = (excess <= self._excess).all(axis=1) & (cheaper | self._excess.any(axis=1))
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
            return values + self._weight * (residuals**2).sum(axis=1)  # (4.3)

    def _settled_off_target(self) -> bool:
        """Whether nearly all members miss an equality on the same side, which shows that the weight is too light."""
        misses = np.abs(self._residuals) > self._tolerance / 2
        return bool((np.abs((np.sign(self._residuals) * misses).mean(axis=0)) >= 0.75).any())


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
        returned = self.function(points) if self.vectorized else [np.copy(self.function(point)) for point in points]
        table = real_array(returned, self.name, expected)
        if np.asarray(returned).dtype == bool:  # True would count as a violation, the opposite of what was meant
            raise TypeError(f"{self.name} must return {expected}; got True or False")
        self.shape = self.shape or table.shape
        if table.shape != self.shape or table.shape[:1] != (n,) or table.ndim > 2:
            got = table.shape if self.vectorized else table.shape[1:]
            raise ValueError(f"{self.name} must return {expected}; got shape {got}")
        table[np.isnan(table)] = np.inf
        return table.reshape(n, -1)
