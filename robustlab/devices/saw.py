"""The resonator SAW filter of Tagawa (2018), as a coupling-of-modes model of our own.

Along the wave's path: reflector, transmitter, gap, receiver, gap, transmitter, reflector. Both transmitters are
on port 1 and the receiver is on port 2, each 50 ohm. The material constants are assumed, not calibrated.

A design `x` has the nine variables of `BOUNDS`. A process error `xi` has three: the relative error of the
thickness, and the errors of the two metallisation ratios. Either may be one vector or many rows.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from robustlab._checks import Array
from robustlab.devices import _saw_kernel

__all__ = ["BOUNDS", "REFERENCE_DB", "REFERENCE_MHZ", "REFERENCE_WEIGHTS", "error", "gain_db", "s_matrix", "strips"]

BOUNDS: dict[str, tuple[float, ...]] = {
    "thickness": (0.25, 0.35),  # of the electrodes, um
    "idt_ratio": (0.45, 0.55),  # the metallised share of a transducer's pitch
    "reflector_ratio": (0.45, 0.55),
    "pitch_ratio": (1.0, 1.1),  # the reflectors' pitch over the transducers'
    "gap": (1.0, 1.1),  # between transmitter and receiver, um
    "aperture": (250.0, 350.0),  # the fingers' overlap, um
    "reflector_strips": (50.0, 200.0, 5.0),
    "receiver_pairs": (10.5, 30.5, 1.0),
    "transmitter_pairs": (10.0, 30.0, 0.5),
}
"""Table 2 of the paper, as `(low, high)` or `(low, high, step)`."""

# The paper's reference points are not published. These are ours.
REFERENCE_MHZ = np.array([950.0, 980.0, 992.0, 1004.0, 1060.0])
REFERENCE_DB = np.array([-25.0, -0.55, -0.55, -0.55, -25.0])
REFERENCE_WEIGHTS = np.array([0.02, 1.0, 1.0, 1.0, 0.02])


def s_matrix(x: ArrayLike, xi: ArrayLike, frequencies: ArrayLike, *, lossless: bool = False) -> NDArray[np.complex128]:
    """The S-matrix (25) at each frequency in MHz, of shape (..., frequencies, 2, 2).

    `lossless` drops damping and finger resistance. Sound still escapes past the reflectors outside their stop band.
    """
    return _scatter(x, xi, _checked_frequencies(frequencies), 0.0 if lossless else 1.0)[..., [[0, 1], [1, 2]]]


def gain_db(x: ArrayLike, xi: ArrayLike, frequencies: ArrayLike) -> Array:
    """L = 20 log10 |s21| (26) at each frequency in MHz, of shape (..., frequencies)."""
    return _decibels(_scatter(x, xi, _checked_frequencies(frequencies), 1.0))


def error(x: ArrayLike, xi: ArrayLike) -> Array:
    """The weighted squared distance (27) of the response from the reference points, in dB^2. Small is good."""
    return ((_decibels(_scatter(x, xi, REFERENCE_MHZ, 1.0)) - REFERENCE_DB) ** 2 * REFERENCE_WEIGHTS).sum(axis=-1)


def strips(x: ArrayLike) -> np.ndarray:
    """A record for each metal strip: its `part`, `centre` and `width` in um, and its `polarity` (0 if shorted)."""
    design = np.asarray(x, dtype=float)
    if design.ndim != 1:
        raise ValueError(f"x must be one design of 9 numbers; got shape {design.shape}")
    error(design, np.zeros(3))  # refuses a design that is no filter
    _, ratio, mirror_ratio, pitch_ratio, gap, _, n_strips, pairs_r, pairs_t = design
    pitch = _saw_kernel.PITCH
    cells = np.arange(2 * pairs_r)
    rows = [("receiver", (k + 0.5 - pairs_r) * pitch, ratio * pitch, (-1) ** int(k)) for k in cells]
    start = pairs_r * pitch + gap
    for part, count, period, share, polarity in [
        ("transmitter", 2 * pairs_t, pitch, ratio, 1),
        ("reflector", n_strips, pitch_ratio * pitch, mirror_ratio, 0),
    ]:
        for k in range(int(count)):
            centre = start + (k + 0.5) * period
            rows += [(part, side * centre, share * period, polarity * (-1) ** k) for side in (-1, 1)]
        start += count * period
    table = np.array(rows, dtype=[("part", "U11"), ("centre", float), ("width", float), ("polarity", int)])
    return np.sort(table, order="centre")


def _scatter(x: ArrayLike, xi: ArrayLike, frequencies: Array, loss: float) -> NDArray[np.complex128]:
    x, xi = np.asarray(x, dtype=float), np.asarray(xi, dtype=float)
    if x.shape[-1:] != (9,) or xi.shape[-1:] != (3,):
        raise ValueError(f"x must have 9 numbers a row and xi must have 3; got shapes {x.shape} and {xi.shape}")
    shape = x.shape[:-1]
    if shape != xi.shape[:-1]:
        shape = np.broadcast_shapes(shape, xi.shape[:-1])
        x, xi = np.broadcast_to(x, (*shape, 9)), np.broadcast_to(xi, (*shape, 3))
    x, xi = x.reshape(-1, 9).copy(), xi.reshape(-1, 3).copy()  # one memory layout, so one compilation
    out = np.empty((len(x), len(frequencies), 3), dtype=complex)
    if (bad := _saw_kernel.scatter(x, xi, frequencies, loss, out)) >= 0:
        raise ValueError(
            f"x = {x[bad].tolist()} with xi = {xi[bad].tolist()} is no filter: lengths must be above 0, metallisation "
            "ratios between 0 and 1, reflector_strips whole, receiver_pairs a whole number and a half, and "
            "transmitter_pairs a multiple of a half"
        )
    return out.reshape(*shape, len(frequencies), 3)


def _decibels(parameters: NDArray[np.complex128]) -> Array:
    s21 = parameters[..., 1]
    return 10 * np.log10(s21.real**2 + s21.imag**2)


def _checked_frequencies(frequencies: ArrayLike) -> Array:
    values = np.array(frequencies, dtype=float, ndmin=1)
    if values.ndim != 1 or not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"frequencies must be a list of finite values above 0, in MHz; got {frequencies!r:.80}")
    return values
