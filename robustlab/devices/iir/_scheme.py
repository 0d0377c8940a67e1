"""Tolerance schemes: the limits on a filter's gain, and the verdict on a filter."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robustlab._checks import Array, check_positive, check_range, real_array
from robustlab.devices.iir._cascade import Cascade

Limit = float | Callable[[Array], ArrayLike] | None
_DENSE = 2000  # points in each band, and again in each of its two flanks
_AROUND_ROOT = np.sinh(np.linspace(-5, 5, 201))  # in half-widths of the resonance


class Band(NamedTuple):
    start: float
    stop: float
    lower: Limit
    upper: Limit

    def limits(self, frequency: Array) -> Array:
        """The lower and the upper limit, as two rows. A missing one is infinite."""
        rows = np.empty((2, len(frequency)))
        for row, limit, missing in zip(rows, (self.lower, self.upper), (-np.inf, np.inf), strict=True):
            if callable(limit):
                values = real_array(limit(frequency.copy()), "a limit", "a gain in dB for each frequency")
                if values.shape not in ((), row.shape) or not np.isfinite(values).all():
                    raise ValueError(f"a limit must return a finite gain in dB for each frequency; got {values!r:.80}")
                row[:] = values
            else:
                row[:] = missing if limit is None else limit
        return rows


@dataclass(frozen=True)
class Verdict:
    """How a filter stands against a tolerance scheme, on a dense grid that holds its resonances."""

    meets: bool
    """Whether it is stable, and nowhere further outside the limits than the scheme's `slack_db`."""
    stable: bool
    worst_db: float
    """The furthest that the gain lies outside the limits. A negative value is the margin that is left."""
    worst_frequency: float
    per_band_db: tuple[float, ...]
    """The same as `worst_db`, for each of the scheme's bands."""


class ToleranceScheme:
    """Limits on a filter's gain. Each of `bands` is `(start, stop, lower_db, upper_db)`, in ascending order.

    Frequencies are in the unit of the sampling rate `fs`. A limit is a number or a function of an array of
    frequencies; a stopband has None as its lower limit. Outside the bands the gain must stay under the highest upper
    limit, so that no resonance can hide in a transition. A filter still meets the scheme if it strays outside by
    `slack_db`, which is needed where the two limits coincide.

    A low-pass filter with 0.5 dB of ripple: `ToleranceScheme([(0, 0.1, -0.5, 0), (0.15, 0.5, None, -60)])`.
    """

    def __init__(self, bands: Iterable[Sequence[Any]], *, fs: float = 1.0, slack_db: float = 0.0) -> None:
        self.fs = check_positive("fs", fs)
        self.slack_db = check_range("slack_db", slack_db, 0)
        if not np.iterable(bands) or isinstance(bands, str):
            raise TypeError(f"bands must be a list of (start, stop, lower_db, upper_db); got {bands!r}")
        self.bands = tuple(_read_band(f"bands[{k}]", band, self.fs) for k, band in enumerate(bands))
        for before, after in pairwise(self.bands):
            if after.start < before.stop:
                raise ValueError(f"bands must ascend without overlap; got {before[:2]} and then {after[:2]}")
        if all(band.lower is None for band in self.bands):
            raise ValueError("bands must include a passband, which is one with a lower limit; got none")
        self._ceiling = max(band.limits(np.linspace(*band[:2], _DENSE))[1].max() for band in self.bands)
        self._edges = np.unique([0, *(edge for band in self.bands for edge in band[:2]), self.fs / 2])
        for edge, lower, upper in zip(self._edges, *self.limits(self._edges), strict=True):
            if lower > upper + 1e-9:
                raise ValueError(
                    f"bands need a gap between them where their limits disagree; got a gain of at least {lower:g} dB "
                    f"and at most {upper:g} dB at frequency {edge:g}"
                )

    def __repr__(self) -> str:
        return f"ToleranceScheme({[tuple(band) for band in self.bands]}, fs={self.fs:g}, slack_db={self.slack_db:g})"

    def limits(self, frequency: ArrayLike) -> tuple[Array, Array]:
        """The lower limit (-inf where there is none) and the upper one, in dB. At a shared edge both bands apply."""
        frequency = np.array(frequency, dtype=float, ndmin=1)
        lower, upper = np.full(frequency.shape, -np.inf), np.full(frequency.shape, np.nan)
        for band in self.bands:
            inside = (band.start <= frequency) & (frequency <= band.stop)
            low, high = band.limits(frequency[inside])
            lower[inside], upper[inside] = np.maximum(lower[inside], low), np.fmin(upper[inside], high)
        return lower, np.where(np.isnan(upper), self._ceiling, upper)

    def judge(self, cascade: Cascade) -> Verdict:
        """The verdict on a filter, from a grid far denser than any that a search is trained on."""
        frequency, over, under = self._deviations(cascade)
        outside = np.maximum(over, under)
        worst = outside.argmax()
        return Verdict(
            meets=cascade.stable and bool(outside[worst] <= self.slack_db),
            stable=cascade.stable,
            worst_db=float(outside[worst]),
            worst_frequency=float(frequency[worst]),
            per_band_db=tuple(_worst_in(band, frequency, cascade, self.fs) for band in self.bands),
        )

    def refit_gain(self, cascade: Cascade) -> Cascade:
        """The same filter, if it is stable, with the overall gain that makes its worst violation least."""
        if not cascade.stable:
            return cascade
        _, over, under = self._deviations(cascade)
        return replace(cascade, gain=cascade.gain * 10 ** ((under.max() - over.max()) / 40))

    def _deviations(self, cascade: Cascade) -> tuple[Array, Array, Array]:
        """The dense grid, and how far the gain lies above the upper limit and below the lower one."""
        flank = np.geomspace(1e-5, 1, _DENSE)
        shares = np.concatenate([np.linspace(0, 1, _DENSE), flank, 1 - flank])
        even = [start + shares * (stop - start) for start, stop in pairwise(self._edges)]
        roots = np.concatenate([cascade.poles, cascade.zeros])[:, None]
        resonances = (np.abs(np.angle(roots)) + np.abs(1 - np.abs(roots)) * _AROUND_ROOT) * self.fs / (2 * np.pi)
        frequency = np.unique(np.clip(np.concatenate([self._edges, *even, *resonances]), 0, self.fs / 2))
        gain = cascade.gain_db(frequency, self.fs)
        lower, upper = self.limits(frequency)
        return frequency, gain - upper, lower - gain


