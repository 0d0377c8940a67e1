"""A Gaussian process for one output: squared exponential plus a linear trend, on an asinh of the values.

An input is a design's part `a` plus a noise sample's part `e`. The kernel then splits into factors, so every design
at every sample costs one matrix product. That is what a general library cannot offer, and the search lives on it.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from robustlab._checks import Array

# Each hyperparameter's least, first and greatest value, for standardised inputs and values.
_LENGTH = (0.15, 4.0, 1e3)
_TREND = (1e-2, 1.0, 1e2)
_NUGGET = (1e-10, 1e-6, 1.0)  # a solver's own noise, and whatever is too rough to follow
_FAR_NUGGET = (1e-12, 1e-5, 1.0)  # more of it far from the limit, where only the sign matters
_KNEE = (0.1, 3.0, 1e3)  # where the asinh turns from linear to logarithmic
_LENGTH_PRIOR = 1.5  # the standard deviation of a length's logarithm
_FIRST_STEPS, _LATER_STEPS = 40, 12
_LOG_RANGE = 300.0  # keeps the kernel's factors clear of overflow, and of slow subnormal numbers


class GaussianProcess:
    """Fitted by maximum likelihood, from where `earlier` ended. Predictions are of `warp(values)`."""

    def __init__(
        self, points: Array, values: Array, earlier: "GaussianProcess | None" = None, tune: bool = True
    ) -> None:
        self.values = values
        self._unit = np.where(np.ptp(points, axis=0) > 0, points.std(axis=0), 1.0)
        self._middle, self._points = points.mean(axis=0), points
        self._size = float(np.median(abs(values[values != 0]))) if values.any() else 1.0
        self._trend_unit = self._unit * np.sqrt(len(self._unit))
        self._linear = self._trend_inputs(points) @ self._trend_inputs(points).T
        self._far = np.arcsinh(values / self._size) ** 4
        low, first, high = np.log([*[_LENGTH] * len(self._unit), _TREND, _NUGGET, _FAR_NUGGET, _KNEE]).T
        units = np.log([*self._unit, 1, 1, 1, self._size])
        starts = [first] if earlier is None else [first, np.clip(earlier._absolute - units, low, high)]
        logs = starts[-1]
        if tune or earlier is None:
            logs = min(starts, key=self._fit)
            options = {"maxfun": _FIRST_STEPS if logs is first else _LATER_STEPS, "ftol": 1e-4}
            logs = minimize(self._fit_and_slope, logs, jac=True, bounds=np.c_[low, high], options=options).x
        self._absolute: Array = logs + units
        self._fit(logs)
        self._whiten = lapack.dtrtri(self._factor, lower=True)[0]

    def miss(self, point: Array, n: int) -> float:
        """The root mean square by which the `n` runs nearest to `point` differ from what the other runs predict."""
        nearest = np.argsort(cdist(point / self._lengths, self._points / self._lengths)[0], kind="stable")[:n]
        return float(np.sqrt(np.mean((self._weights / (self._whiten**2).sum(axis=0))[nearest] ** 2)))

    def warp(self, values: Array) -> Array:
        """Unchanged near 0, and compressed far from it."""
        return self._knee * np.arcsinh(values / self._knee)

    def unwarp(self, warped: Array) -> Array:
        return self._knee * np.sinh(np.clip(warped / self._knee, -_LOG_RANGE, _LOG_RANGE))

    def covariance(self, points: Array) -> Array:
        """The posterior covariance of runs at `points`."""
        explained = self._whiten @ self._kernel(self._points, points)
        prior = self._kernel(points, points) + self._nugget * np.eye(len(points))
        return self._variance * (prior - explained.T @ explained)

    def _trend_inputs(self, points: Array) -> Array:
        return np.hstack([np.ones((len(points), 1)), (points - self._middle) / self._trend_unit])

    def _bump(self, p: Array, q: Array) -> Array:
        return _exp(-cdist(p / self._lengths, q / self._lengths, "sqeuclidean") / 2)

    def _kernel(self, p: Array, q: Array) -> Array:
        return self._bump(p, q) + self._trend * self._trend_inputs(p) @ self._trend_inputs(q).T

    def _fit(self, logs: Array) -> float:
        """Adopt these hyperparameters, and return minus their log posterior, with the variance profiled out."""
        n, (self._trend, self._nugget, self._far_nugget, knee) = len(self.values), np.exp(logs[-4:])
        self._lengths, self._knee = np.exp(logs[:-4]) * self._unit, knee * self._size
        self._bumps, warped = self._bump(self._points, self._points), self.warp(self.values)
        matrix = self._bumps + self._trend * self._linear
        matrix.flat[:: n + 1] += self._nugget + self._far_nugget * self._far + 1e-14 * n * matrix.diagonal()
        self._factor, self._mean = lapack.dpotrf(matrix, lower=True)[0], warped.mean()
        self._weights = lapack.dpotrs(self._factor, warped - self._mean, lower=True)[0]
        self._variance = max((warped - self._mean) @ self._weights / n, (1e-12 * self._size) ** 2)
        prior = (((logs[:-4] - np.log(_LENGTH[1])) / _LENGTH_PRIOR) ** 2).sum()
        loss = n * np.log(self._variance / self._size**2) + np.log1p((self.values / self._knee) ** 2).sum() + prior
        return loss / 2 + np.log(self._factor.diagonal()).sum()

    def _fit_and_slope(self, logs: Array) -> tuple[float, Array]:
        loss = self._fit(logs)
        inverse = lapack.dpotri(self._factor, lower=True)[0]
        pull = inverse + np.tril(inverse, -1).T - np.outer(self._weights, self._weights / self._variance)
        scaled, bumps = (self._points - self._middle) / self._lengths, pull * self._bumps
        by_length = bumps.sum(axis=1) @ scaled**2 - (scaled * (bumps @ scaled)).sum(axis=0)
        by_length += (logs[:-4] - np.log(_LENGTH[1])) / _LENGTH_PRIOR**2
        by_nuggets = [self._nugget * pull.trace() / 2, self._far_nugget * pull.diagonal() @ self._far / 2]
        stretch = 1 + (self.values / self._knee) ** 2
        moved = self.warp(self.values) - self.values / np.sqrt(stretch)
        by_knee = self._weights @ (moved - moved.mean()) / self._variance - (1 - 1 / stretch).sum()
        return loss, np.r_[by_length, self._trend * np.vdot(pull, self._linear) / 2, by_nuggets, by_knee]


class Section:
    """A process at `a + e`, for fixed rows `e` and any rows `a`. It is most accurate where both are small."""

    def __init__(self, process: GaussianProcess, e: Array, shares: Array | None = None) -> None:
        self._process = process
        self._known, self._scaled = process._points / process._lengths, e / process._lengths
        exponents = self._known @ self._scaled.T - (self._scaled**2).sum(axis=1) / 2
        self._peaks = exponents.max(axis=1)
        self._by_noise = _exp(exponents - self._peaks[:, None])
        self._basis = process._trend * process._trend_inputs(process._points)
        self._slopes = process._weights @ self._basis
        self._offsets = process._mean + process._trend_inputs(e) @ self._slopes
        if shares is not None:
            self._shares = shares
            self._prior, self._mean_inputs = shares @ process._bump(e, e) @ shares, shares @ process._trend_inputs(e)

    def mean(self, a: Array) -> Array:
        """Of shape (rows of a, rows of e)."""
        by_design, by_both = self._factors(a)
        trend = a @ (self._slopes[1:] / self._process._trend_unit)
        return (by_design * self._process._weights) @ self._by_noise * by_both + self._offsets + trend[:, None]

    def doubt(self, a: Array) -> Array:
        """For each row of `a`, the posterior standard deviation of the average over `e` with weights `shares`."""
        process, (by_design, by_both) = self._process, self._factors(a)
        inputs = np.tile(self._mean_inputs, (len(a), 1))
        inputs[:, 1:] += a / process._trend_unit
        kernel = by_design * ((by_both * self._shares) @ self._by_noise.T) + inputs @ self._basis.T
        prior = self._prior + process._trend * (inputs**2).sum(axis=1)
        return np.sqrt(process._variance * np.maximum(prior - ((kernel @ process._whiten.T) ** 2).sum(axis=1), 0))

    def _factors(self, a: Array) -> tuple[Array, Array | float]:
        scaled = a / self._process._lengths
        shared = scaled @ self._scaled.T  # 0 unless design and noise move the same input
        return _exp(self._peaks - cdist(scaled, self._known, "sqeuclidean") / 2), _exp(-shared) if shared.any() else 1.0


def _exp(exponents: Array) -> Array:
    return np.exp(exponents.clip(-_LOG_RANGE, _LOG_RANGE))
