"""The score-function gradient against the closed form for a half-space."""

import numpy as np
import pytest
from scipy import stats

from robustlab.uncertainty import score_gradient


def test_is_unbiased_for_a_half_space_under_correlated_noise():
    covariance = np.array([[4.0, 0.9, 0.0], [0.9, 0.5, 0.1], [0.0, 0.1, 1.0]])
    normal, margin = np.array([1.0, -2.0, 0.0]), 1.0
    exact = stats.norm(scale=np.sqrt(normal @ covariance @ normal)).pdf(margin) * normal
    # With 5 samples an estimate, a divisor of n in place of n - 1 would be 9 standard errors off.
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, (2000, 5))
    estimates = np.array([score_gradient(offsets @ normal > margin, offsets, covariance) for offsets in samples])
    assert (abs(estimates.mean(axis=0) - exact) < 4 * stats.sem(estimates)).all()


def test_the_three_forms_of_covariance_agree():
    offsets = np.random.default_rng(1).normal(0, 2, (50, 2))
    failed = offsets[:, 0] > 1
    full = score_gradient(failed, offsets, 4 * np.eye(2))
    np.testing.assert_allclose(score_gradient(failed, offsets, [4, 4]), full)
    np.testing.assert_allclose(score_gradient(failed.astype(int), offsets, 4), full)


@pytest.mark.parametrize("outcome", [False, True])
def test_is_zero_on_a_plateau(outcome):
    offsets = np.random.default_rng(2).normal(size=(20, 2))
    assert not score_gradient(np.full(20, outcome), offsets, 1).any()


@pytest.mark.parametrize(
    ("failed", "offsets", "covariance", "message"),
    [
        ([0.5, 1], [[0], [1]], 1, "failed must"),
        ([True], [[0]], 1, "failed must"),
        ([0, 1], [0, 1], 1, "offsets must have shape"),
        ([0, 1], [[0], [np.nan]], 1, "offsets must be finite"),
        ([0, 1], [[0], [1]], [1, 1], "covariance must have shape"),
        ([0, 1], [[0], [1]], 0, "positive definite"),
        ([0, 1], np.eye(2), [[1, 0.5], [0, 1]], "symmetric"),
    ],
)
def test_refuses_bad_input(failed, offsets, covariance, message):
    with pytest.raises(ValueError, match=message):
        score_gradient(failed, offsets, covariance)
