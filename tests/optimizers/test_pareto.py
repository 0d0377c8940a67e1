import numpy as np
import pytest

from robustlab.optimizers import non_dominated


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_all_pairs_on_data_full_of_ties(seed):
    values = np.random.default_rng(seed).integers(2 + seed, size=(60, 2))
    expected = [not any((other <= row).all() and (other < row).any() for other in values) for row in values]
    assert non_dominated(values).tolist() == expected


def test_failed_rows_neither_count_nor_dominate():
    assert non_dominated([[np.nan, 0], [-np.inf, 0], [0, np.inf], [1, 1]]).tolist() == [False, False, False, True]
    assert non_dominated([[np.nan, np.nan]]).tolist() == [False]
    assert non_dominated(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("shape", [(2,), (4, 3), (2, 2, 2)])
def test_refuses_other_shapes(shape):
    with pytest.raises(ValueError, match="values must have one row of two objectives"):
        non_dominated(np.zeros(shape))
