"""Weighted empirical distributions and their inverse."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array, check_probability, check_range
from robustlab.uncertainty._arrays import check_same_labels, plain


def ecdf(values: ArrayLike, at: ArrayLike, weights: ArrayLike | None = None, *, smooth: bool = False) -> Any:
    """The weighted share of `values` at or under each of `at`: equations (6) and (7) of Tagawa (2018).

    `smooth` joins the midpoints of the steps with straight lines, the curve that `weighted_quantile` inverts.
    """
    if np.ndim(values) != 1:
        raise ValueError(f"values must be one-dimensional; got shape {np.shape(values)}")
    ordered, shares = sort_weighted(values, weights)
    if smooth:
        return np.interp(plain("at", at), ordered, midpoints(shares), left=0.0, right=1.0)
    return np.append(0.0, np.cumsum(shares))[np.searchsorted(ordered, plain("at", at), side="right")]


def weighted_quantile(values: ArrayLike, level: float, weights: ArrayLike | None = None) -> Any:
    """The inverse of the smoothed ECDF at `level`, along the last axis of `values`. NaN ranks as +inf.

    It never leaves the range of the values. With equal weights it is numpy's "hazen" quantile.
    """
    check_range("level", level, 0, 1)
    ordered, shares = sort_weighted(values, weights)
    shape, n = ordered.shape[:-1], ordered.shape[-1]
    ordered, knots = ordered.reshape(-1, n), midpoints(shares).reshape(-1, n)
    rows, passed = np.arange(len(knots)), (knots <= level).sum(axis=1)
    below, above = (rows, np.maximum(passed - 1, 0)), (rows, np.minimum(passed, n - 1))
    low, high, rise = ordered[below], ordered[above], level - knots[below]
    with np.errstate(invalid="ignore", divide="ignore"):
        between = low + rise / (knots[above] - knots[below]) * (high - low)
    return np.where((low == high) | (rise == 0) | np.isinf(low), low, between).reshape(shape)[()]


def prediction_interval(values: ArrayLike, coverage: float = 0.9, weights: ArrayLike | None = None) -> tuple[Any, Any]:
    """The central range that holds `coverage` of the weight, along the last axis: equation (29) of Tagawa (2018)."""
    tail = (1 - check_probability("coverage", coverage)) / 2
    return weighted_quantile(values, tail, weights), weighted_quantile(values, 1 - tail, weights)


def sort_weighted(values: ArrayLike, weights: ArrayLike | None) -> tuple[Array, Array]:
    """Values sorted along the last axis and their normalised weights. Ties keep their order; weights of 0 go."""
    check_same_labels("values and weights", values, weights, (-1, 0))
    array = np.atleast_1d(plain("values", values))
    n = array.shape[-1]
    shares = np.ones(n) if weights is None else plain("weights", weights)
    if n == 0 or shares.shape != (n,):
        raise ValueError(f"need at least one value, and a weight for each; got {n} values and {shares.shape} weights")
    least, total = shares.min(), shares.sum()
    if not (least >= 0 and 0 < total < np.inf):
        raise ValueError("weights must be finite, not negative and not all 0")
    if least == 0:
        array, shares = array[..., shares > 0], shares[shares > 0]
    array = np.fmin(array, np.inf)  # NaN becomes +inf
    order = np.argsort(array, axis=-1, kind="stable")
    return np.take_along_axis(array, order, axis=-1), (shares / total)[order]


def midpoints(shares: Array) -> Array:
    """The probability at which the smoothed ECDF passes each sorted value: halfway up its step."""
    return np.cumsum(shares, axis=-1) - shares / 2
