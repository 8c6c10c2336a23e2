import math

import numpy as np
import pytest

from integray.methods.algorithms.cubature.rule import GenzMalik, node_count
from support import solve

LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}


def peak(centre, width):
    variables = {"x": {"bounds": [0, 1], "size": 3}}
    return {"integrand": f"exp(-sum((x - {centre})**2)/{width}**2)/({width}*sqrt(pi))**3", "variables": variables}


@pytest.mark.parametrize("method", ["miser", "divonne"])
def test_subdivision_beats_plain_points_on_a_peak(method):
    result = solve(peak(0.3, 0.05), method=method, evaluations=100_000)
    assert result.variance < (0.05 * math.sqrt(2 * math.pi)) ** -3 / 100_000 / 25
    assert abs(result.estimate - 1) < 4 * result.standard_error


def test_dither_helps_miser_with_a_central_peak():
    job = {"integrand": "prod(beta_pdf(x, 20, 20))", "variables": {"x": {"bounds": [0, 1], "size": 5}}}
    even, dithered = (solve(job, method={"name": "miser", "dither": d}, evaluations=2**18) for d in (0, 0.2))
    assert dithered.variance < even.variance / 2


@pytest.mark.parametrize("given", [{"log_integrand": "-sum((x - 0.3)**2)/1e-8"}, {"hints": [{"x": 0.3}]}])
def test_divonne_finds_a_peak_that_no_random_point_would(given):
    job = given if "log_integrand" in given else given | {"integrand": "exp(-sum((x - 0.3)**2)/1e-8)"}
    result = solve(job, variables=peak(0, 1)["variables"], method="divonne", evaluations=200_000)
    assert abs(result.estimate - (1e-8 * math.pi) ** 1.5) < 4 * result.standard_error
    assert result.relative_error < 0.02


@pytest.mark.parametrize("dimension", [1, 2, 3, 7])
def test_the_rule_has_degree_seven_and_sees_no_error_at_five(dimension):
    rule = GenzMalik(dimension)
    assert rule.fractions.shape == (dimension, node_count(dimension))
    for degree in (5, 7):
        powers = np.random.default_rng(1).multinomial(degree, np.full(dimension, 1 / dimension), 30)
        applied = rule.apply((rule.fractions ** powers[:, :, None]).prod(axis=1)[:, :, None])
        assert applied.means[:, 0] == pytest.approx(1 / (powers + 1).prod(axis=1), abs=1e-14)
        assert (applied.errors.max() < 1e-13) == (degree == 5)


@pytest.mark.parametrize(
    ("integrand", "variables", "exact", "reached"),
    [
        ("exp(-x**2)", {"x": ["-inf", "inf"]}, math.sqrt(math.pi), 1e-12),
        ("x**-0.5", LINE, 2, 1e-8),
        ("x < 0.5001", LINE, 0.5001, 1e-9),  # between a box's last node and its face
        ("x*x + y*y < 0.49", SQUARE, 0.49 * math.pi / 4, 1e-2),  # clips corners
    ],
)
def test_the_cubature_bound_holds(integrand, variables, exact, reached):
    result = solve({"integrand": integrand, "variables": variables}, method="cubature", evaluations=60_000)
    assert abs(result.estimate - exact) <= result.standard_error < reached
    assert "error_is_bound" not in result.diagnostics


def test_cubature_is_deterministic_and_meets_a_tolerance():
    job = {"integrand": "[exp(x*y), x]", "variables": SQUARE, "tolerance": {"relative": 1e-9}, "method": "cubature"}
    first, second = solve(job, seed=1), solve(job, seed=2)
    assert first.outputs == second.outputs
    assert first.estimate == pytest.approx(1.3179021514544038, rel=1e-9)
    assert not first.warnings
    assert first.evaluations < 100_000


@pytest.mark.parametrize(("integrand", "code"), [("1/x", "not_converged"), ("0*x", "no_signal")])
def test_cubature_says_when_it_has_no_answer(integrand, code):
    result = solve({"integrand": integrand, "variables": LINE}, method="cubature", evaluations=5000)
    assert [warning.code for warning in result.warnings] == [code]
