"""Lattice rules converge at the rate that their transform promises."""

import math

import numpy as np
import pytest
from scipy import special

from integray.api_schemas.errors import InvalidJob
from integray.methods.point_sets.lattice import LatticePoints
from support import solve
from support.intervals import assert_near

SMOOTH = {"integrand": "exp(x[0] + 2*x[1])", "variables": {"x": {"bounds": [0, 1], "size": 2}}}
SMOOTH_VALUE = math.expm1(1) * math.expm1(2) / 2


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_korobovs_map_is_a_beta_distribution_function_with_sharp_tails(order):
    t = np.array([[2.0**-30, 0.3, 0.8, 1 - 2.0**-30]])
    images, log_slopes = LatticePoints(order).periodised(t)
    expected = special.betainc(order + 1, order + 1, np.array([t, 1 - t]))
    assert np.array(images.tails()) == pytest.approx(expected, rel=1e-13, abs=0)
    assert np.exp(log_slopes) == pytest.approx(
        (t * (1 - t))[0] ** order / special.beta(order + 1, order + 1), rel=1e-13, abs=0
    )


@pytest.mark.parametrize(("options", "rate"), [({"transform": "baker"}, 2), ({"order": 1}, 2), ({"order": 3}, 4)])
def test_rate(options, rate):
    method = {"name": "lattice"} | options
    few, many = (solve(SMOOTH, method=method, evaluations=16 * size) for size in (2**6, 2**12))
    assert_near(many, SMOOTH_VALUE)
    assert math.log2(few.standard_error / many.standard_error) / 6 > 0.8 * rate  # less a logarithmic factor


def test_korobov_tames_singular_faces_at_either_end():
    job = {"integrand": "1/sqrt(-x*y)", "variables": {"x": [0, 1], "y": [-1, 0]}}
    result = solve(job, method="lattice", evaluations=2**16)
    assert_near(result, 4)
    assert result.relative_error < 1e-6


def test_too_many_dimensions_are_refused_with_another_method():
    with pytest.raises(InvalidJob, match=r"32 dimensions, not 33\. Use sobol"):
        solve({"integrand": "sum(x)", "variables": {"x": {"bounds": [0, 1], "size": 33}}}, method="lattice")
