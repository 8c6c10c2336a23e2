"""A tensor train reaches rounding error where it suits, stops there, and stays honest where it does not."""

import cmath
import functools
import json
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, special, stats

import integray
from integray.api_schemas.errors import InvalidJob
from integray.methods.algorithms.auto.candidates.tensor_train import Train
from support import ROOT, solve
from support.intervals import FALSE_ALARM, assert_honest, over_seeds
from support.results import assert_right

BUDGET = 2**17


def cube(size):
    return {"x": {"bounds": [0, 1], "size": size}}


def run(formula, variables, **changes):
    job = {"integrand": formula, "variables": variables, "method": "tensor_train", "evaluations": BUDGET}
    return solve(job | {"confidence": 1 - FALSE_ALARM} | changes)


PEAK = (math.erf(10 / 3) + math.erf(20 / 3)) / 2
EXACT = {
    "oscillating": ("cos(sum(x))", cube(6), ((cmath.exp(1j) - 1) ** 6 / 1j**6).real),
    "two peaks": ("(exp(-100*sum((x - 1/3)**2)) + exp(-100*sum((x - 2/3)**2)))/(pi/100)**2", cube(4), 2 * PEAK**4),
    "kinks and a step": ("(x[0] < 0.7)*prod(abs(x - 0.25))", cube(3), (0.25**2 + 0.45**2) / 2 * 0.3125**2),
    "thin band": ("1 + 1e4*(abs(x - 0.4335) < 1e-4)", {"x": [0, 1]}, 3),
    "singular faces": ("prod(x**-0.4) + 1", cube(2), 1 / 0.36 + 1),
    "half-line and normal": ("exp(z/2 - t)", {"t": [0, "inf"], "z": {"distribution": "norm"}}, math.exp(1 / 8)),
    "triangle": ("1/(1 + x + y)", {"x": [0, 1], "y": [0, "1 - x"]}, 1 - math.log(2)),
}


@pytest.mark.parametrize("method", ["tensor_train", "auto"])
@pytest.mark.parametrize("name", EXACT)
def test_rounding_is_reached_before_the_budget_is_spent(name, method):
    formula, variables, exact = EXACT[name]
    result = run(formula, variables, method=method)
    assert_right(result, exact, within=1e-11)
    assert result.evaluations < 0.7 * BUDGET


def test_an_error_bar_that_is_all_budget_says_so_and_is_not_called_a_bound():
    exact, kinked = (run(formula, cube(2), evaluations=2**14) for formula in ("exp(sum(x))", "abs(x[0] - x[1])"))
    assert exact.error_terms[0].source == "rounding" and exact.diagnostics["ranks"] == [1]
    assert "error_is_bound" not in exact.diagnostics
    assert kinked.error_terms[0].source != "rounding"


def test_a_python_function_with_complex_values_and_expectations_are_served_too():
    wave = integray.integrate(lambda x, y: np.exp(1j * x * y), [(0, 1), (0, 1)], evaluations=2**14, rng=1)
    exact = sum(1j**k / math.factorial(k) / (k + 1) ** 2 for k in range(20))
    assert [output.estimate for output in wave.outputs] == pytest.approx([exact.real, exact.imag], rel=1e-13)
    mean = run("exp(-sum(x))", cube(3), expectations={"mean": "x[0]"}).expectations["mean"]
    assert mean.estimate == pytest.approx(1 - 1 / math.expm1(1), rel=1e-13)


@pytest.mark.slow
def test_a_poor_train_is_corrected_without_bias():
    job = {"integrand": "max(x[0] + x[1] - 1, 0)", "variables": cube(2), "evaluations": 1200}
    assert_honest(over_seeds(job, 200, method={"name": "tensor_train", "max_rank": 1}), 1 / 6)


@pytest.mark.slow
def test_mass_along_a_joint_tail_is_in_the_error_bar():
    """Along any line through the bulk this falls as x^−7, but along the diagonal only as x^−3.8."""
    exact = math.gamma(1.61) * math.gamma(1.72) * math.gamma(1.87) * math.gamma(3.76) / math.gamma(8.96)
    variables = {"x": {"bounds": [0, "inf"], "size": 3}}
    for seed in range(3):
        result = run("prod(x**[0.61, 0.72, 0.87])/(1 + sum(x))**8.96", variables, evaluations=2**19, seed=seed)
        assert_right(result, exact, within=1e-5)


