import numpy as np
import pytest
from scipy import stats

from robustlab.uncertainty import binomial_interval, ecdf, prediction_interval, verification_size, weighted_quantile


@pytest.mark.parametrize("level", [0, 0.01, 0.3, 0.9, 1])
def test_equal_weights_give_numpys_hazen_quantile(level):
    values = np.random.default_rng(0).normal(size=(5, 17))
    np.testing.assert_allclose(weighted_quantile(values, level), np.quantile(values, level, axis=1, method="hazen"))


def test_whole_weights_act_as_repeats_in_scipys_ecdf():
    rng = np.random.default_rng(0)
    values, counts, at = rng.normal(size=12), rng.integers(0, 5, 12), np.linspace(-3, 3, 50)
    np.testing.assert_allclose(ecdf(values, at, counts), stats.ecdf(values.repeat(counts)).cdf.evaluate(at))


@pytest.mark.parametrize("seed", range(20))
def test_the_quantile_inverts_the_smoothed_ecdf(seed):
    rng = np.random.default_rng(seed)
    values, weights, level = rng.normal(size=30), rng.uniform(0.1, 1, 30), rng.uniform(0.1, 0.9)
    assert ecdf(values, weighted_quantile(values, level, weights), weights, smooth=True) == pytest.approx(level)


def test_invalid_values_rank_worst():
    values = [1, np.nan, 2, 3]
    assert weighted_quantile(values, 0.5) == 2.5 and weighted_quantile(values, 0.9) == np.inf


def test_density_weights_give_the_normal_prediction_interval():
    grid = np.linspace(-7, 7, 2001)
    np.testing.assert_allclose(prediction_interval(grid, 0.9, stats.norm.pdf(grid)), stats.norm.interval(0.9), 1e-4)


@pytest.mark.parametrize("weights", [[1, 1], [1, -1, 1], [0, 0, 0], [1, np.nan, 1]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weight"):
        weighted_quantile([1, 2, 3], 0.5, weights)


@pytest.mark.parametrize(("k", "n"), [(0, 10), (3, 10), (10, 10), (99_000, 100_000)])
def test_the_binomial_interval_is_scipys_exact_one(k, n):
    np.testing.assert_allclose(binomial_interval(k, n), stats.binomtest(k, n).proportion_ci(0.99), atol=1e-9)


def test_the_verification_size_gives_the_margin_asked_for():
    n = verification_size(0.9)
    low, high = binomial_interval(round(0.9 * n), n)
    assert (high - low) / 2 == pytest.approx(0.001, rel=0.002)
