"""Antithetic, stratified and designed points against their theory."""

import math

import numpy as np
import pytest
from scipy import stats

from support import solve

LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}


def cube(size):
    return {"x": {"bounds": [0, 1], "size": size}}


def run(integrand, domain, name, evaluations=20_000, job=None, **options):
    fields = {"integrand": integrand, "variables": domain, "evaluations": evaluations} | (job or {})
    return solve(fields, method={"name": name} | options)


def assert_covers(result, exact):
    assert abs(result.estimate - exact) <= 5 * result.standard_error


def assert_variance(result, expected):
    freedom = result.diagnostics["degrees_of_freedom"]
    low, high = stats.chi2.ppf([1e-5, 1 - 1e-5], freedom) / freedom
    assert low < result.variance / expected < high


def test_antithetic_variance_is_that_of_the_even_part():
    result = run("exp(x)", LINE, "antithetic")
    assert_variance(result, ((math.e**2 - 1) / 4 + math.e / 2 - (math.e - 1) ** 2) / 10_000)


@pytest.mark.parametrize(
    ("integrand", "options", "exact"),
    [
        ("x[0] + 3*x[1]", {}, 2),
        ("(x[0] - 0.5)*(x[1] - 0.5) + 1", {"variables": ["x[1]"]}, 1),
        ("abs(x[0] - 0.5)", {"rotations": 2}, 0.25),
        ("1 + cos(8*pi*x[1])", {"rotations": 5}, 1),
    ],
)
def test_antithetic_clusters_cancel_exactly(integrand, options, exact):
    result = run(integrand, cube(2), "antithetic", **options)
    assert result.estimate == pytest.approx(exact, abs=1e-13)
    assert result.standard_error < 1e-13


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize(("dimension", "sides"), [(1, (2000, 16_000)), (2, (40, 160)), (3, (12, 32))])
def test_grid_error_rates(dimension, sides, antithetic):
    sizes = [2 * (1 + antithetic) * side**dimension for side in sides]
    results = [run("exp(sum(x))", cube(dimension), "stratified", n, antithetic=antithetic) for n in sizes]
    rate = math.log(results[1].standard_error / results[0].standard_error) / math.log(sizes[1] / sizes[0])
    assert rate == pytest.approx(-1 / 2 - (1 + antithetic) / dimension, abs=0.06)
    for result in results:
        assert_covers(result, (math.e - 1) ** dimension)


def test_a_grid_on_chosen_coordinates_leaves_the_variance_of_the_others():
    result = run("100*x[2] + 10*x[0] + x[1]", cube(3), "stratified", variables=["x[2]", "x[0]"], cells=[100, 5])
    assert result.diagnostics["cells"] == [100, 5]
    assert_variance(result, (1 + 4 + 1) / 12 / 20_000)
    assert_covers(result, 55.5)


def test_optimal_allocation_follows_the_deviations():
    result = run("y*(1 + 29*(x > 0.9))", SQUARE, "stratified", 100_000, variables=["x"], cells=10, allocation="optimal")
    deviations = np.array([1] * 9 + [30]) / math.sqrt(12)
    points = 90_000 * (0.8 * deviations / deviations.sum() + 0.2 / 10)
    assert result.variance == pytest.approx((deviations**2 / points).sum() / 100, rel=0.06)
    assert_covers(result, 1.95)


def test_latin_hypercubes_leave_only_the_interaction():
    result = run("10*x + 10*y + (x - 0.5)*(y - 0.5)", SQUARE, "latin_hypercube", 200_000, hypercubes=200)
    assert_variance(result, (1 / 144 + 200 / 12 / 1000**2) / 200_000)
    assert_covers(result, 10)


@pytest.mark.parametrize("options", [{"strength": 2, "latin": True}, {"strength": 3}])
def test_arrays_remove_interactions_up_to_their_strength(options):
    integrand = f"1 + prod(x[:{options['strength']}] - 0.5)"
    result = run(integrand, cube(4), "orthogonal_array", 2**17, **options)
    assert result.variance < 0.1 * 12.0 ** -options["strength"] / 2**17
    assert_covers(result, 1)


def test_very_many_small_arrays_are_pooled():
    result = run("x*y", SQUARE, "orthogonal_array", 100_000, levels=3)
    assert result.diagnostics["designs"] > 10_000 > result.diagnostics["degrees_of_freedom"]
    assert_covers(result, 0.25)


@pytest.mark.parametrize(
    ("name", "integrand", "control", "integral", "exact"),
    [
        # Fitted point by point, each coefficient would follow the part that the method removes anyway.
        ("antithetic", "100*x + 3*x**2 + 0.01*y**2", "x**2", 1 / 3, 51 + 0.01 / 3),
        ("stratified", "100*(x > 0.5) + 3*x + 0.01*y", "x", 0.5, 51.505),
        ("latin_hypercube", "2*x + 3*x*y + 0.01*(x*y)**2", "x*y", 0.25, 1.75 + 0.01 / 9),
    ],
)
def test_controls_are_fitted_to_what_the_method_leaves(name, integrand, control, integral, exact):
    options = {"cells": 2} if name == "stratified" else {}
    controls = {"controls": [{"expression": control, "integral": integral}]}
    alone = run(integrand, SQUARE, name, 12_800, **options)
    controlled = run(integrand, SQUARE, name, 12_800, controls, **options)
    assert controlled.standard_error < 0.02 * alone.standard_error
    assert_covers(controlled, exact)


@pytest.mark.parametrize("name", ["latin_hypercube", "orthogonal_array"])
@pytest.mark.parametrize(("integrand", "exact"), [("x**2 + y**2", 2 / 3), ("x < 0.3137", 0.3137)])
def test_centred_points_own_up_to_their_bias(name, integrand, exact):
    result = run(integrand, SQUARE, name, centered=True)
    assert [warning.code for warning in result.warnings] == ["not_converged"]
    assert_covers(result, exact)


def test_centred_points_do_not_warn_when_sampling_error_dominates():
    result = run("x*y", SQUARE, "latin_hypercube", centered=True)
    assert not result.warnings
    assert_covers(result, 0.25)


@pytest.mark.parametrize(
    ("name", "integrand", "options", "exact"),
    [
        ("antithetic", "x < 0.500001", {}, 0.500001),
        ("stratified", "x < 0.300001", {"variables": ["x"]}, 0.300001),
        ("stratified", "x + (x < 0.300001)", {"variables": ["x"], "antithetic": True}, 0.800001),
        ("stratified", "x + (y < 0.300001)", {"cells": 50, "antithetic": True}, 0.800001),
    ],
)
def test_a_step_that_no_sample_straddles_still_has_an_error_bar(name, integrand, options, exact):
    result = run(integrand, SQUARE, name, **options)
    assert abs(result.estimate - exact) == pytest.approx(1e-6, rel=1e-3)
    assert 1e-6 < result.standard_error < 5 / result.evaluations