def _worst_in(band: Band, frequency: Array, cascade: Cascade, fs: float) -> float:
    inside = frequency[(band.start <= frequency) & (frequency <= band.stop)]
    gain, (lower, upper) = cascade.gain_db(inside, fs), band.limits(inside)
    return float(np.maximum(gain - upper, lower - gain).max())


def _read_band(name: str, entry: Any, fs: float) -> Band:
    if not np.iterable(entry) or len(entry := tuple(entry)) != 4:
        raise ValueError(f"{name} must be (start, stop, lower_db, upper_db); got {entry!r}")
    start, stop = (check_range(f"an edge of {name}, with fs={fs:g},", edge, 0, fs / 2) for edge in entry[:2])
    if start >= stop:
        raise ValueError(f"{name} must have start < stop; got start {start:g} and stop {stop:g}")
    lower, upper = entry[2:]
    if not callable(lower):
        lower = None if lower is None or lower == -np.inf else check_range(f"lower_db of {name}", lower, -300, 300)
    band = Band(start, stop, lower, upper if callable(upper) else check_range(f"upper_db of {name}", upper, -300, 300))
    low, high = band.limits(np.linspace(start, stop, _DENSE))
    if (low > high).any():
        k = np.argmax(low - high)
        raise ValueError(f"{name} must have lower_db <= upper_db; got {low[k]:g} and {high[k]:g}")
    return band


def gaussian_scheme(edge: float = 0.0046, depth_db: float = 57.0, *, slack_db: float = 0.1) -> ToleranceScheme:
    """A Gaussian that falls from 0 dB to -`depth_db` at `edge` cycles per sample, and a stopband at that level.

    The defaults are our reading of Storn (2007), section 5. The paper gives no `slack_db`.
    """
    if not check_positive("edge", edge) < 0.5:
        raise ValueError(f"edge must lie strictly between 0 and 0.5 cycles per sample; got {edge!r}")
    check_positive("depth_db", depth_db)

    def gaussian(frequency: Array) -> Array:
        return -depth_db * (frequency / edge) ** 2

    return ToleranceScheme([(0, edge, gaussian, gaussian), (edge, 0.5, None, -depth_db)], slack_db=slack_db)
