"""Seeing the tail of an output with few samples, and reading it smoothly enough for a local search.

Levels are given as z = ndtri(probability). Arrays of values have their samples on the last axis.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from robustlab._checks import Array
from robustlab.uncertainty import Noise, sobol_cube

_LARGEST = 1e100  # leaves room to square
_LEAST_SLOPE = 1e-3  # of a margin against z, where 1 is usual
_TOO_FEW = 12  # points; with fewer, that usual slope is a better guess than their own


class TailSample(NamedTuple):
    points: Array
    weights: Array
    normals: Array
    """The independent standard normal variables behind `points`."""

    def first(self, n: int) -> "TailSample":
        """A power of 2 of the first Sobol points is a balanced sample too."""
        return TailSample(self.points[:n], self.weights[:n] / self.weights[:n].sum(), self.normals[:n])


def tail_sample(noise: Noise, n: int, z: float, rng: np.random.Generator) -> TailSample:
    """Sobol points, spread wider than the noise so that more of them reach level `z`, and weighted to undo that.

    No input goes much further out than `z`, so the model meets no value that a large check would not show it.
    """
    widening = _widening(noise, z)
    cut = ndtr(-max(4.0, abs(z) + 1.75) / widening)
    normals = widening * ndtri(cut + (1 - 2 * cut) * sobol_cube(n, noise.dim, rng))
    log_weights = (normals**2).sum(axis=1) * (widening**-2 - 1) / 2
    weights = np.exp(log_weights - log_weights.max())
    return TailSample(noise.from_normal(normals), weights / weights.sum(), normals)


def least_size(noise: Noise, z: float) -> int:
    """The size at which about three points of a `tail_sample` lie beyond level `z`."""
    return max(16, 2 * power_of_two(2.5 / ndtr(-abs(z) / _widening(noise, z))))


def _widening(noise: Noise, z: float) -> float:
    """The best widening for a flat failure boundary at distance `z`. Measured data have no tail to reach."""
    return 1.0 if noise.n_rows else math.sqrt(1 + z * z / noise.dim)


def power_of_two(n: float) -> int:
    """The largest power of 2 that is at most `n`, and at least 1."""
    return 2 ** int(math.log2(max(n, 1)))


class Tails:
    """Finite values with weights that sum to 1. A quantile is read as an average over the ranks within `width` in z."""

    def __init__(self, values: Array, weights: Array, width: float | None = None) -> None:
        order = np.argsort(values, axis=-1)
        self._values, self._shares = np.take_along_axis(values, order, axis=-1), weights[order]
        self._edges = ndtri(np.clip(np.cumsum(self._shares, axis=-1)[..., :-1], 1e-15, 1 - 1e-15))
        self._gaps = np.diff(self._values, axis=-1)
        self._width = width or 1.4 * len(weights) ** -0.2

    def quantile(self, z: Any) -> Array:
        """The quantile at level `z`. It is continuous in the values, and has no bias if they are normal."""
        t = np.clip((self._edges - np.asarray(z)[..., None]) / self._width, -1, 1)
        beyond = 0.5 - t * (0.75 - 0.25 * t * t)  # the share of an Epanechnikov kernel above each edge
        # Summed outward from the value at z, so that huge values on either side of the kernel cost no digits.
        middle = np.take_along_axis(self._values, (t < 0).sum(axis=-1, keepdims=True), axis=-1)[..., 0]
        return middle + (self._gaps * (beyond - (t < 0))).sum(axis=-1)

    def passing_share(self) -> Array:
        return np.clip((self._shares * (self._values <= 0)).sum(axis=-1), 1e-15, 1 - 1e-15)

    def jumps_at_zero(self) -> NDArray[np.bool_]:
        """Whether the gap in which the values cross 0 dwarfs the eight gaps about it, as for a pass-or-fail flag."""
        n, first = self._values.shape[-1], (self._values <= 0).sum(axis=-1, keepdims=True)
        far_below, below, above, far_above = np.moveaxis(
            np.take_along_axis(self._values, np.clip(first + [-5, -1, 0, 4], 0, n - 1), axis=-1), -1, 0
        )
        return above - below > 10 * (far_above - above + below - far_below)

    def crossing(self) -> tuple[Array, Array]:
        """The level near which the values cross 0, kept within the sample, and how much further the crossing is.

        Where every sample fails, that distance is in the values' own units: more scatter is then no merit.
        """
        share, half = self.passing_share(), self._width / 2
        z = np.clip(ndtri(share), self._edges[..., 0] + half, self._edges[..., -1] - half)
        slope = (self.quantile(z + self._width) - self.quantile(z - self._width)) / (2 * self._width)
        trust = 1 / (1 + (_TOO_FEW / self._values.shape[-1]) ** 2)
        return z, -self.quantile(z) / np.where(self._values[..., 0] > 0, 1.0, np.maximum(slope, _LEAST_SLOPE) ** trust)

    def reliability_index(self) -> Array:
        """The level at which the values cross 0. It still has a slope where every sample fails, or none does."""
        z, further = self.crossing()
        return z + np.arcsinh(further)


def filled(values: Array, *, margins: bool) -> Array:
    """Each infinity replaced by the most extreme finite value of its sample. Margins keep their side of 0."""
    finite = np.isfinite(values)
    if finite.all():
        return np.clip(values, -_LARGEST, _LARGEST)
    top = np.max(values, axis=-1, where=finite, initial=1.0 if margins else -_LARGEST, keepdims=True)
    bottom = np.min(values, axis=-1, where=finite, initial=-1.0 if margins else _LARGEST, keepdims=True)
    return np.clip(np.where(finite, values, np.where(values > 0, top, np.minimum(bottom, top))), -_LARGEST, _LARGEST)


def noise_scales(excess: Array, fallback: Array | float) -> Array:
    """For an excess of shape (designs, samples, columns): how far the noise typically moves each column.

    Medians keep heavy tails out of it. A column that the noise does not move gets a small share of its usual size.
    """
    values = np.ma.masked_invalid(excess)
    deviations = abs(values - np.ma.median(values, axis=1, keepdims=True))
    by_noise = np.ma.median(1.5 * np.ma.median(deviations, axis=1), axis=0).filled(0)
    size = np.ma.median(abs(values), axis=(0, 1)).filled(0)
    return np.where(by_noise > 1e-12 * size, by_noise, np.where(fallback, fallback, np.where(size, size / 100, 1.0)))
