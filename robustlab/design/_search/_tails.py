"""Seeing the tail of an output with few samples, and reading it smoothly enough for a local solver.

Levels are given as z = ndtri(probability). Arrays of values have their samples on the last axis.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from robustlab._checks import Array
from robustlab.uncertainty import Noise, Sample
from robustlab.uncertainty._quantiles import sort_weighted
from robustlab.uncertainty._samplers import sobol_cube


@dataclass(frozen=True, eq=False, kw_only=True)
class TailSample(Sample):
    normals: Array
    """The independent standard normal variables behind `points`."""


def tail_sample(noise: Noise, n: int, z: float, rng: np.random.Generator) -> TailSample:
    """Sobol points, spread wider than the noise so that more of them reach level `z`, and weighted to undo that.

    No input goes much further out than `z`, so the model meets no value that a large check would not show it.
    """
    widening = _widening(noise, z)
    cut = ndtr(-max(4.0, abs(z) + 1.75) / widening)
    normals = widening * ndtri(cut + (1 - 2 * cut) * sobol_cube(n, noise.dim, rng))
    log_weights = (normals**2).sum(axis=1) * (widening**-2 - 1) / 2
    weights = np.exp(log_weights - log_weights.max())
    return TailSample(noise._from_normal(normals), weights / weights.sum(), normals=normals)


def least_size(noise: Noise, z: float) -> int:
    """The size at which about three points of a `tail_sample` lie beyond level `z`."""
    return max(16, 2 * power_of_two(2.5 / ndtr(-abs(z) / _widening(noise, z))))


def _widening(noise: Noise, z: float) -> float:
    """The best widening for a flat failure boundary at distance `z`. Measured data have no tail to reach."""
    return 1.0 if noise._rows is not None else math.sqrt(1 + z * z / noise.dim)


def power_of_two(n: float) -> int:
    """The largest power of 2 that is at most `n`, and at least 1."""
    return 2 ** int(math.log2(max(n, 1)))


class Tails:
    """Sorted finite values, from which quantiles are read as averages over the neighbouring ranks."""

    def __init__(self, values: Array, weights: Array, width: float | None = None) -> None:
        self._values, self._shares = sort_weighted(values, weights)
        self._edges = ndtri(np.clip(np.cumsum(self._shares, axis=-1)[..., :-1], 1e-15, 1 - 1e-15))
        self._width = width or 1.4 * len(weights) ** -0.2

    def quantile(self, z: Any) -> Array:
        """The quantile at level `z`. It is continuous in the values, and has no bias if they are normal."""
        t = np.clip((self._edges - np.asarray(z)[..., None]) / self._width, -1, 1)
        beyond = 0.5 - t * (0.75 - 0.25 * t * t)  # the share of an Epanechnikov kernel above each edge
        return self._values[..., 0] + (np.diff(self._values, axis=-1) * beyond).sum(axis=-1)

    def passing_level(self) -> Array:
        """The level of the share of values that are at most 0."""
        return ndtri(np.clip((self._shares * (self._values <= 0)).sum(axis=-1), 1e-15, 1 - 1e-15))

    def jump_at_zero(self) -> NDArray[np.bool_]:
        """Whether the gap in which the values cross 0 dwarfs the eight gaps about it, as for a pass-or-fail flag."""
        n, first = self._values.shape[-1], (self._values <= 0).sum(axis=-1, keepdims=True)
        far_below, below, above, far_above = np.moveaxis(
            np.take_along_axis(self._values, np.clip(first + [-5, -1, 0, 4], 0, n - 1), axis=-1), -1, 0
        )
        return above - below > 10 * (far_above - above + below - far_below)

    def crossing(self) -> tuple[Array, Array]:
        """The level near which the values cross 0, kept within the sample, and how much further the crossing is.

        Their sum is a reliability index that still has a slope where every sample fails, or none does.
        """
        z = np.clip(self.passing_level(), self._edges[..., 0] + self._width / 2, self._edges[..., -1] - self._width / 2)
        slope = (self.quantile(z + self._width) - self.quantile(z - self._width)) / (2 * self._width)
        return z, -self.quantile(z) / np.maximum(slope, 1e-3)


def filled(values: Array, at_least: float = -np.inf) -> Array:
    """Each +inf replaced by the largest finite value of its sample or by `at_least`, whichever is more."""
    invalid = np.isinf(values)
    if not invalid.any():
        return values
    top = np.max(values, axis=-1, where=~invalid, initial=at_least, keepdims=True)
    return np.where(invalid, np.where(np.isinf(top), 0.0, top), values)


def output_scales(outputs: Array, fallback: Array | float = 1.0) -> Array:
    """For outputs of shape (designs, samples, m): how far the noise typically moves each one.

    An output that the noise does not move gets a small share of its range over the designs, or `fallback`.
    """
    finite = np.ma.masked_invalid(outputs)
    by_noise = np.ma.median(finite.std(axis=1), axis=0).filled(0)
    size = np.ma.median(abs(finite), axis=(0, 1)).filled(0)
    by_design = finite.mean(axis=1).std(axis=0).filled(0) / 100
    return np.where(by_noise > 1e-12 * size, by_noise, np.where(by_design > 0, by_design, fallback))
