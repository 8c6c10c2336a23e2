"""β, design points, shares and importance factors, against problems that have them in closed form."""

import math

import numpy as np
import pytest
from scipy import special

from support import solve

NORMAL = {"distribution": "norm"}
BEAM = {"R": NORMAL | {"loc": 300, "scale": 30}, "S": NORMAL | {"loc": 150, "scale": 40}}
SHARE_ERROR = 0.05  # four standard errors of a share among 2,048 points


def reliability(limit_state, variables, **changes):
    job = {"limit_state": limit_state, "variables": variables, "method": "auto", "evaluations": 2**15}
    return solve(job | changes).reliability


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"method": "sobol", "replicates": 2},
        {"method": "cross_entropy"},
        {"method": {"name": "surrogate", "batch": 16, "surrogate_evaluations": 2**14}, "evaluations": 48},
    ],
)
def test_a_linear_limit_state(changes):
    found = reliability("R - S", BEAM, confidence=0.9999, **changes)
    assert found.beta_interval[0] <= 3 <= found.beta_interval[1] < found.beta_interval[0] + 0.5
    (design,) = found.design_points
    assert design.point == pytest.approx({"R": 246, "S": 246}, rel=1e-3)
    assert (design.beta, design.share) == pytest.approx((3, 1), rel=1e-3)
    assert found.importance == design.importance == pytest.approx({"R": 0.36, "S": 0.64}, abs=1e-3)
    assert min(along for along, _ in found.plane.points) > 2.5
    assert found.plane.directions[0] == pytest.approx({"S": 0.8, "R": -0.6}, abs=0.15)


def test_lognormal_variables_fail_where_their_logarithms_do():
    variables = {"R": {"distribution": "lognorm", "s": 0.1, "scale": 300}, "S": {"distribution": "lognorm", "s": 0.2}}
    (design,) = reliability("R - 100*S", variables).design_points
    assert design.beta == pytest.approx(math.log(3) / math.hypot(0.1, 0.2), abs=2e-3)
    assert design.importance == pytest.approx({"R": 0.2, "S": 0.8}, abs=5e-3)


def test_each_region_of_a_series_system_has_its_share():
    betas = np.array([3.5, 3.7, 4.0])
    found = reliability("min(3.5 - z[0], 3.7 + z[0], 4 - z[7])", {"z": NORMAL | {"size": 10}})
    shares = special.ndtr(-betas) / special.ndtr(-betas).sum()
    assert [point.beta for point in found.design_points] == pytest.approx(betas, abs=1e-3)
    assert [point.share for point in found.design_points] == pytest.approx(shares, abs=SHARE_ERROR)
    assert [point.point["z[0]"] for point in found.design_points] == pytest.approx([3.5, -3.7, 0], abs=1e-2)
    assert found.importance["z[7]"] == pytest.approx(shares[2], abs=SHARE_ERROR)
    assert sum(found.importance.values()) == pytest.approx(1)


def test_the_corner_of_a_parallel_system():
    (design,) = reliability("max(2 - a, 3 - b)", {"a": NORMAL, "b": NORMAL}).design_points
    assert design.point == pytest.approx({"a": 2, "b": 3}, abs=0.1)


def test_under_a_copula_importance_does_not_depend_on_the_order():
    for order in (["R", "S"], ["S", "R"]):
        correlation = {"variables": order, "matrix": [[1, 0.5], [0.5, 1]], "kind": "pearson"}
        found = reliability("R - S", BEAM, correlation=correlation)
        assert found.design_points[0].beta == pytest.approx(150 / math.sqrt(900 + 1600 - 1200), abs=1e-3)
        assert found.importance == pytest.approx({"R": 0.36, "S": 0.64}, abs=1e-3)


def test_a_likely_failure_has_a_negative_index():
    found = reliability("-1 - z", {"z": NORMAL})
    assert (found.beta, found.design_points[0].beta) == pytest.approx((-1, -1), abs=0.01)
    assert found.design_points[0].point["z"] == pytest.approx(-1)


def test_an_event_that_is_never_seen_has_no_index_and_a_volume_has_no_reliability():
    unseen = reliability("9 - z", {"z": NORMAL}, method="plain")
    assert (unseen.beta, unseen.design_points) == (None, [])
    assert reliability("0.5 - x", {"x": [0, 1]}) is None
