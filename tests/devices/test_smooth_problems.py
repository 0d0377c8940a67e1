"""The test problems against finite differences and SciPy's L-BFGS-B."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import minimize

from robustlab.devices.smooth_problems import PROBLEMS

each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)


def test_the_set_is_complete():
    assert Counter(problem.dim for problem in PROBLEMS) == {2: 8, 3: 6, 4: 5, 5: 3, 10: 7}
    assert len({problem.name for problem in PROBLEMS}) == 29


@each_problem
def test_the_gradient_matches_central_differences(problem):
    for x in np.random.default_rng(0).uniform(-2, 2, (3, problem.dim)):
        differences = [(problem(x + h)[0] - problem(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(problem.dim)]
        np.testing.assert_allclose(problem(x)[1], differences, rtol=1e-6, atol=1e-6)


@each_problem
def test_the_minimum_lies_downhill_of_the_start(problem):
    found = minimize(problem, problem.start, jac=True, bounds=problem.bounds, options={"ftol": 0, "gtol": 1e-10})
    assert found.fun == pytest.approx(problem.minimum, abs=1e-10)


def test_refuses_a_point_of_another_size():
    with pytest.raises(ValueError, match=r"x must have shape \(2,\)"):
        PROBLEMS[0]([1, 2, 3])
