import numpy as np
import pytest
from scipy.optimize import minimize

from robustlab.devices.gaussian_peaks import CENTRES, five_peaks


def test_it_is_equation_4_as_printed():
    x, y = np.random.default_rng(0).uniform(0, 5, (2, 7, 9))
    printed = (
        0.7 * np.exp(((x - 1) ** 2 + (y - 1) ** 2) / -0.18)
        + 0.75 * np.exp(((x - 1) ** 2 + (y - 3) ** 2) / -0.32)
        + np.exp(((x - 3) ** 2 + (y - 1) ** 2) / -2)
        + 1.2 * np.exp(((x - 3) ** 2 + (y - 4) ** 2) / -0.32)
        + np.exp(((x - 5) ** 2 + (y - 2) ** 2) / -0.72)
    )
    assert five_peaks(np.stack([x, y], axis=-1)) == pytest.approx(printed, rel=1e-12)


def test_every_centre_is_near_a_maximum_and_the_robust_one_is_third_highest():
    tops = [minimize(lambda point: -five_peaks(point), centre, method="Nelder-Mead") for centre in CENTRES]
    assert np.abs([top.x for top in tops] - CENTRES).max() < 0.1
    assert np.argsort([top.fun for top in tops])[:3].tolist() == [3, 4, 2]


@pytest.mark.parametrize("points", [1.0, [1, 2, 3], np.ones((2, 5))])
def test_points_need_two_coordinates(points):
    with pytest.raises(ValueError, match="points must hold x and y"):
        five_peaks(points)
