"""Which quadratic surfaces enclose a region."""

import numpy as np
import pytest

from integray.methods.proposals.channels import Surface
from integray.methods.search.summands.surfaces import ellipsoid
from support import problem_of

PLANE = problem_of({"integrand": "1", "variables": {"x": {"bounds": ["-inf", "inf"], "size": 2}}})


def unit_level_of(quadratic):
    form = np.diag([-1.0, 0, 0])
    form[1:, 1:] = quadratic
    return Surface(np.arange(2), form)


@pytest.mark.parametrize("rounding", [-1e-15, 0, 1e-15])
def test_a_cylinder_is_open_whichever_way_its_form_was_rounded(rounding):
    assert ellipsoid(PLANE, unit_level_of(np.ones((2, 2)) + rounding * np.eye(2))) is None


def test_a_very_flat_ellipse_is_closed():
    deviations = ellipsoid(PLANE, unit_level_of(np.diag([1, 1e12]))).deviations
    assert deviations[0] / deviations[1] == pytest.approx(1e6, rel=1e-6)
