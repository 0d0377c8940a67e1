import numpy as np
import pytest
from scipy import stats

from robustlab.uncertainty import Sample, descriptive_sample, mean_and_std, sigma_level


def test_moments_of_a_square_match_the_closed_form():
    # Three Gauss-Hermite points, with unequal weights, are exact for a Gaussian up to the fifth power.
    sigma, x = 0.3, np.array([[0.0], [1.0], [-2.0]])
    sample = Sample(sigma * np.sqrt(3) * np.array([[-1.0], [0.0], [1.0]]), np.array([1, 4, 1]) / 6)
    expected = np.hstack([x**2 + sigma**2, np.sqrt(4 * x**2 * sigma**2 + 2 * sigma**4)])
    np.testing.assert_allclose(mean_and_std(lambda point: point[0] ** 2, x, sample), expected)
    np.testing.assert_allclose(mean_and_std(np.square, x, sample, vectorized=True), expected)


def test_equal_weights_match_numpy_and_leading_axes_are_kept():
    sample = descriptive_sample([stats.norm(0, 0.1), stats.uniform(-1, 2)], 50, rng=1)
    x = np.random.default_rng(1).random((3, 4, 2))
    values = (x[..., None, :] + sample.points).prod(axis=-1)
    expected = np.stack([values.mean(axis=-1), values.std(axis=-1)], axis=-1)
    np.testing.assert_allclose(mean_and_std(np.prod, x, sample), expected)
    np.testing.assert_allclose(mean_and_std(np.prod, x[1, 2], sample), expected[1, 2])


PAIR = Sample(np.array([[-1.0], [1.0]]), np.array([0.5, 0.5]))


def test_a_large_mean_does_not_swamp_the_deviation():
    assert mean_and_std(lambda point: point[0], [1e12], PAIR).tolist() == [1e12, 1]


def test_a_failure_spoils_only_its_own_design():
    moments = mean_and_std(lambda point: point[0] if point[0] > 0 else np.inf, [[0], [5]], PAIR)
    np.testing.assert_array_equal(moments, [[np.nan, np.nan], [5, 1]])


def test_levels_by_hand():
    assert sigma_level(9, 1, lower=1) == 8
    assert sigma_level(9, 2, upper=12) == 1.5
    assert sigma_level([0, 2, 9, 14], 2, lower=1, upper=12).tolist() == [-0.5, 0.5, 1.5, -1]


def test_levels_without_deviation():
    np.testing.assert_array_equal(sigma_level([0, 1, 2, np.nan], 0, lower=1), [-np.inf, np.inf, np.inf, np.nan])


def test_the_level_gives_the_larger_gaussian_tail():
    mean, std = np.random.default_rng(1).uniform([[-2], [0.2]], 3, (2, 100))
    tails = np.maximum(stats.norm.cdf(-1, mean, std), stats.norm.sf(2, mean, std))
    np.testing.assert_allclose(stats.norm.sf(sigma_level(mean, std, lower=-1, upper=2)), tails)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sigma_level(1, 1), ValueError, "lower limit, an upper limit or both"),
        (lambda: sigma_level(1, 1, lower=2, upper=1), ValueError, "lower must be below upper"),
        (lambda: sigma_level(1, 1, upper=np.nan), ValueError, "upper must be a finite number"),
        (lambda: sigma_level(1, -1, lower=0), ValueError, "std must be 0 or more; got -1"),
        (lambda: mean_and_std(np.sum, [0], PAIR.points), TypeError, "sample must be a Sample"),
        (lambda: mean_and_std(np.sum, [0, 0], PAIR), ValueError, "x must have 1 variables"),
        (lambda: mean_and_std(np.sum, [0], PAIR, vectorized=True), ValueError, "one number for each of 2 points"),
        (lambda: mean_and_std(lambda point: None, [0], PAIR), TypeError, "f must return real numbers"),
    ],
)
def test_bad_input_is_refused_by_name(call, error, message):
    with pytest.raises(error, match=message):
        call()
