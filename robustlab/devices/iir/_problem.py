"""Filter design as a minimisation: from poles, zeros and gain, through rounding, to a cost."""

from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustlab._checks import Array, check_choice, check_count
from robustlab.devices.iir._cascade import Cascade, check_bits, haversine, quantise, stabilise
from robustlab.devices.iir._kernels import violations
from robustlab.devices.iir._scheme import ToleranceScheme

_HIGHEST_ORDER = 32


class FilterProblem:
    """The bounds and the cost of a search for a filter of `order` whose coefficients have `bits` bits.

    A design has 2 * `order` + 1 parameters: two for each pair of zeros, two for each pair of poles, and the gain.
    An odd order ends in a section with one real zero and one real pole. With `bits=None` nothing is rounded.
    Where rounding would put a pole on the unit circle, it goes one step further in, so every design is stable.

    `parametrisation="plain"` is the paper's: each pair's radius and angle, anywhere in the unit disc, and log10 of A0.
    `"log"` is ours: log10 of each pair's natural frequency and damping, within bounds drawn from the scheme, and the
    mean height of the passbands above the middle of their limits, in dB.

    The cost samples the gain at points that crowd towards the band edges, and at the design's own resonances.
    Given a `grid` of frequencies, it samples there and nowhere else.
    """

    def __init__(
        self,
        scheme: ToleranceScheme,
        order: int = 8,
        bits: int | None = 32,
        *,
        parametrisation: Literal["log", "plain"] = "log",
        grid: ArrayLike | None = None,
    ) -> None:
        if not isinstance(scheme, ToleranceScheme):
            raise TypeError(f"scheme must be a ToleranceScheme; got {scheme!r:.80}")
        if check_count("order", order) > _HIGHEST_ORDER:
            raise ValueError(f"order must be a whole number from 1 to {_HIGHEST_ORDER}; got {order!r}")
        check_choice("parametrisation", parametrisation, ("log", "plain"))
        self.scheme, self.order, self.bits = scheme, int(order), None if bits is None else check_bits(bits)
        self._log, self._guard = parametrisation == "log", grid is None
        self.bounds: Array = _log_bounds(scheme, self.order) if self._log else _plain_bounds(self.order)
        """A row (low, high) for each parameter: the zeros, then the poles, then the gain."""
        self._sample_at(_training_grid(scheme, 10 * max(self.order, 4)) if grid is None else grid)

    def cost(self, designs: ArrayLike) -> Array:
        """The sum of squared violations in dB² (5.3) for each row of `designs`, with rounded coefficients."""
        return self._measure(designs)[1][:, 1]

    def worst_db(self, designs: ArrayLike) -> Array:
        """The worst violation at the samples for each row, if it had the best overall gain. Negative is a margin."""
        return self._measure(designs)[1][:, 2:].mean(axis=1)

    def cascade(self, design: ArrayLike) -> Cascade:
        """The filter that one design stands for."""
        (coefficients,), found = self._measure(np.atleast_2d(design))
        return Cascade(coefficients[0], coefficients[1], 10 ** (found[0, 0] / 20), self.bits)

    def refine_grid(self, design: ArrayLike) -> None:
        """From now on, also sample at the peaks of this design's violation that the samples have missed."""
        frequency, over, under = self.scheme._deviations(self.cascade(design))
        _, _, above, below = self._measure(np.atleast_2d(design))[1][0]
        missed = np.maximum(np.maximum(over - above, under - below), 0)
        rise = np.diff(missed, prepend=0, append=0)
        peaks = np.flatnonzero((rise[:-1] > 0) & (rise[1:] <= 0))
        self._sample_at(np.concatenate([self.grid, frequency[peaks[np.argsort(-missed[peaks])[: self.order + 1]]]]))

    def _sample_at(self, grid: ArrayLike) -> None:
        grid = np.unique(np.asarray(grid, dtype=float))
        lower, upper = self.scheme.limits(grid)
        passing = np.isfinite(lower)
        if not (passing.any() and grid[0] >= 0 and grid[-1] <= self.scheme.fs / 2):
            raise ValueError(f"grid must lie from 0 to fs / 2 and have a point in a passband; got {grid!r:.80}")
        self.grid = grid
        weights = passing / passing.sum() * self._log
        self._middle = weights[passing] @ (lower + upper)[passing] / 2
        self._table = np.array([haversine(grid / self.scheme.fs), lower, upper, weights])

    def _measure(self, designs: ArrayLike) -> tuple[Array, Array]:
        rows = np.asarray(designs, dtype=float)
        if rows.shape[1:] != (len(self.bounds),):
            raise ValueError(f"designs must be rows of {len(self.bounds)} parameters; got shape {rows.shape}")
        roots = rows[:, :-1].reshape(len(rows), 2, self.order)
        coefficients = _from_log(roots) if self._log else _from_plain(roots)
        if self.bits is not None:
            coefficients = quantise(coefficients, self.bits)
            stabilise(coefficients[:, 1], self.bits)
        levels = rows[:, -1] + self._middle if self._log else 20 * rows[:, -1]
        return coefficients, violations(coefficients, levels, self._table, self._guard)


