"""`design_filter` as a user meets it, with every verdict checked by scipy.signal."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from robustlab.design import design_filter
from robustlab.devices.iir import ToleranceScheme, gaussian_scheme

LOW_PASS = [(0, 0.1, -0.5, 0), (0.15, 0.5, None, -60)]


def worst_by_scipy(sos, scheme):
    frequency = np.concatenate(
        [np.linspace(0, scheme.fs / 2, 5000), *(np.linspace(*b[:2], 5000) for b in scheme.bands)]
    )
    gain = 20 * np.log10(np.abs(signal.freqz_sos(sos, frequency, fs=scheme.fs)[1]) + 1e-150)
    lower, upper = scheme.limits(frequency)
    return np.maximum(gain - upper, lower - gain).max()


def droop(frequency):
    return -20 * np.log10(np.sinc(frequency))


SCHEMES = {
    "low-pass": (ToleranceScheme(LOW_PASS), 6, 10),
    "low-pass with order to spare": (ToleranceScheme(LOW_PASS), 11, 12),
    "first order": (ToleranceScheme([(0, 0.01, -3, 0), (0.3, 0.5, None, -20)]), 1, 8),
    "high-pass with gain": (ToleranceScheme([(0, 0.4, None, -40), (0.45, 0.5, 19.5, 20)]), 5, 12),
    "telephone": (ToleranceScheme([(0, 150, None, -40), (300, 3400, -1, 0), (3700, 4000, None, -40)], fs=8e3), 8, 16),
    "band-pass of odd order": (ToleranceScheme([(0, 0.05, None, -30), (0.1, 0.3, -1, 0), (0.4, 0.5, None, -30)]), 7, 9),
    "band-stop": (ToleranceScheme([(0, 0.1, -0.5, 0), (0.13, 0.16, None, -40), (0.22, 0.5, -0.5, 0)]), 6, 12),
    "two passbands": (
        ToleranceScheme([(0, 0.05, -1, 0), (0.1, 0.18, None, -30), (0.23, 0.28, -1, 0), (0.33, 0.5, None, -30)]),
        10,
        16,
    ),
    "equaliser": (ToleranceScheme([(0, 0.4, lambda f: droop(f) - 0.05, lambda f: droop(f) + 0.05)]), 4, 14),
    "flat": (ToleranceScheme([(0, 0.5, -1, 1)]), 2, 8),
    "Gaussian": (gaussian_scheme(), 8, 32),
}


@pytest.mark.parametrize("name", SCHEMES)
def test_meets_the_scheme_with_words_that_fit(name):
    scheme, order, bits = SCHEMES[name]
    design = design_filter(scheme, order, bits, rng=0)
    assert design.success
    assert design.verdict.worst_db <= scheme.slack_db
    assert design.integers.shape == ((order + 1) // 2, 6)
    assert -(2 ** (bits - 1)) <= design.integers.min() <= design.integers.max() < 2 ** (bits - 1)
    rebuilt = design.integers / 2 ** (bits - 2)
    rebuilt[0, :3] *= design.gain
    assert np.array_equal(rebuilt, design.sos)
    assert worst_by_scipy(rebuilt, scheme) == pytest.approx(design.verdict.worst_db, abs=1e-3)
    assert max(np.abs(np.roots(row[3:])).max(initial=0) for row in rebuilt) < 1
    assert np.count_nonzero(rebuilt[:, 5]) <= order // 2


@pytest.mark.parametrize("seed", range(12))
def test_needs_no_higher_order_than_an_elliptic_filter(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d = 0.02 + np.cumsum(rng.uniform(0.02, 0.11, 4))
    ripple, depth = rng.uniform(0.1, 2), rng.uniform(30, 80)
    passing, stopping = (-ripple, 0), (None, -depth)
    bands, pass_edges, stop_edges = [
        ([(0, b, *passing), (c, 0.5, *stopping)], b, c),
        ([(0, b, *stopping), (c, 0.5, *passing)], c, b),
        ([(0, a, *stopping), (b, c, *passing), (d, 0.5, *stopping)], [b, c], [a, d]),
        ([(0, a, *passing), (b, c, *stopping), (d, 0.5, *passing)], [a, d], [b, c]),
    ][seed % 4]
    order = signal.ellipord(pass_edges, stop_edges, ripple, depth, fs=1)[0] * (len(bands) - 1)
    design = design_filter(bands, order, 20, rng=rng)
    assert design.success
    assert worst_by_scipy(design.sos, ToleranceScheme(bands)) <= 0


def test_sosfilt_keeps_one_tone_and_removes_the_other():
    sos = design_filter(LOW_PASS, 6, 12, rng=0).sos
    tones = np.exp(2j * np.pi * np.outer([0.05, 0.2], np.arange(2000)))
    kept, removed = np.abs(signal.sosfilt(sos, tones)[:, -1])
    assert 10 ** (-0.5 / 20) <= kept <= 1
    assert removed <= 1e-3


@pytest.mark.parametrize("max_evals", [1000, 1061, 40_000])
def test_an_impossible_scheme_fails_within_budget(max_evals):
    design = design_filter(LOW_PASS, 3, 16, max_evals=max_evals, rng=0)
    assert not design.success
    assert design.verdict.stable
    assert design.nfev <= max_evals
    assert "higher order" in design.message
    assert worst_by_scipy(design.sos, ToleranceScheme(LOW_PASS)) == pytest.approx(design.verdict.worst_db, abs=1e-3)


def test_a_seed_repeats_the_design():
    one, other = (design_filter(LOW_PASS, 6, 16, max_evals=2000, rng=5) for _ in range(2))
    assert np.array_equal(one.sos, other.sos)


@pytest.mark.parametrize("options", [{"order": 0}, {"order": 99}, {"bits": None}, {"bits": 64}, {"max_evals": 10}])
def test_bad_input_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        design_filter(LOW_PASS, **options)


def test_importing_it_loads_no_numba():
    code = "import sys; from robustlab.design import design_filter; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
