"""Rounding at an edge counts as 0; any other NaN or infinity fails the job and names the point."""

import math
import re

import numpy as np
import pytest

import integray
from integray.api_schemas.errors import JobFailed
from integray.methods.numerics.points import ScorePoints
from support import problem_of, solve

HALF_LINE, LINE, UNIT = {"x": [0, "inf"]}, {"x": ["-inf", "inf"]}, {"x": [0, 1]}
LOGISTIC = "exp(x)/(1 + exp(x))**2"


def run(integrand, variables, **more):
    return solve({"integrand": integrand, "variables": variables, "method": "sobol", "evaluations": 2**15} | more)


@pytest.mark.parametrize(
    ("integrand", "variables", "exact"),
    [
        ("x**3/(exp(x) - 1)", HALF_LINE, np.pi**4 / 15),
        ("x**4*exp(x)/(exp(x) - 1)**2", HALF_LINE, 4 * np.pi**4 / 15),
        (LOGISTIC, LINE, 1),
        (f"{LOGISTIC}*y", LINE | {"y": [0, 1]}, 0.5),
        (f"{LOGISTIC}*where(x > 0, sqrt(x)**0, 0)", LINE, 0.5),
        ("sin(x)/x", {"x": [0, "pi"]}, 1.851937051982466),
        ("sqrt(1 - x**2 - y**2)", UNIT | {"y": [0, "sqrt(1 - x**2)"]}, np.pi / 6),
        ("exp(-x**2)*(z > 0)", LINE | {"z": {"distribution": "norm", "scale": "exp(x)"}}, np.sqrt(np.pi) / 2),
        ("exp(-x**2)", LINE | {"y": [0, "exp(x)/(1 + exp(x))"]}, np.sqrt(np.pi) / 2),
        ("T = 0.025; exp(x/T)/(1 + exp(x/T))**2/T", LINE, 1),
    ],
)
def test_rounding_neither_fails_nor_blurs_the_answer(integrand, variables, exact):
    result = run(integrand, variables)
    assert abs(result.estimate - exact) <= 5 * result.standard_error < 0.005 * exact
    assert not result.warnings


@pytest.mark.parametrize(
    ("integrand", "variables", "is_faulty"),
    [
        ("sqrt(x - 0.5)", UNIT, lambda x: x < 0.5),
        ("exp(1/x)", UNIT, lambda x: x < 1 / 709),
        ("sqrt(100 - x)", HALF_LINE, lambda x: x > 100),
        ("sqrt(1e-30*(100 - x))*exp(-x)", HALF_LINE, lambda x: x > 100),
        ("sum(sqrt([0, 100 - x]))", HALF_LINE, lambda x: x > 100),
        (f"log(100 - x)*{LOGISTIC}", HALF_LINE, lambda x: x > 100),
        ("exp(-x)", HALF_LINE | {"y": [0, "sqrt(100 - x)"]}, lambda x: x > 100),
        ("where(y < 3, 1, 0)", UNIT | {"y": ["sqrt(x - 0.5)", "inf"]}, lambda x: x < 0.5),
        ("exp(500*x)/(1 + exp(500*x))*exp(-x**2) + 0*dawsn(x)", LINE, lambda x: x > 1.4),
        ("log(x)", {"x": {"distribution": "norm", "loc": 3}}, lambda x: x < 0),
    ],
)
def test_a_real_fault_fails_and_names_the_point(integrand, variables, is_faulty):
    with pytest.raises(JobFailed) as failure:
        run(integrand, variables)
    assert failure.value.code == "nonfinite"
    assert is_faulty(float(re.search(r"at x = ([-+.e\d]+\d)", failure.value.message)[1]))


@pytest.mark.parametrize("scale", ["100 - x", "floor(x)"])
def test_a_laws_argument_that_is_really_invalid_fails(scale):
    with pytest.raises(JobFailed, match=r"/variables/z.* scale must be positive"):
        run("exp(-x)", HALF_LINE | {"z": {"distribution": "norm", "scale": scale}})


@pytest.mark.parametrize(
    ("integrand", "variables", "score"),
    [
        ("sin(x*x)/(x*x)", UNIT, -37),
        ("1/(1 - sinc(x) + 0*dawsn(x))", UNIT, -7),
        ("1/sqrt(1 - x + 0*dawsn(x))", UNIT, 9),
        ("sqrt(x)", {"x": {"distribution": "norm", "loc": 10}}, -11),
    ],
)
def test_a_point_at_the_very_edge_is_counted(integrand, variables, score):
    """More bits cannot mend these, as `dawsn` has no rule for them."""
    problem = problem_of({"integrand": integrand, "variables": variables})
    values = problem.evaluate(ScorePoints(np.array([[score, 0.0]])))
    assert values.rows[0, 0] == 0 < values.rows[0, 1]
    assert problem.take_ledger().counts.edge_zeros == 1


