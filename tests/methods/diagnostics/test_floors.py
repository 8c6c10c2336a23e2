"""Floors under the error bar: they hold where scatter shows nothing, and pad nothing else."""

import math

import numpy as np
import pytest

from integray.api_schemas.results import ResultWarning
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Bias, Estimate, average, combine
from support import solve
from support.intervals import assert_covers, assert_near, covers, over_seeds

LINE = {"variables": {"x": [0, 1]}, "method": "sobol", "evaluations": 4096}
CUBE = {"variables": {"x": {"bounds": [0, 1], "size": 5}}, "evaluations": 2**15}


def test_bias_adds_up_while_noise_averages_away():
    one = Estimate(np.ones(1), np.array([[0.16]]), np.zeros(1)).allowing(np.array([0.3]), Bias.ROUNDING)
    assert one.standard_error() == pytest.approx(0.5)
    assert average([one] * 16).standard_error() == pytest.approx(math.hypot(0.1, 0.3))
    assert combine([one, one], [1.0, -1.0]).bias == pytest.approx([0.6])


def test_replicates_do_not_shrink_a_bias_that_they_share():
    method = {"name": "latin_hypercube", "centered": True}
    job = LINE | {"integrand": "sqrt(x)", "method": method, "evaluations": 400}
    alone = solve(job)
    repeated = solve(job, replicates=100)
    assert repeated.standard_error > 0.5 * alone.standard_error
    assert covers(repeated, 2 / 3)


@pytest.mark.parametrize("edge", [0.3, 0.5005, 0.7123])
def test_a_step_is_covered_although_most_replicates_agree(edge):
    results = over_seeds(LINE | {"integrand": f"1 + (x < {edge})"}, 300)
    assert_covers(results, 1 + edge)
    # Each of the 16 sets errs by the toss of a coin for one point in 256, and a coin's deviation is at most a half.
    assert np.mean([result.variance for result in results]) <= (0.5 / 256) ** 2 / 16


@pytest.mark.parametrize(
    "method", ["sobol", "lattice", {"name": "lattice", "transform": "baker"}, "latin_hypercube", "importance"], ids=str
)
@pytest.mark.parametrize(
    ("step", "share"), [("y < 0.3", 0.3), ("y < 0.7503", 0.7503), ("abs(y - 0.5) < 0.2501", 0.5002)]
)
def test_a_step_on_a_slope_is_covered(method, step, share):
    job = {"integrand": f"x + ({step})", "variables": {"x": [0, 1], "y": [0, 1]}, "evaluations": 4096}
    assert_covers(over_seeds(job, 100, method=method), 0.5 + share)


@pytest.mark.parametrize("kink", [0.12511, 0.7736])
def test_a_kink_is_covered_although_most_shifts_of_a_folded_lattice_agree(kink):
    job = LINE | {"integrand": f"abs(x - {kink})", "method": {"name": "lattice", "transform": "baker"}}
    assert_covers(over_seeds(job, 300), (kink**2 + (1 - kink) ** 2) / 2)


@pytest.mark.parametrize("method", ["auto", "sobol", "antithetic", "latin_hypercube", "vegas"])
def test_equal_replicates_are_not_an_exact_answer(method):
    result = solve(CUBE | {"integrand": "1 + (x[0] < 0.5000001)"}, method=method)
    assert_near(result, 1.5000001)
    assert result.standard_error < 1e-3


@pytest.mark.parametrize("method", ["auto", "plain", "sobol", "stratified", "latin_hypercube"])
def test_a_constant_keeps_a_bar_at_rounding(method):
    result = solve(CUBE | {"integrand": "3"}, method=method)
    assert covers(result, 3)
    assert result.standard_error < 1e-13


def test_a_kink_beside_a_plateau_is_no_step():
    """The error of scrambled sets falls as n^-1.5 here, far below the 1/n of a step."""
    result = solve(LINE | {"integrand": "max(x - 0.5, 0)"}, evaluations=2**18)
    assert result.standard_error < 0.02 / 2**18


def test_a_small_plateau_is_no_step():
    """So few points fall on it that their neighbours in the sequence say nothing about its edge."""
    job = CUBE | {"integrand": "max(x[3] + x[4] - 0.15, 0)", "method": "sobol", "evaluations": 2**17}
    assert max(result.standard_error for result in over_seeds(job, 10)) < 0.5 / 2**17


def test_each_output_has_its_own_floor():
    result = solve(LINE | {"integrand": "[3, 1e-200*(x < 0.5000001), x**-0.4]"})
    constant, step, pole = result.outputs
    assert constant.standard_error < 1e-13
    assert covers(step, 0.5000001e-200)
    assert pole.standard_error == pytest.approx(solve(LINE | {"integrand": "x**-0.4"}).standard_error, rel=1e-9)


def test_a_pole_is_covered_in_a_later_output_and_in_an_expectation():
    job = LINE | {"integrand": "[1 + x, x**-0.45]", "expectations": {"g": "x**-0.45/(1 + x)"}}
    results = over_seeds(job, 300)
    assert_covers([result.outputs[1] for result in results], 1 / 0.55)
    assert_covers([result.expectations["g"] for result in results], 1 / 0.55 / 1.5)


@pytest.mark.parametrize("integrand", ["1 + (x < 0.5000001)", "x**-0.4"])
def test_floors_cancel_in_a_ratio_as_the_values_do(integrand):
    result = solve(LINE | {"integrand": integrand, "expectations": {"constant": "1000"}})
    assert result.relative_error > 1e-4
    assert result.expectations["constant"].standard_error < 1e-6


def test_floors_cancel_against_a_control_with_the_same_step():
    control = {"expression": "x < 0.5000001", "integral": 0.5000001}
    result = solve(LINE | {"integrand": "1 + 2*(x < 0.5000001)", "controls": [control]})
    assert covers(result, 2.0000002)
    assert result.standard_error < 1e-9


def test_warnings_with_one_code_keep_their_messages():
    first, second = (ResultWarning(code="low_ess", message=message) for message in ("One cause.", "Another."))
    assert joined([Report(warnings=[first]), Report(warnings=[second, first])]).warnings == [first, second]


def test_a_warning_names_every_output_at_fault():
    (warning,) = [w for w in solve(LINE | {"integrand": "[x, 1/x, 1/(1 - x)]"}).warnings if w.code == "heavy_tail"]
    assert "outputs 1, 2" in warning.message


def test_tolerance_heeds_expectations():
    job = {"integrand": "1", "variables": {"x": [0, 1]}, "tolerance": {"relative": 0.005}}
    result = solve(job | {"expectations": {"rare": "x**20", "zero": "1e6*(x - 0.5)"}})
    rare = result.expectations["rare"]
    assert rare.interval[1] - rare.estimate <= 0.005 * rare.estimate
    assert not result.warnings
    assert result.evaluations < 2**23  # a mean of 0 must not use up the budget
    short = solve(job | {"expectations": {"rare": "x**20"}}, evaluations=2**15)
    assert [warning.code for warning in short.warnings] == ["tolerance_not_met"]
