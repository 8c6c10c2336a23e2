"""The cheapest tier ends everyday jobs in few evaluations, and misses nothing that the usual method finds."""

import math

import numpy as np
import pytest
from scipy import special, stats

import integray
from support.answers import refusal
from support.intervals import assert_covers

pytestmark = pytest.mark.slow
UNIT, NORMAL = {"x": (0, 1)}, stats.norm()


def cube(size):
    return {"x": {"bounds": [0, 1], "size": size}}


def assert_met(result, exact, rtol):
    assert result.warnings == []
    low, high = result.interval
    assert high - low <= 2 * rtol * abs(exact) * (1 + rtol)
    assert abs(result.estimate - exact) < 3 * (high - low) / 2 + 1e-15 * abs(exact)


@pytest.mark.parametrize(
    ("integrand", "variables", "exact"),
    [
        (np.sin, {"x": (3, 0)}, math.cos(3) - 1),
        ("log(x)*x**-0.25", UNIT, -16 / 9),
        ("(1 - x)**-0.8", UNIT, 5),
        (
            "(1 - cos(x))/x**2.5",
            UNIT,
            sum((-1) ** (k + 1) / math.factorial(2 * k) / (2 * k - 1.5) for k in range(1, 12)),
        ),
        ("exp(abs(x - 0.37))", UNIT, math.exp(0.37) + math.exp(0.63) - 2),
        ("cos(200*x)", UNIT, math.sin(200) / 200),
        ("1/(1 + x**2)", {"x": (-np.inf, np.inf)}, math.pi),
        ("1 + exp(-((x - 0.3137)/1e-6)**2)", UNIT, 1 + 1e-6 * math.sqrt(math.pi)),
        ("1 + (0.3 < x < 0.30001)", UNIT, 1.00001),
        ("1 + max(0, 1 - abs(x - 0.71)/1e-5)", UNIT, 1.00001),
        ("2 + tanh(1e7*(x - 0.3)) - tanh(1e7*(x - 0.30001))", UNIT, 2.00002),
        ("1 + 1e-12/((x - 0.6)**2 + 1e-12)", UNIT, 1 + 1e-6 * (math.atan(4e5) + math.atan(6e5))),
        ("exp(-x*y)", {"x": (0, 1), "y": (0, 1)}, special.exp1(1) + np.euler_gamma),
        ("x*y", {"x": (0, 1), "y": (0, "x")}, 1 / 8),
        ("exp(x*y)", {"x": NORMAL, "y": (0, 1)}, math.sqrt(math.pi / 2) * special.erfi(0.5**0.5)),
        ("(1 + sum(x))**-4", cube(3), 1 / 24),
        ("p[0]*p[2]", {"p": {"distribution": "dirichlet", "alpha": [2, 3, 4]}}, 2 * 4 / (9 * 10)),
    ],
)
def test_quadrature_meets_the_tolerance(integrand, variables, exact):
    result = integray.integrate(integrand, variables, rtol=1e-8, rng=1)
    assert result.diagnostics["chosen"] == "quadrature"
    assert_met(result, exact, 1e-8)


def test_sobol_points_meet_it_above_three_dimensions_and_their_intervals_cover():
    exact = (math.sqrt(math.pi) / 2 * math.erf(1)) ** 5
    results = [integray.integrate("exp(-sum(x**2))", cube(5), rtol=1e-3, rng=seed) for seed in range(100)]
    assert all("training_evaluations" not in result.diagnostics for result in results)
    assert_covers(results, exact)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_a_narrow_peak_is_not_passed_over(size):
    result = integray.integrate("1 + prod(norm_pdf(x, 0.7, 1e-3))", cube(size), rtol=1e-3, rng=1)
    assert_met(result, 2, 1e-3)


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
@pytest.mark.parametrize(("integrand", "high"), [("1/x", 1), ("1/(1 + x)", np.inf), ("1/abs(x - 0.3)", 1)])
def test_a_divergence_is_left_to_the_usual_method_which_warns(integrand, high):
    result = integray.integrate(integrand, {"x": (0, high)}, rtol=1e-3, evaluations=2**17, rng=1)
    assert {warning.code for warning in result.warnings} - {"tolerance_not_met"}


def test_a_nan_still_fails_the_job():
    with pytest.raises(integray.JobFailed, match="nan at x"):
        integray.integrate("sqrt(x - 0.5)", UNIT, rtol=1e-3, rng=1)


def test_each_output_may_have_its_own_tolerance():
    job = {"integrand": "[x, x*(y < 0.3)]", "variables": {"x": (0, 1), "y": (0, 1)}, "method": "plain", "rng": 1}
    first, second = (integray.integrate(**job, rtol=own) for own in ([1e-3, 1e-1], [1e-1, 1e-3]))
    assert first.warnings == second.warnings == []
    assert 1.96 * first.outputs[0].standard_error < 1e-3 * 0.5
    assert 1.96 * second.outputs[1].standard_error < 1e-3 * 0.15 < 1.96 * first.outputs[1].standard_error
    assert "for 3 outputs, and there are 2" in refusal(integray.integrate, **job, rtol=[0.1] * 3)


@pytest.mark.parametrize(
    ("job", "largest"),
    [
        ({"integrand": "x", "method": "plain"}, ("sampling", "noise")),
        ({"integrand": "1", "method": "plain"}, ("rounding", "bias")),
        ({"integrand": "x**-0.25", "rtol": 1e-4}, ("approximation", "bias")),
        ({"integrand": None, "event": "x < 2", "method": "sobol", "replicates": 3}, ("steps and kinks", "floor")),
    ],
)
def test_the_error_terms_make_up_the_standard_error(job, largest):
    result = integray.integrate(variables=UNIT, evaluations=2**16, rng=1, **job)
    noise = sum(term.size**2 for term in result.error_terms if term.kind != "bias")
    bias = sum(term.size for term in result.error_terms if term.kind == "bias")
    assert math.sqrt(noise + bias**2) == pytest.approx(result.standard_error, rel=1e-12, abs=0)
    assert (result.error_terms[0].source, result.error_terms[0].kind) == largest


def test_a_resonance_written_in_complex_numbers_is_not_passed_over():
    assert_met(integray.integrate("1 + abs(1/(x - 0.37 + 1e-9j))**2*1e-9/pi", UNIT, rtol=1e-3, rng=1), 2, 1e-3)


def test_a_first_round_counts_if_its_race_foresees_the_tolerance_and_its_intervals_cover():
    job = {"integrand": "exp(-norm(z))", "variables": {"z": {"distribution": "norm", "size": 4}}, "rtol": 1e-3}
    exact = stats.chi(4).expect(lambda r: np.exp(-r))
    results = [integray.integrate(**job, rng=seed) for seed in range(70)]
    most = 2**16 + 2  # one round, and the bounds by which the cheapest tier declined
    assert all(result.evaluations <= most and not result.warnings for result in results)
    assert_covers(results, exact)


def test_a_small_round_of_a_black_box_is_only_a_pilot_however_well_it_does():
    result = integray.integrate(lambda x: np.exp(x), UNIT, rtol=0.1, trace=False, rng=1)
    counted = sum(stage.evaluations for stage in result.stages() if stage.weight)
    assert result.evaluations > result.diagnostics["training_evaluations"] + counted  # so a round went before
