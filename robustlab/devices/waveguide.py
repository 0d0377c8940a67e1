"""A rectangular waveguide with a dispersive inlay, after Fuhrländer and Schöps.

The guide is 30 mm wide, has lossless walls and carries the TE10 mode only. An inlay of `length` fills its
cross-section, with `offset` of vacuum between each face and its matched port. `d1` and `d2` set the inlay's
permittivity and permeability. A design is `(length, offset, d1, d2)`, and a part fails if |S11| exceeds a limit at any
of `FREQUENCIES`. Lengths are in mm, frequencies in GHz, and the time factor is exp(+jωt).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import speed_of_light
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri

from robustlab._checks import Array, Seed, check_count, check_positive, check_range

__all__ = [
    "BOUNDS",
    "FREQUENCIES",
    "LIMIT_DB",
    "SIGMA",
    "START",
    "TRUNCATION",
    "draw_deviations",
    "exact_failure",
    "materials",
    "s11_db",
    "s_matrix",
]

FREQUENCIES = np.linspace(6.5, 7.5, 11)
"""Where the specification applies, in GHz."""
FREQUENCIES.flags.writeable = False
LIMIT_DB = -24.0
"""The highest |S11| that passes."""
START = (9.0, 5.0, 1.0, 1.0)
"""The design before optimisation."""
BOUNDS = {"length": (5.0, 25.0), "offset": (3.0, 15.0), "d1": (0.5, 1.5), "d2": (0.5, 1.5)}
"""The design space. The paper gives none, so this is our assumption."""
SIGMA = 0.9
"""The standard deviation of length and offset before truncation, in mm. This too is our assumption."""
TRUNCATION = 3.0
"""Length and offset stay within this many mm of their means."""

_Complex = NDArray[np.complex128]
_WIDTH = 30.0
_CUTOFF = speed_of_light / (2e6 * _WIDTH)
_SCAN = 0.05  # mm between the lengths at which the exact integral looks for a change from pass to fail


def materials(d1: ArrayLike, d2: ArrayLike, frequencies: ArrayLike = FREQUENCIES) -> tuple[_Complex, _Complex]:
    """The inlay's relative permittivity and permeability, with frequency as a new last axis.

    Each has one Debye relaxation. Above `d1 = 1` or `d2 = 2` its loss turns into gain, which no passive material has.
    """
    f, e, m = _frequencies(frequencies), _column("d1", d1), _column("d2", d2)
    return 1 + e + (1 - e) / (1 + 1j * f / 5), 1 + m + (2 - m) / (1 + 1.1j * f / 20)


def s_matrix(
    length: ArrayLike, offset: ArrayLike, d1: ArrayLike, d2: ArrayLike, frequencies: ArrayLike = FREQUENCIES
) -> _Complex:
    """The scattering matrix, of shape (..., frequencies, 2, 2), where ... is the shape the design broadcasts to.

    Both ports are normalised to the wave impedance of the empty guide.
    """
    empty, filled, mismatch = _waves(d1, d2, frequencies)
    transit = np.exp(-1j * filled * _column("length", length, least=0))
    common = np.exp(-2j * empty * _column("offset", offset)) / (1 - (mismatch * transit) ** 2)
    s11, s21 = common * mismatch * (1 - transit**2), common * transit * (1 - mismatch**2)
    return np.stack([s11, s21, s21, s11], axis=-1).reshape(*s11.shape, 2, 2)


def s11_db(length: ArrayLike, d1: ArrayLike, d2: ArrayLike, frequencies: ArrayLike = FREQUENCIES) -> Array:
    """|S11| in dB, of shape (..., frequencies). The offset only turns the phase of S11, so it is no argument."""
    _, filled, mismatch = _waves(d1, d2, frequencies)
    with np.errstate(divide="ignore"):
        return 20 * np.log10(_reflection(_column("length", length, least=0), filled, mismatch))


def draw_deviations(n: int, sigma: float = SIGMA, rng: Seed = None) -> Array:
    """`n` rows of manufacturing errors in length and offset: independent Gaussians, cut off at `TRUNCATION`."""
    tail = ndtr(-TRUNCATION / check_positive("sigma", sigma))
    return sigma * ndtri(np.random.default_rng(rng).uniform(tail, 1 - tail, (check_count("n", n), 2)))


def exact_failure(
    length: ArrayLike, d1: float, d2: float, *, sigma: float = SIGMA, limit: float = LIMIT_DB
) -> tuple[Array, Array]:
    """The failure probability at each mean `length`, and its derivative along that mean in 1/mm, without sampling.

    Only the length decides whether a part fails, so the probability is the mass of the lengths that do.
    """
    means = _column("length", length, least=TRUNCATION)
    sigma, level = check_positive("sigma", sigma), 10 ** (check_range("limit", limit, high=0) / 20)
    _, filled, mismatch = _waves(check_range("d1", d1), check_range("d2", d2), FREQUENCIES)

    def excess(lengths: ArrayLike) -> Array:
        return _reflection(np.asarray(lengths)[..., None], filled, mismatch).max(axis=-1) - level

    # One scan step of margin on either side lets a change at the very edge be seen.
    edges = _sign_changes(excess, means.min() - TRUNCATION - _SCAN, means.max() + TRUNCATION + _SCAN)
    fails = excess((edges[:-1] + edges[1:]) / 2) > 0
    z = np.clip(edges - means, -TRUNCATION, TRUNCATION) / sigma
    density = np.where(abs(edges - means) < TRUNCATION, np.exp(-(z**2) / 2) / (sigma * np.sqrt(2 * np.pi)), 0)
    mass = ndtr(TRUNCATION / sigma) - ndtr(-TRUNCATION / sigma)
    return np.minimum(np.diff(ndtr(z)) @ fails / mass, 1), -np.diff(density) @ fails / mass


def _waves(d1: ArrayLike, d2: ArrayLike, frequencies: ArrayLike) -> tuple[Array, _Complex, _Complex]:
    """The propagation constants of the empty and the filled guide in rad/mm, and the reflection at one face."""
    permittivity, permeability = materials(d1, d2, frequencies)
    free, cutoff = 2e6 * np.pi * _frequencies(frequencies) / speed_of_light, np.pi / _WIDTH
    empty, filled = np.sqrt(free**2 - cutoff**2), np.sqrt(free**2 * permittivity * permeability - cutoff**2)
    return empty, filled, (permeability * empty - filled) / (permeability * empty + filled)


def _reflection(length: Array, filled: _Complex, mismatch: _Complex) -> Array:
    """|S11| as the sum of all echoes between the two faces."""
    round_trip = np.exp(-2j * filled * length)
    return abs(mismatch * (1 - round_trip) / (1 - mismatch**2 * round_trip))


def _sign_changes(excess: Callable[[ArrayLike], Array], low: float, high: float) -> Array:
    """`low`, every root of `excess` in order, and `high`."""
    grid = np.linspace(low, high, int((high - low) / _SCAN) + 2)
    values = excess(grid)
    # A peak or dip that comes close to 0 may hide a pair of roots between two grid points, so its tip joins the grid.
    before, after = np.diff(values)[:-1], np.diff(values)[1:]
    close = (before * after <= 0) & (abs(values[1:-1]) < abs(before) + abs(after))
    tips = [
        minimize_scalar(
            lambda length, sign: sign * excess(length),
            bounds=(grid[i], grid[i + 2]),
            args=(np.sign(after[i] - before[i]),),
            options={"xatol": 1e-9},
        ).x
        for i in np.flatnonzero(close)
    ]
    if tips:
        grid = np.union1d(grid, tips)
        values = excess(grid)
    return np.array([low, *(brentq(excess, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(values > 0))), high])


def _column(name: str, value: ArrayLike, least: float = -np.inf) -> Array:
    """Checked numbers, with a last axis of length 1."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu" or not (np.isfinite(array) & (array >= least)).all():
        floor = f" of at least {least:g} mm" if np.isfinite(least) else ""
        raise ValueError(f"{name} must hold finite real numbers{floor}; got {value!r:.80}")
    return array[..., None].astype(float)


def _frequencies(frequencies: ArrayLike) -> Array:
    f = np.atleast_1d(_column("frequencies", frequencies)[..., 0])
    if f.ndim != 1 or (f <= _CUTOFF).any():
        raise ValueError(f"frequencies must be a list in GHz above the cut-off, {_CUTOFF:.4f}; got {frequencies!r:.80}")
    return f
