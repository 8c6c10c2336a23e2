import numpy as np
import pytest

from integray.methods.numerics.scaled import Values


@pytest.mark.parametrize("count", [100, 5000])
@pytest.mark.parametrize("far", [164.3, 264.7, 400.1, 690.9])
def test_one_far_points_large_factor_costs_the_others_no_digits(count, far):
    logs = np.append(np.random.default_rng(0).uniform(-0.5, 0.5, count), far)
    values = Values.of(np.append(np.ones(count), 0.0)[None], logs)
    found = np.ldexp(values.rows[0, :-1], int(values.exponent[0]))
    np.testing.assert_allclose(found, np.exp(logs[:-1]), rtol=1e-15)