@pytest.mark.slow
def test_a_tail_whose_few_validation_points_all_became_pivots_is_still_tested(monkeypatch):
    """The train is exact at its pivots, and has next to none of the mass farther along the diagonal."""
    misfits, fit = [], Train.fit

    def watched(train, explored):
        estimator = yield from fit(train, explored)
        misfits.append(estimator.control.misfit)
        return estimator

    monkeypatch.setattr(Train, "fit", watched)
    job = {"integrand": "5040*(1 + sum(x))**-8", "variables": {"x": {"bounds": [0, "inf"], "size": 6}}}
    solve(job, method="auto", evaluations=2**20)
    misfit = misfits[-1]
    is_far = (special.ndtr(misfit.scores) / special.ndtr(-misfit.scores)).sum(axis=0) > 1e5
    seen = np.exp(misfit.logs[0] + misfit.log_volumes)[is_far].sum()
    assert 1 / 3 < seen / stats.betaprime.sf(1e5, 6, 2) < 3


@pytest.mark.slow
def test_pivots_stay_with_the_mass_on_half_lines():
    """The Ising integral C₇ of Bailey, Borwein and Crandall (2006). Sampling alone errs by 1e-3."""
    moment = integrate.quad(lambda t: t * special.k0(t) ** 7, 0, 20, points=[1e-6, 1e-3, 1])[0]
    result = run(
        "4/sum(x + 1/x)**2/prod(x)", {"x": {"bounds": [0, "inf"], "size": 7}}, method="auto", evaluations=2**20
    )
    assert_right(result, 2**7 * moment, within=3e-4)


@pytest.mark.slow
def test_auto_tries_a_train_on_a_wave_whose_rank_is_above_eight():
    """The cosine's series is summed exactly, from the moments of the squared length."""
    of_one = np.array([Fraction(1, (2 * k + 1) * math.factorial(k)) for k in range(90)])
    of_five = functools.reduce(lambda a, b: np.convolve(a, b)[:90], [of_one] * 5)
    exact = sum(own * math.factorial(k) * (-400) ** k / math.factorial(2 * k) for k, own in enumerate(of_five))
    assert_right(run("cos(20*norm(x))", cube(5), method="auto", evaluations=2**20), float(exact), within=1e-8)


def test_mass_within_a_double_of_an_end_is_in_the_error_bar():
    assert_right(run("(1 - x)**-0.5", {"x": [0, 1]}), 2, within=1e-6)


def test_a_pilot_and_a_warm_start_do_not_carry_the_train():
    options = {"variables": cube(2), "evaluations": BUDGET, "rng": 1}
    first = integray.integrate("exp(-30*sum(x**2))", rtol=1e-9, **options)
    assert first.estimate == pytest.approx(math.pi / 120 * math.erf(30**0.5) ** 2, rel=1e-9)
    assert integray.integrate("x[0]", warm_start=first, **options).estimate == pytest.approx(0.5, rel=1e-13)


@pytest.mark.parametrize(
    ("job", "advice"),
    [
        ({"event": "x[0] > 0.5"}, "an event is a step. Use auto"),
        ({"integrand": "x[0]", "controls": [{"expression": "x[1]", "integral": 0.5}]}, "`controls`"),
        ({"integrand": "x[0]", "evaluations": 100}, "at least 1,200 evaluations"),
    ],
)
def test_refusals_name_the_cause(job, advice):
    with pytest.raises(InvalidJob, match=advice):
        solve(job, variables=cube(2), method="tensor_train")


@pytest.mark.slow
def test_the_residual_is_sampled_where_the_mass_is_in_many_skewed_dimensions():
    suite = json.loads((ROOT / "benchmarks/suite/posteriors.json").read_text())
    problem = next(each for each in suite if each["name"] == "loggamma_30")
    result = solve(problem["job"], method="auto", evaluations=2**20, confidence=1 - FALSE_ALARM)
    assert result.diagnostics["chosen"].startswith("tensor train")
    assert_right(result, math.exp(problem["log_exact"]), within=1e-8)