@pytest.mark.parametrize("integrand", ["x**200*exp(-x)/1e300 + 0*dawsn(x)", "exp(x)"])
def test_mass_lost_to_overflow_fails(integrand):
    with pytest.raises(JobFailed, match="use log_integrand if it overflows"):
        run(integrand, HALF_LINE)


@pytest.mark.parametrize(
    ("integrand", "variables", "exact"),
    [
        ("x**200*exp(-x)/1e300", HALF_LINE, math.factorial(200) / 10**300),
        ("exp(x*x/2.01)*exp(-x*x/2)", LINE, math.sqrt(402 * math.pi)),
        ("exp(500*x)/(1 + exp(500*x))*exp(-x**2)", LINE, math.sqrt(math.pi) / 2),
    ],
)
def test_more_bits_mend_an_overflow_on_the_way(integrand, variables, exact):
    assert run(integrand, variables, method="auto").estimate == pytest.approx(exact, rel=1e-9)


def test_a_power_that_is_lost_far_out_warns():
    result = run("x**-1.01*exp(60*log(x))/exp(60*log(x)) + 0*dawsn(x)", {"x": [1, "inf"]}, method="auto")
    assert "not_converged" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("trace", [True, False])
def test_the_verdict_does_not_depend_on_the_units(scale, trace):
    def debye(x):
        return (x / scale) ** 4 * np.exp(x / scale) / (np.exp(x / scale) - 1) ** 2 / scale

    options = {"evaluations": 2**16, "rng": 1, "trace": trace}
    result = integray.integrate(debye, 0, np.inf, **options)
    assert abs(result.estimate - 4 * np.pi**4 / 15) < 5 * result.standard_error < 1e-4
    with pytest.raises(integray.JobFailed, match="is nan at x = "):
        integray.integrate(lambda x: np.sqrt(x / scale - 1) * np.exp(-x / scale), 0, np.inf, **options)


@pytest.mark.parametrize(
    ("integrand", "variables"),
    [
        ("sqrt(1e12*x - 1)*exp(-1e12*x)", UNIT),
        ("sqrt(7 - x)*exp(6.5*x)", {"x": {"distribution": "norm"}}),
    ],
)
def test_a_fault_amid_the_mass_fails_however_near_an_end_that_lies(integrand, variables):
    with pytest.raises(JobFailed, match="is nan at x = "):
        run(integrand, variables, method="auto")


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_an_overflow_in_a_scale_or_a_derivative_is_excused_in_any_units(unit):
    variables = LINE | {"z": {"distribution": "norm", "scale": f"exp(x/{unit})"}}
    scaled = run(f"exp(-(x/{unit})**2)/{unit}*(z > 0)", variables, method="auto")
    assert abs(scaled.estimate - math.sqrt(math.pi) / 2) < 5 * scaled.standard_error < 0.01
    logistic = LOGISTIC.replace("x)", f"a*x/{unit})") + f"/{unit}"
    result = run(logistic, HALF_LINE, method="auto", parameters={"a": 1}, derivatives=["a"])
    assert result.derivatives["a"].estimate == pytest.approx(-0.5, rel=1e-6)


def test_mass_lost_at_a_coarse_end_is_never_silent():
    result = run(None, {"x": [1e13, 1e13 + 1]}, log_integrand="-log(x - 1e13)/2")
    assert "not_converged" in [warning.code for warning in result.warnings]
    assert result.interval[0] < 2 < result.interval[1]


def test_a_logarithm_of_minus_infinity_is_a_plain_zero():
    problem = problem_of({"log_integrand": "log(x > 0.5)", "variables": UNIT})
    assert problem.evaluate(ScorePoints(np.array([[-1.0, 1.0]]))).logs().tolist() == [-np.inf, 0]
    assert problem.take_ledger().counts.edge_zeros == 0


def test_a_logarithm_that_overflows_on_its_way_to_zero_fails():
    with pytest.raises(JobFailed):
        run(None, LINE, log_integrand="exp(100*x)/(1 + exp(100*x))**2")


def test_zero_on_request():
    result = run("sqrt(x - 0.5)", UNIT, nonfinite="zero")
    assert abs(result.estimate - 0.5**1.5 / 1.5) <= 5 * result.standard_error
