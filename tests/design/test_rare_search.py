"""The three searches with `rare=True`, against closed forms."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import robustlab as rl

NORMAL, RATE = stats.norm(), 1e-9
INDEX = -ndtri(RATE)


def window(x, xi):
    """The normalised sum of the inputs must stay in a window, which is centred and widest at (0.3, 0.6)."""
    return abs(xi.sum(axis=1) / xi.shape[1] ** 0.5 + x[:, 0] - 0.3) - 6 + 2 * (x[:, 1] - 0.6) ** 2


def window_failure(x):
    return ndtr(2 * (x[1] - 0.6) ** 2 - 6 + np.array([1, -1]) * (x[0] - 0.3)).sum()


def loads(x, xi):
    return [1, 2] + [0.3, 0.1] * xi - x


def load_failures(x):
    return ndtr(([1, 2] - x) / [0.3, 0.1])


def price(x):
    return x[0] + 2 * x[1]


WINDOW = rl.Problem(window, [(-3, 3), (-1, 2)], [NORMAL] * 10, vectorized=True)
LOADS = rl.Problem(loads, [(0, 10)] * 2, [NORMAL] * 2, vectorized=True)


def test_least_failure_is_found_and_reported():
    result = rl.minimize_failure(WINDOW, rare=True, rng=0)
    assert result.success and window_failure(result.x) < 1.2 * 2 * ndtr(-6)
    assert result.fun == result.check.failure == pytest.approx(window_failure(result.x), rel=0.2, abs=0)
    assert result.check.n == 20_000 and not result.check.exact


@pytest.mark.parametrize("joint", [False, True])
def test_least_cost_is_within_one_percent_and_safe(joint):
    result = rl.minimize_cost(LOADS, price, 1 - RATE, joint=joint, rare=True, rng=0)
    splits = np.linspace(0.01, 0.99, 99) * RATE if joint else RATE
    best = np.min(5 - 0.3 * ndtri(splits) - 0.2 * ndtri(RATE - splits if joint else RATE))
    assert result.success and best < result.fun < 1.01 * best
    assert (np.sum if joint else np.max)(load_failures(result.x)) < RATE


def test_least_quantile_is_a_bound():
    def model(x, xi):
        return x[:, 0] ** 2 + (1 + (x[:, 0] - 1) ** 2 / INDEX) * xi.sum(axis=1) / 2

    result = rl.minimize_quantile(
        rl.Problem(model, [(-3, 3)], [NORMAL] * 4, vectorized=True), 1 - RATE, rare=True, rng=0
    )
    assert result.success and INDEX + 0.5 < result.fun < 1.01 * (INDEX + 0.5)


def test_a_surrogate_and_measured_rows_are_refused_before_any_run():
    with pytest.raises(ValueError, match="cannot be combined"):
        rl.minimize_failure(rl.Problem(pytest.fail, [(0, 1)], NORMAL), rare=True, surrogate=True)
    with pytest.raises(ValueError, match="no tail.*30 rows"):
        rl.minimize_failure(rl.Problem(pytest.fail, [(0, 1)], rl.Noise.from_samples(np.arange(30.0))), rare=True)