def _training_grid(scheme: ToleranceScheme, n: int) -> Array:
    """`n` points in each passband, 2 `n` in each stopband and `n` / 4 in each transition."""
    passbands = [band for band in scheme.bands if band.lower is not None]
    counts = {band.start: 2 * n if band.lower is None else n for band in scheme.bands}
    first_step = min(band.stop - band.start for band in passbands) / n
    pieces = []
    for start, stop in pairwise(scheme._edges):
        count, width = counts.get(start, n // 4), stop - start
        if count == 2 * n:  # from each edge that faces another band, in steps that grow
            ends = [(edge, way) for edge, way in ((start, 1), (stop, -1)) if 0 < edge < scheme.fs / 2]
            reach, offset = width / len(ends), 4 * first_step
            steps = np.geomspace(offset, offset + reach, count // len(ends)) - offset
            pieces += [np.clip(edge + way * steps, start, stop) for edge, way in ends]
        else:
            pieces.append(start + width * np.sin(np.linspace(0, np.pi / 2, count)[1:-1]) ** 2)
    return np.concatenate([scheme._edges, *pieces])


def _plain_bounds(order: int) -> Array:
    def side(radius: float) -> list[tuple[float, float]]:
        return [(0, radius), (0, 0.5)] * (order // 2) + [(-radius, radius)] * (order % 2)

    return np.array([*side(1), *side(0.9999), (-12, 0)])


def _from_plain(roots: Array) -> Array:
    """Coefficients from radii and angles (in cycles per sample), which alternate along the last axis."""
    pairs = roots.shape[-1] // 2
    radius, angle = roots[..., 0::2], roots[..., 1::2]
    coefficients = np.zeros((*radius.shape, 2))
    coefficients[..., :pairs, 0] = -2 * radius[..., :pairs] * np.cos(2 * np.pi * angle)
    coefficients[..., :pairs, 1] = radius[..., :pairs] ** 2
    coefficients[..., pairs:, 0] = -radius[..., pairs:]
    return coefficients


def _log_bounds(scheme: ToleranceScheme, order: int) -> Array:
    """Poles lie in or near the passbands, and zeros in or near the stopbands, if there are any."""
    inner = scheme._edges[1:-1] if len(scheme._edges) > 2 else np.array([0.05, 0.45]) * scheme.fs
    lowest, highest = np.log10(np.tan(np.pi * inner[[0, -1]] / scheme.fs))

    def span(stopbands: bool, beyond: float, margin: float) -> tuple[float, float]:
        bands = [band for band in scheme.bands if (band.lower is None) == stopbands] or scheme.bands
        low, high = np.log10(np.tan(np.pi * np.clip([bands[0].start, bands[-1].stop], *inner[[0, -1]]) / scheme.fs))
        at_zero, at_top = bands[0].start < inner[0], bands[-1].stop > inner[-1]
        return lowest - beyond if at_zero else low - margin, highest + beyond if at_top else high + margin

    def side(frequency: tuple[float, float], damping: tuple[float, float]) -> list[tuple[float, float]]:
        return [frequency, damping] * (order // 2) + [(lowest - 2, highest + 2)] * (order % 2)

    return np.array([*side(span(True, 2, 0), (-4, 1)), *side(span(False, 1, 0.2), (-2, 0.3)), (-3, 3)])


def _from_log(roots: Array) -> Array:
    """Coefficients by the bilinear transform of s² + 2 d w s + w², from log10 w and log10 d, which alternate.

    w is tan(pi f) for the natural frequency f. A damping d above 1 gives two real roots; a last w alone gives s + w.
    """
    pairs = roots.shape[-1] // 2
    values = 10**roots
    w, last = values[..., : 2 * pairs : 2], values[..., 2 * pairs :]
    square, width = w * w, 2 * w * values[..., 1::2]
    lead = 1 + width + square
    coefficients = np.zeros((*roots.shape[:-1], roots.shape[-1] - pairs, 2))
    coefficients[..., :pairs, 0] = 2 * (square - 1) / lead
    coefficients[..., :pairs, 1] = 1 - 2 * width / lead
    if last.size:
        coefficients[..., pairs:, 0] = (last - 1) / (last + 1)
    return coefficients


def to_log(roots: NDArray[np.complex128]) -> Array:
    """The log parameters of zeros or poles in the s-plane of `_from_log`. Conjugates must both be there."""
    upper, real = roots[roots.imag > 1e-12], np.sort(np.maximum(-roots[np.abs(roots.imag) <= 1e-12].real, 1e-9))
    half = len(real) // 2
    slow, fast = real[:half], real[::-1][:half]
    w = np.concatenate([np.abs(upper), np.sqrt(slow * fast)])
    damping = np.maximum(np.concatenate([-upper.real, (slow + fast) / 2]) / w, 1e-9)
    return np.log10(np.concatenate([np.column_stack([w, damping]).ravel(), real[half : len(real) - half]]))
