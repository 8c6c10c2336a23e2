"""The mass about a design point, where the boundary is flat and where it curves round the origin."""

import math

import numpy as np
import pytest
from scipy import special, stats

from integray.methods.numerics.points import ScorePoints
from integray.methods.search.design_points import DesignPointSearch, margin_units
from integray.methods.search.queries import run_search
from support import normals, problem_of, solve
from support.results import assert_right

BUDGET = 10_000


def found_in(event, variables):
    problem = problem_of({"event": event, "variables": variables})
    rng = np.random.default_rng(1)
    scores = rng.standard_normal((problem.dimension, 1000))
    margins = problem.evaluate(ScorePoints(scores), probe=True).margins
    plan = DesignPointSearch(BUDGET, margin_units(margins), scores, margins)
    return run_search(problem, plan.search(problem, rng))


def masses(found):
    return [math.exp(mode.log_mass) for mode in found.modes]


@pytest.mark.parametrize("event", ["sum(z) > 10", "exp(sum(z)) > exp(10)"])
def test_a_plane_has_its_first_order_mass_however_its_margin_grows(event):
    (mode,) = found_in(event, normals(4)).modes
    assert mode.log_mass == pytest.approx(special.log_ndtr(-5), abs=0.01)
    assert np.all(mode.gaussian.deviations == 1)


@pytest.mark.parametrize("size", [5, 20, 60])
def test_a_sphere_is_one_mode_with_the_best_tilt(size):
    radius = stats.chi.isf(1e-7, size)
    found = found_in(f"norm(z) > {radius}", normals(size))
    assert not found.unfinished
    # The saddlepoint's relative error is a fraction of the tilted margin's skewness, which is √(8/size).
    assert masses(found) == pytest.approx([1e-7], rel=math.sqrt(8 / size) / 3)
    assert found.modes[0].gaussian.deviations == pytest.approx(radius / math.sqrt(size), rel=0.1)
    assert np.linalg.norm(found.modes[0].top) == pytest.approx(radius, rel=1e-3)


def test_spheres_in_different_inputs_are_two_modes_though_both_lie_about_the_origin():
    found = found_in("norm(a) > 7 or norm(b) > 7", normals(8, "a") | normals(8, "b"))
    assert masses(found) == pytest.approx([stats.chi.sf(7, 8)] * 2, rel=1 / 3)


def test_a_step_beside_a_design_point_is_not_taken_for_a_vast_region():
    exact = special.ndtr(-0.5) * special.ndtr(-3) + special.ndtr(0.5) * special.ndtr(-6)
    assert sum(masses(found_in("z[0] + 3*(z[1] > 0.5) > 6", normals(2)))) < 10 * exact


def test_a_branch_along_which_no_descent_settles_is_still_described():
    event = "sum((a + 1.26)**2) > 96.12 or sum((b + 0.65)**2) > 69.19"
    variables = normals(8, "a") | normals(8, "b")
    job = {"event": event, "variables": variables, "method": "auto", "evaluations": 2**14}
    exact = stats.ncx2.sf(96.12, 8, 8 * 1.26**2) + stats.ncx2.sf(69.19, 8, 8 * 0.65**2)
    assert_right(solve(job, seed=1500600, confidence=1 - 1e-4), exact, within=0.1)
