"""The compiled coupling-of-modes model behind `saw`. Units: um, MHz, F, S, ohm; time factor exp(+i w t)."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from robustlab._checks import Array
from robustlab._compile import njit

# Assumed: plausible for aluminium on 36-degree YX lithium tantalate, and calibrated against no device.
PITCH = 2.0  # of the transducers, um
VELOCITY = 4200.0  # on the free surface, m/s = um MHz
COUPLING = 0.08  # K^2
PERMITTIVITY = 50 * 8.854e-18  # F/um
ATTENUATION = 0.002  # neper per wavelength
RESISTIVITY = 0.035  # ohm um
PORT = 50.0  # ohm


@njit(error_model="numpy")
def _grating(thickness: float, ratio: float, pitch: float) -> tuple[float, float]:
    """The wave's velocity under a periodic row of strips, and their reflectivity per um."""
    height = thickness / (2 * pitch)
    velocity = VELOCITY * (1 - ratio * (COUPLING / 2 + 0.3 * height + 6 * height**2))
    return velocity, -(0.35 * COUPLING + 0.8 * height) * math.sin(math.pi * ratio) / pitch


@njit(error_model="numpy")
def _section(delta: complex, kappa: float, q: complex, length: float) -> tuple[complex, complex]:
    """Reflection and transmission of the slowly varying amplitudes over a uniform section."""
    turn = cmath.exp(-1j * q * length)  # q has Im q <= 0, so this never overflows
    inverse = 1 / (q * (1 + turn * turn) + delta * (1 - turn * turn))
    return kappa * (1 - turn * turn) * inverse, 2 * q * turn * inverse


@njit(error_model="numpy")
def _detuning(f: float, velocity: float, kappa: float, pitch: float, loss: float) -> tuple[complex, complex]:
    """The detuning from the Bragg frequency, and the wavenumber of the coupled modes."""
    delta = complex(2 * math.pi * f / velocity - math.pi / pitch, -loss * ATTENUATION / (2 * pitch))
    q = cmath.sqrt(delta * delta - kappa * kappa)
    return delta, -q if q.imag > 0 else q


@njit(error_model="numpy")
def _transducer(
    delta: complex, kappa: float, q: complex, strength: float, susceptance: float, cells: float
) -> tuple[complex, complex, complex, complex]:
    """The P-matrix of a transducer: reflection P11, transmission P12, excitation P13 and admittance P33."""
    r0, t0 = _section(delta, kappa, q, cells * PITCH)
    driven = strength / (delta - kappa)
    e0 = driven * (1 - r0 - t0)
    admittance = 4 * driven * (e0 - 1j * strength * cells * PITCH) + 1j * susceptance * cells
    return -r0, t0 * (1 - 2 * (cells % 2)), -1j * e0, admittance


@njit(error_model="numpy")
def scatter(x: Array, xi: Array, frequencies: Array, loss: float, out: NDArray[np.complex128]) -> int:
    """Fill `out` (n, frequencies, 3) with s11, s21 and s22. Return the first row that is no filter, or -1."""
    for n in range(len(x)):
        thickness = x[n, 0] * (1 + xi[n, 0])  # (23)
        ratio, mirror_ratio = x[n, 1] + xi[n, 1], x[n, 2] + xi[n, 2]  # (24)
        mirror_pitch, gap, aperture = x[n, 3] * PITCH, x[n, 4], x[n, 5]
        strips, cells_r, cells_t = x[n, 6], 2 * x[n, 7], 2 * x[n, 8]
        sized = thickness > 0 and mirror_pitch > 0 and gap >= 0 and aperture > 0 and strips >= 0
        counted = strips % 1 == 0 and cells_r > 0 and cells_r % 2 == 1 and cells_t > 0 and cells_t % 1 == 0
        if not (sized and counted and 0 < ratio < 1 and 0 < mirror_ratio < 1):
            return n

        velocity, kappa = _grating(thickness, ratio, PITCH)
        mirror_velocity, mirror_kappa = _grating(thickness, mirror_ratio, mirror_pitch)
        capacitance = PERMITTIVITY * aperture * math.exp(1.435 * (ratio - 0.5))  # of a finger pair
        strength = math.sqrt(COUPLING * 1e6 * velocity / (2 * PITCH) * capacitance) / PITCH
        pair_resistance = loss * 2 / 3 * RESISTIVITY * aperture / (thickness * ratio * PITCH)
        z1, z2 = PORT + pair_resistance / cells_t, PORT + 2 * pair_resistance / cells_r
        parity = 2 * (cells_t % 2) - 1

        for k in range(len(frequencies)):
            f = frequencies[k]
            delta, q = _detuning(f, mirror_velocity, mirror_kappa, mirror_pitch, loss)
            mirror = -_section(delta, mirror_kappa, q, strips * mirror_pitch)[0]
            delta, q = _detuning(f, velocity, kappa, PITCH, loss)
            susceptance = math.pi * 1e6 * f * capacitance
            r_t, t_t, e_t, y_t = _transducer(delta, kappa, q, strength, susceptance, cells_t)
            r_r, t_r, e_r, y_r = _transducer(delta, kappa, q, strength, susceptance, cells_r)

            # The structure is its own mirror image, so one half gives the whole.
            bounce = mirror / (1 - mirror * r_t)
            delay = cmath.rect(1.0, -2 * math.pi * f * gap / VELOCITY)
            r_outer = (r_t + t_t * t_t * bounce) * delay * delay
            e_outer = e_t * (1 + parity * t_t * bounce) * delay
            cavity = 4 / (1 - (r_r + t_r) * r_outer)
            y11 = 2 * y_t - 4 * e_t * e_t * bounce - (r_r + t_r) * e_outer * e_outer * cavity
            y21 = -e_outer * e_r * cavity
            y22 = y_r - r_outer * e_r * e_r * cavity

            scale = 2 * PORT / ((1 + z1 * y11) * (1 + z2 * y22) - z1 * z2 * y21 * y21)
            out[n, k, 0] = 1 - scale * (y11 * (1 + z2 * y22) - z2 * y21 * y21)
            out[n, k, 1] = -scale * y21
            out[n, k, 2] = 1 - scale * (y22 * (1 + z1 * y11) - z1 * y21 * y21)
    return -1
