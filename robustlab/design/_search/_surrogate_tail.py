"""What Gaussian processes predict for one chance constraint, read on a sample that reaches into its tail."""

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from robustlab._checks import Array
from robustlab.design._search._gaussian_process import GaussianProcess, Section
from robustlab.design._search._surrogate_fit import INVALID, Inputs
from robustlab.uncertainty import Noise, sobol_cube

_DRAWN = 8  # samples for each that is kept
_MOST_SHIFTS = 8
_CRITICAL_POINTS, _CRITICAL_WIDTH = 24, 0.2
_LEAST_SPREAD = 3e-3  # of a column's spread over the runs: the unit for one that the noise does not move
_SMOOTHING = 0.3  # a quantile is averaged over this share of its tail probability, either way


class Tail:
    """The largest of some processes at reliability index `index`. A design is given as `a`, its inputs less those of
    the design that the sample is made for.

    Half of the `size` samples are spread wide. The rest lie about the most probable failure of each process.
    Values are in `units` of how far the noise moves each process; with `alike`, all in those of the highest.
    """

    def __init__(
        self,
        processes: dict[int, GaussianProcess],
        noise: Noise,
        inputs: Inputs,
        index: float,
        size: int,
        rng: np.random.Generator,
        alike: bool,
    ) -> None:
        self.processes, self.index, self.real = list(processes.values()), index, np.array(list(processes)) != INVALID
        self.keys, normals = list(processes), ndtri(sobol_cube(size * _DRAWN // 2, noise.dim, rng))

        def predicted(z: Array) -> Array:
            e = inputs.noise(noise.from_normal(z))
            return np.array([Section(process, e).mean(0 * e[:1])[0] for process in self.processes])

        few = normals[: max(len(normals) // 8, 8 * noise.dim)]
        values = predicted(few)
        least = [_LEAST_SPREAD * (process.warp(process.values).std() or 1.0) for process in self.processes]
        self.units: Array = np.maximum(values.std(axis=1), least)
        if alike and self.real.any():
            self.units[self.real] = self.units[self.real][
                (values.mean(axis=1) + index * self.units)[self.real].argmax()
            ]
        closest = np.argsort(-values.mean(axis=1) / self.units, kind="stable")[:_MOST_SHIFTS]
        slopes: np.ndarray = np.linalg.lstsq(np.c_[few, np.ones(len(few))], values[closest].T)[0][:-1].T
        z, weights = _importance_sample(normals, slopes, index)
        order = np.argsort(-(predicted(z) / self.units[:, None]).max(axis=0), kind="stable")
        rows, self.weights = _thinned(weights[order], ndtr(-index), size)
        self.xi = noise.from_normal(z[order[rows]])
        self.e = inputs.noise(self.xi)
        self._sections = [Section(process, self.e) for process in self.processes]
        critical = zip(self.processes, *self.critical(0 * self.e[:1]), strict=True)
        self._critical = [Section(process, self.e[rows], shares) for process, rows, shares in critical]

    def values(self, a: Array) -> Array:
        """Of shape (processes, designs, samples)."""
        return np.array([section.mean(a) / unit for section, unit in zip(self._sections, self.units, strict=True)])

    def doubts(self, a: Array) -> Array:
        """The standard deviation of each process's own quantile, of shape (processes, designs)."""
        return np.array([section.doubt(a) for section in self._critical]) / self.units[:, None]

    def margin(self, a: Array, caution: float) -> Array:
        """Each design's quantile, with `caution` standard deviations added. Invalid regions are not explored."""
        added = (self.real * caution)[:, None, None] * self.doubts(a)[..., None] if caution else 0.0
        return self.quantile((self.values(a) + added).max(axis=0))

    def largest(self, a: Array) -> Array:
        """The largest excess of one design on each sample, in the model's own units."""
        values = self.values(a)[:, 0] * self.units[:, None]
        excess = [process.unwarp(row) for process, row in zip(self.processes, values, strict=True)]
        return np.where(self.real[:, None], excess, np.where(values > 0, 1e300, -1e300)).max(axis=0)

    def quantile(self, values: Array) -> Array:
        """Along the last axis. It is continuous in the values."""
        order, tail = np.argsort(-values, axis=-1), ndtr(-self.index)
        above = (self.weights[order].cumsum(axis=-1) - tail) / (2 * _SMOOTHING * min(tail, 1 - tail))
        shares = np.diff(above.clip(-0.5, 0.5), axis=-1, prepend=-0.5)
        return (shares * np.take_along_axis(values, order, axis=-1)).sum(axis=-1)

    def critical(self, a: Array) -> tuple[np.ndarray, Array]:
        """For each process, the samples that decide its own quantile at one design, and the share of each."""
        values = self.values(a)[:, 0]
        logs = np.log(self.weights + 1e-300) - ((values - self.quantile(values)[:, None]) / _CRITICAL_WIDTH) ** 2 / 2
        rows = np.argsort(-logs, axis=1, kind="stable")[:, :_CRITICAL_POINTS]
        return rows, softmax(np.take_along_axis(logs, rows, axis=1), axis=1)

    def relevance(self, a: Array, constraint: bool) -> Array:
        """From 0 to 1, how likely each process is to decide the quantile at one design, or to break the constraint."""
        own = self.quantile(self.values(a)[:, 0])
        widths = np.hypot(self.doubts(a)[:, 0], 0.5 if len(own) > 1 else 0.1)
        return np.exp(-((np.maximum((0 if constraint else own.max()) - own, 0) / widths) ** 2) / 2) + 1e-9


def _importance_sample(normals: Array, slopes: Array, index: float) -> tuple[Array, Array]:
    """Standard normal points and their weights: `normals` widened, and a share of them moved along each slope."""
    n, dim = normals.shape
    widening, each = np.sqrt(1 + index**2 / dim), n // 2 ** (len(slopes) - 1).bit_length()
    axes = [np.linalg.qr(np.c_[slope, np.eye(dim)])[0] for slope in slopes]  # Sobol's best axis goes along the slope
    shifts = np.array([index * np.copysign(1, q[:, 0] @ s) * q[:, 0] for q, s in zip(axes, slopes, strict=True)])
    z = np.vstack([widening * normals, *(s + normals[:each] @ q.T for s, q in zip(shifts, axes, strict=True))])
    wide = np.log(n) - dim * np.log(widening) + (z**2).sum(axis=1) * (1 - widening**-2) / 2
    weights = np.exp(-np.logaddexp.reduce(np.c_[wide, np.log(each) + z @ shifts.T - index**2 / 2], axis=1))
    return z, weights if index > 2 else weights / weights.sum()  # far out, the sum's own error would only add


def _thinned(weights: Array, tail: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `size` of some ranked samples, each with the weight of its neighbours. They are densest at `tail`."""
    above = weights.cumsum()
    place = above / (above + tail) + np.arange(len(weights)) / len(weights)
    merged = np.bincount((place * size / 2).astype(int), weights)
    merged = merged[merged > 0]
    return above.searchsorted(merged.cumsum() - merged / 2).clip(max=len(weights) - 1), merged


def most_telling(tails: list[Tail], relevance: list[Array], a: Array, n: int) -> Array:
    """The `n` noise samples at which runs of one design would most narrow the quantiles that are relevant to it."""
    least, start, wanted = 0.01 * max(map(max, relevance)), 0, []
    for tail, weights in zip(tails, relevance, strict=True):
        parts = zip(tail.processes, tail.units, weights, *tail.critical(a), strict=True)
        wanted += [(p, unit, start + rows, w * shares) for p, unit, w, rows, shares in parts if w >= least]
        start += len(tail.e)
    pool = np.unique([rows for _, _, rows, _ in wanted])
    points = a + np.vstack([tail.e for tail in tails])[pool]
    covariances = np.array([process.covariance(points) / unit**2 for process, unit, _, _ in wanted])
    averages = np.array([np.bincount(pool.searchsorted(rows), shares, len(pool)) for _, _, rows, shares in wanted])
    picks: list[int] = []
    for _ in range(n):
        variances = np.maximum(np.einsum("kii->ki", covariances), 1e-12)
        gains = (np.einsum("ki,kij->kj", averages, covariances) ** 2 / variances).sum(axis=0)
        gains[picks] = -1
        picks.append(pick := int(gains.argmax()))
        known = covariances[:, pick] / np.sqrt(variances[:, pick, None])
        covariances -= known[:, :, None] * known[:, None, :]
    return np.vstack([tail.xi for tail in tails])[pool[picks]]
