"""Posteriors that mixtures cannot follow, by `transport` and by `auto`."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import integray
from integray.api_schemas.errors import InvalidJob
from support import solve
from support.results import assert_mostly_right, assert_right, codes

CONFIDENCE = 1 - 1e-4


def line(size):
    return {"x": {"bounds": ["-inf", "inf"], "size": size}}


ROTATED_FUNNEL = {
    "log_integrand": "y = R @ x; norm_logpdf(y[0], 0, 2) + sum(norm_logpdf(y[1:], 0, exp(y[0]/2)))",
    "variables": line(5),
    "parameters": {"R": stats.ortho_group.rvs(5, random_state=3).tolist()},
}
WELLS = {"log_integrand": "sum(-x**4 + 6*x**2 + x/2)", "variables": line(10)}
WELLS_VALUE = integrate.quad(lambda x: math.exp(-(x**4) + 6 * x**2 + x / 2), -6, 6, epsabs=0)[0] ** 10


@pytest.mark.slow
def test_auto_turns_to_transport_for_a_rotated_funnel():
    """Far out its scale underflows to 0, and the NaN there must not fail the job."""
    result = solve(ROTATED_FUNNEL, method="auto", evaluations=2**18, confidence=CONFIDENCE, posterior={})
    assert result.diagnostics["chosen"].startswith("transport")
    assert_right(result, 1.0, within=2e-3)
    assert all(abs(c.mean.estimate) < 5.5 * c.mean.standard_error for c in result.posterior.coordinates)


@pytest.mark.slow
def test_two_rotated_funnels_are_unmixed():
    funnels = [f"norm_logpdf(y[{k}]) + sum(norm_logpdf(y[{k + 1}:{k + 4}], 0, exp(y[{k}]/2)))" for k in (0, 4)]
    job = {
        "log_integrand": "y = R @ x; " + " + ".join(funnels),
        "variables": line(8),
        "parameters": {"R": stats.ortho_group.rvs(8, random_state=5).tolist()},
    }
    assert_right(solve(job, method="transport", evaluations=2**19, confidence=CONFIDENCE), 1.0, within=2e-3)


@pytest.mark.slow
def test_laplaces_mass_in_a_neck_does_not_swell_the_error_bar():
    job = {
        "log_integrand": "norm_logpdf(x[11], 0, 3) + sum(norm_logpdf(x[:11], 3, exp(x[11]/2)))",
        "variables": line(12),
    }
    result = solve(job, method="auto", evaluations=2**20, seed=8100, confidence=CONFIDENCE)
    assert_right(result, 1.0, within=1e-3)
    assert result.relative_error < 1e-3


@pytest.mark.long
def test_a_second_funnel_that_tempering_loses_is_found_from_its_neck():
    first = "norm_logpdf(x[0], 0, 1.5) + sum(norm_logpdf(x[1:], -8, exp(x[0]/2)))"
    second = "log(0.25) + norm_logpdf(x[7], -1, 1.5) + sum(norm_logpdf(x[:7], 8, exp(x[7]/2)))"
    job = {"log_integrand": f"logaddexp({first}, {second})", "variables": line(8)}
    job |= {"method": "auto", "evaluations": 2**20, "confidence": CONFIDENCE}
    assert_mostly_right([solve(job, seed=seed) for seed in range(100, 108)], 1.25, within=0.01, fewest=5)


def test_auto_learns_no_maps_for_a_normal_posterior():
    job = {"log_integrand": "-sum((x - 1)**2)/0.02", "variables": {"x": {"distribution": "norm", "size": 4}}}
    assert "transport" not in solve(job, method="auto", evaluations=2**16).diagnostics["forecast_relative_errors"]


@pytest.mark.slow
def test_a_thousand_wells_take_one_map():
    result = solve(WELLS, method="transport", evaluations=2**17, confidence=CONFIDENCE)
    assert_right(result, WELLS_VALUE, within=5e-3)
    assert result.diagnostics["transport_maps"] == 1


def test_wells_too_many_for_the_budget_are_warned_of():
    assert "not_converged" in codes(solve(WELLS | {"variables": line(16)}, method="auto", evaluations=2**14))


@pytest.mark.slow
def test_a_spike_that_tempering_misses_gets_a_map():
    job = {
        "log_integrand": "logaddexp(log(3) + sum(norm_logpdf(x, 0, 0.003)), sum(norm_logpdf(x, 0, 0.1)))",
        "variables": {"x": {"bounds": [-1, 1], "size": 8}},
    }
    assert_right(solve(job, method="transport", evaluations=2**17, confidence=CONFIDENCE), 4.0, within=5e-3)


@pytest.mark.slow
def test_a_slab_around_a_spike_is_found_in_a_function():
    def log_likelihood(x):
        squares = np.sum(x**2, axis=-1)
        spike, slab = (-squares / (2 * width**2) - 10 * np.log(2 * np.pi * width**2) for width in (0.01, 0.1))
        return np.logaddexp(np.log(100) + spike, slab)

    variables = {"x": {"distribution": "uniform", "loc": -0.5, "size": 20}}
    result = integray.integrate(
        log_integrand=log_likelihood, variables=variables, evaluations=2**16, seed=9501, confidence=CONFIDENCE
    )
    assert_right(result, 100 + (1 - 2 * stats.norm.sf(5)) ** 20, within=2e-3)


@pytest.mark.slow
def test_every_switch_of_four_labels_is_found():
    terms = [
        f"logsumexp(norm_logpdf(a, {a}, 0.1) + norm_logpdf(b, {b}, 0.2))" for a, b in [(-4, 1), (0, -2), (3, 2), (7, 0)]
    ]
    job = {"log_integrand": " + ".join(terms), "variables": {name: {"bounds": [-10, 10], "size": 4} for name in "ab"}}
    result = solve(job, method="auto", evaluations=2**18, confidence=CONFIDENCE)
    assert result.diagnostics["peaks_found"] == 24
    assert_right(result, 24.0, within=5e-3)


@pytest.mark.slow
def test_a_narrow_correlated_normal_under_a_wide_prior():
    scales = np.geomspace(0.01, 1, 60)
    job = {
        "log_integrand": "z = (x - 1)/s; -(z[0]**2 + sum((z[1:] - 0.9*z[:-1])**2)/0.19)/2",
        "variables": {"x": {"bounds": [-500, 500], "size": 60}},
        "parameters": {"s": scales.tolist()},
    }
    exact = (2 * math.pi) ** 30 * scales.prod() * 0.19**29.5
    assert_right(solve(job, method="auto", evaluations=2**18, confidence=CONFIDENCE), exact, within=1e-3)


@pytest.mark.parametrize("outside", ["-inf", "-1e30", "-1e300"])
def test_a_likelihood_that_is_zero_outside_a_small_region(outside):
    job = {
        "log_integrand": f"where(norm(x - 0.3) < 0.15, -sum((x - 0.3)**2)/(2*0.05**2), {outside})",
        "variables": {"x": {"bounds": [0, 1], "size": 4}},
    }
    exact = (2 * math.pi * 0.05**2) ** 2 * stats.chi2.cdf(9, 4)
    assert_right(solve(job, method="transport", evaluations=2**15, confidence=CONFIDENCE), exact, within=0.02)


def test_a_huge_negative_logarithm_steers_as_minus_infinity_does():
    def estimate(outside):
        function = lambda x: np.where(((x - 0.3) ** 2).sum(-1) < 0.06, -50 * ((x - 0.3) ** 2).sum(-1), outside)  # noqa: E731
        variables = {"x": {"bounds": [0, 1], "size": 6}}
        return integray.integrate(log_integrand=function, variables=variables, trace=False, rng=1, evaluations=2**16)

    assert estimate(-1e300).log_estimate == pytest.approx(estimate(-np.inf).log_estimate, abs=1e-9)


def test_an_integrand_that_is_zero_everywhere_is_warned_of():
    job = {"integrand": "0*x[0]", "variables": {"x": {"bounds": [0, 1], "size": 3}}}
    assert "no_signal" in codes(solve(job, method="transport", evaluations=4000))


def test_an_event_is_refused():
    with pytest.raises(InvalidJob, match="an event has none"):
        solve({"event": "z > 3", "variables": {"z": {"distribution": "norm"}}}, method="transport")
