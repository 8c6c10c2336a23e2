"""The exact gradients that searches use, through every kind of coordinate and variable."""

import numpy as np
import pytest

from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.ascent import ascend
from integray.methods.search.modes import find_modes
from integray.methods.search.objective import Objective
from integray.methods.search.queries import run_search
from support import normals, problem_of, solve

VARIABLES = {
    "a": ["-inf", "inf"],
    "b": [0, "inf"],
    "c": ["-b", "1 + a**2"],
    "g": {"distribution": "gamma", "a": 3, "scale": "1 + b"},
    "t": {"distribution": "t", "df": 4, "truncate": [-1, "inf"]},
}


@pytest.mark.parametrize("kinds", [[0, 0, 0, 0, 0], [3, 2, 1, 0, 4]])
def test_slopes_agree_with_differences(kinds):
    problem = problem_of({"integrand": "(2 + sin(a*t + c))*exp(-b*g/9)", "variables": VARIABLES})
    objective = Objective(problem, Coordinates(np.array(kinds)), 1000)
    points = np.random.default_rng(1).uniform(0.1, 0.9, (5, 7))
    slopes = run_search(problem, objective.slopes(points))
    assert problem.take_ledger().counts.evaluations == 1000 - objective.left == 3 * 7
    steps = 1e-6 * np.eye(5)[:, :, None]
    ahead, behind = (run_search(problem, objective.log_density(points[:, None] + own)) for own in (steps, -steps))
    np.testing.assert_allclose(slopes, (ahead - behind) / 2e-6, rtol=1e-4, atol=1e-5)


def chain(size):
    variables = {"x": {"bounds": ["-inf", "inf"], "size": size}}
    problem = problem_of({"log_integrand": "-(x[0] - 3)**2/2 - sum(diff(x)**2)/2", "variables": variables})
    return problem, Objective(problem, Coordinates.unbounded(problem.domain), 10**6)


def test_a_long_climb_costs_a_few_differences():
    problem, objective = chain(30)
    places, _, _ = run_search(problem, ascend(objective, np.full((1, 30), -30.0), np.array([-(33**2) / 2]), 0))
    assert abs(places - 3).max() < 1
    assert 10**6 - objective.left < 30 * 60 / 2  # the chain takes 30 steps, and differences 60 evaluations each


def test_a_hessian_from_gradients_gives_a_normals_mass():
    problem, objective = chain(40)
    (mode,) = run_search(problem, find_modes(objective, np.zeros((40, 1))))
    assert mode.log_mass == pytest.approx(20 * np.log(2 * np.pi), abs=1e-6)


def test_a_design_point_in_many_dimensions_is_found_within_the_budget():
    job = {"event": "sum(z)/sqrt(300) > 5", "variables": normals(300), "method": "auto", "evaluations": 20_000}
    result = solve(job)
    assert result.evaluations <= 20_000
    assert abs(result.estimate - 2.866515718791933e-07) < 5 * result.standard_error + 1e-18
