import numpy as np
import pytest
from scipy.linalg import expm

from robustlab._box import as_box
from robustlab.devices import saw

BOX = as_box(saw.BOUNDS)
EXAMPLE = [0.265, 0.5, 0.5, 1.02, 1.09, 260, 55, 25.5, 16.5]


def random_parts(n, seed):
    rng = np.random.default_rng(seed)
    return BOX.snap(BOX.sample(n, rng)), rng.normal(0, 0.01, (n, 3))


def one_cell(f, thickness, ratio, pitch, aperture):
    """A cell's reflection, transmission, excitation and admittance, by integrating the coupled equations."""
    height = thickness / (2 * pitch)
    velocity = 4200 * (1 - ratio * (0.04 + 0.3 * height + 6 * height**2))
    kappa = -(0.028 + 0.8 * height) * np.sin(np.pi * ratio) / pitch
    capacitance = 50 * 8.854e-18 * aperture * np.exp(1.435 * (ratio - 0.5))
    drive = np.sqrt(0.08e6 * velocity / (2 * pitch) * capacitance) / pitch
    delta = 2 * np.pi * f / velocity - np.pi / pitch - 0.001j / pitch
    rates = [  # of the forward wave, the backward wave, the current and the voltage
        [-delta, kappa, 0, drive],
        [-kappa, delta, 0, -drive],
        [-2 * drive, -2 * drive, 0, 1e6 * np.pi * f * capacitance / pitch],
        [0, 0, 0, 0],
    ]
    m = expm(1j * np.array(rates) * pitch)
    reflected, excited = -m[1, 0] / m[1, 1], -m[1, 3] / m[1, 1]
    return -reflected, -(m[0, 0] + m[0, 1] * reflected), -1j * excited, m[2, 1] * excited + m[2, 3]


def strip_by_strip(x, xi, f):
    """One linear system for the two waves that leave every strip, with no use of symmetry."""
    thickness, ratio = x[0] * (1 + xi[0]), x[1] + xi[1]
    strips = saw.strips(x)
    shorted = strips["polarity"] == 0
    cells = one_cell(f, thickness, ratio, 2, x[5]), one_cell(f, thickness, x[2] + xi[2], 2 * x[3], x[5])
    r, t, e, y = np.array(cells)[shorted.astype(int)].T
    pitch = np.where(shorted, 2 * x[3], 2)
    delay = np.exp(-2j * np.pi * f / 4200 * (np.diff(strips["centre"]) - (pitch[1:] + pitch[:-1]) / 2))
    volts = np.column_stack([strips["polarity"] * (strips["part"] == part) for part in ("transmitter", "receiver")])

    zero = np.zeros((len(strips),) * 2)
    arrive = np.block([[zero, np.diag(delay, -1)], [np.diag(delay, 1), zero]])
    scatter = np.block([[np.diag(r), np.diag(t)], [np.diag(t), np.diag(r)]])
    launch = np.tile(e[:, None] * volts, (2, 1))
    leaving = np.linalg.solve(np.eye(len(arrive)) - scatter @ arrive, launch)
    admittance = volts.T @ (y[:, None] * volts) - 2 * launch.T @ arrive @ leaving

    fingers = 2 / 3 * 0.035 * x[5] / (thickness * ratio * 2) / np.array([2 * x[8], x[7]])
    impedance = np.linalg.inv(admittance) + np.diag(fingers)
    return (impedance - 50 * np.eye(2)) @ np.linalg.inv(impedance + 50 * np.eye(2))


@pytest.mark.parametrize("seed", range(8))
def test_matches_a_strip_by_strip_cascade_that_is_reciprocal(seed):
    (x,), (xi,) = random_parts(1, seed)
    f = np.random.default_rng(seed).uniform(930, 1070)
    cascade = strip_by_strip(x, xi, f)
    assert cascade[0, 1] == pytest.approx(cascade[1, 0], abs=1e-10)
    np.testing.assert_allclose(saw.s_matrix(x, xi, f)[0], cascade, atol=1e-9)


@pytest.mark.parametrize("lossless", [False, True])
def test_is_passive(lossless):
    s = saw.s_matrix(*random_parts(300, 0), np.linspace(900, 1100, 41), lossless=lossless)
    assert np.linalg.svd(s, compute_uv=False).max() <= 1 + 1e-9


def test_without_loss_no_power_is_lost_inside_the_reflectors_stop_band():
    (s,) = saw.s_matrix([*EXAMPLE[:6], 200, *EXAMPLE[7:]], [0, 0, 0], 992, lossless=True)
    np.testing.assert_allclose(s.conj().T @ s, np.eye(2), atol=1e-6)


def test_gain_and_error_follow_from_the_s_matrix():
    x, xi = random_parts(5, 1)
    gain = 20 * np.log10(abs(saw.s_matrix(x, xi, saw.REFERENCE_MHZ)[..., 1, 0]))
    np.testing.assert_allclose(saw.gain_db(x, xi, saw.REFERENCE_MHZ), gain)
    np.testing.assert_allclose(saw.error(x, xi), (gain - saw.REFERENCE_DB) ** 2 @ saw.REFERENCE_WEIGHTS)


def test_a_row_does_not_depend_on_its_batch():
    x, xi = random_parts(37, 2)
    assert saw.error(x, xi).tolist() == [saw.error(*row) for row in zip(x, xi, strict=True)]


@pytest.mark.parametrize(("j", "value"), [(0, -0.1), (1, 1.2), (6, 55.5), (7, 25), (8, 16.2), (5, np.nan)])
def test_a_design_that_is_no_filter_is_refused(j, value):
    with pytest.raises(ValueError, match="is no filter"):
        saw.error([*EXAMPLE[:j], value, *EXAMPLE[j + 1 :]], [0, 0, 0])
