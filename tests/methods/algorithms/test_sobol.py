"""What `sobol` promises beyond the contract."""

import math

from support import solve
from support.intervals import assert_near


def test_error_falls_as_the_power_three_halves():
    job = {"integrand": "exp(x)", "variables": {"x": [0, 1]}, "method": {"name": "sobol", "scrambles": 256}}
    coarse, fine = (solve(job, evaluations=256 * size).standard_error for size in (16, 1024))
    assert abs(math.log(coarse / fine / 64**1.5)) < 4 / math.sqrt(255)  # four deviations of a log ratio of two errors


def test_step_beside_the_edge_of_a_cell_is_within_the_error_bar():
    result = solve({"integrand": "x < 0.50001", "variables": {"x": [0, 1]}}, method="sobol", evaluations=4096)
    assert_near(result, 0.50001)
    assert 1e-5 < result.standard_error < 5 / 4096
