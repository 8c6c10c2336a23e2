import numpy as np
import pytest

from integray.methods.numerics.arrays import highest


@pytest.mark.parametrize("count", [0, 1, 7, 45, 50, 60])
def test_the_highest_values_are_the_first_of_a_stable_sort(count):
    values = np.random.default_rng(0).integers(9, size=50).astype(float)
    values[::6] = np.nan
    values[1] = -np.inf
    assert highest(values, count).tolist() == np.argsort(-values, kind="stable")[:count].tolist()
