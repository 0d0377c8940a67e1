"""The waveguide against reference values and scikit-rf, and its exact failure probability against sampling."""

import numpy as np
import pytest
from scipy import stats

from robustlab.devices import waveguide
from robustlab.devices.waveguide import draw_deviations, exact_failure, materials, s11_db, s_matrix
from robustlab.uncertainty import score_gradient

LOW, HIGH = np.array(list(waveguide.BOUNDS.values())).T


def failed(lengths, d1, d2, limit=waveguide.LIMIT_DB):
    return s11_db(lengths, d1, d2).max(axis=-1) > limit


@pytest.mark.parametrize(
    ("frequency", "design", "decibels"),
    [
        (6.5, (9, 5, 1, 1), -23.344323860),
        (7.0, (9, 5, 1, 1), -31.880566422),
        (7.0, (10.36, 4.76, 0.58, 0.64), -35.404445943),
        (6.5, (12, 3, 0.5, 1.5), -27.731543453),
        (7.5, (7, 8, 1.5, 0.5), -22.186670011),
    ],
)
def test_reference_values(frequency, design, decibels):
    length, _, d1, d2 = design
    assert s11_db(length, d1, d2, frequency) == pytest.approx([decibels], abs=1e-8)
    assert 20 * np.log10(abs(s_matrix(*design, frequency)[0, 0, 0])) == pytest.approx(decibels, abs=1e-8)


def test_reference_phase():
    assert s_matrix(*waveguide.START)[0, 0, 0] == pytest.approx(-0.010056750 + 0.067295759j, abs=1e-9)


def test_the_whole_matrix_matches_scikit_rf():
    skrf = pytest.importorskip("skrf", minversion="2.1")  # its earlier waveguides differ for a lossy filling
    band = skrf.Frequency.from_f(waveguide.FREQUENCIES, unit="GHz")
    empty = skrf.media.RectangularWaveguide(band, a=0.03, rho=None)
    for length, offset, d1, d2 in np.random.default_rng(0).uniform(LOW, [25, 15, 1, 1.5], (5, 4)):
        ep_r, mu_r = materials(d1, d2)
        filled = skrf.media.RectangularWaveguide(band, a=0.03, ep_r=ep_r, mu_r=mu_r, rho=None)
        whole = empty.line(offset, "mm") ** filled.line(length, "mm") ** empty.line(offset, "mm")
        np.testing.assert_allclose(s_matrix(length, offset, d1, d2), whole.s, atol=1e-8)


def test_a_lossless_inlay_conserves_power_and_a_lossy_one_absorbs_it():
    lengths = np.linspace(1, 25, 7)[:, None]
    s = s_matrix(lengths, [3, 5], 1, 2)
    assert s.shape == (7, 2, 11, 2, 2)
    np.testing.assert_allclose(np.linalg.svd(s, compute_uv=False), 1)
    assert (np.linalg.svd(s_matrix(lengths, 5, 0.6, 0.7), compute_uv=False) < 1).all()


def test_no_inlay_reflects_nothing():
    assert (s11_db(0, 1, 1) == -np.inf).all()


@pytest.mark.parametrize(
    ("design", "sigma", "probability"),
    [
        ((9, 1, 1), 0.9, 0.560851),
        ((9, 1, 1), 0.7, 0.563509),
        ((11.31062, 0.5, 0.69124), 0.9, 3.53444e-3),
        ((22.48227, 0.5, 0.78959), 0.9, 2.07202e-4),
        ((12, 0.3, 0.7), 0.9, 0),
    ],
)
def test_reference_probabilities(design, sigma, probability):
    assert exact_failure(*design, sigma=sigma)[0] == pytest.approx(probability, rel=2e-4)


def test_the_exact_probability_matches_a_fine_sum():
    rng = np.random.default_rng(1)
    quantiles = (np.arange(10_000) + 0.5) / 10_000
    for length, _, d1, d2 in rng.uniform(LOW, HIGH, (12, 4)):
        sigma, limit = rng.uniform(0.3, 2), rng.uniform(-26, -16)
        lengths = length + sigma * stats.truncnorm(-3 / sigma, 3 / sigma).ppf(quantiles)
        exact, _ = exact_failure(length, d1, d2, sigma=sigma, limit=limit)
        assert exact == pytest.approx(failed(lengths, d1, d2, limit).mean(), abs=3e-4)


@pytest.mark.parametrize(("low", "high", "sign"), [(9, 11, 1), (13, 17, -1)], ids=["dip", "peak"])
def test_a_sliver_of_lengths_narrower_than_the_scan_is_found(low, high, sign):
    lengths = np.linspace(low, high, 40_001)
    worst = s11_db(lengths, 1, 1).max(axis=-1)
    tip = np.argmin(sign * worst)
    limit = worst[tip + 30]
    width = np.count_nonzero(sign * worst < sign * limit) * (lengths[1] - lengths[0])
    probability, _ = exact_failure(lengths[tip] + 0.017, 1, 1, limit=limit)
    assert width < 0.02
    assert min(probability, 1 - probability) == pytest.approx(width / (0.9 * np.sqrt(2 * np.pi)), rel=0.05)


def test_the_slope_matches_central_differences():
    lengths = np.linspace(5, 25, 41)
    above, below = (exact_failure(lengths + h, 0.5, 0.69)[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(exact_failure(lengths, 0.5, 0.69)[1], (above - below) / 2e-6, atol=1e-7)
    assert exact_failure(9, 1, 1)[1] == pytest.approx(-0.402050, abs=1e-6)


def test_deviations_follow_the_truncated_gaussian():
    deviations = draw_deviations(5000, sigma=2, rng=2)
    assert deviations.shape == (5000, 2)
    assert stats.kstest(deviations.ravel(), stats.truncnorm(-1.5, 1.5, scale=2).cdf).pvalue > 1e-4


@pytest.mark.parametrize("design", [(9, 1, 1), (12.5, 0.5, 0.69)])
def test_sampled_probability_and_score_gradient_match_the_integral(design):
    length, d1, d2 = design
    estimates = []
    for seed in range(60):
        deviations = draw_deviations(2500, rng=seed)
        fails = failed(length + deviations[:, 0], d1, d2)
        estimates.append([fails.mean(), *score_gradient(fails, deviations, waveguide.SIGMA**2)])
    probability, slope = exact_failure(*design)
    # The window moves with the mean, which adds a term at its two ends that the Gaussian score does not see.
    ends = failed([length - 3, length + 3], d1, d2) @ np.array([-1, 1])
    unseen = ends * stats.truncnorm(-3 / 0.9, 3 / 0.9, scale=0.9).pdf(3)
    assert (abs(np.mean(estimates, axis=0) - [probability, slope - unseen, 0]) < 4 * stats.sem(estimates)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: s11_db(-1, 1, 1), "length must"),
        (lambda: s11_db(9, np.nan, 1), "d1 must"),
        (lambda: s_matrix(9, "5", 1, 1), "offset must"),
        (lambda: s_matrix(9, 5, 1, 1, [4.9, 7]), "cut-off"),
        (lambda: exact_failure(2, 1, 1), "at least 3 mm"),
        (lambda: exact_failure(9, 1, 1, limit=24), "limit must"),
        (lambda: draw_deviations(10, sigma=0), "sigma must"),
    ],
)
def test_refuses_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
