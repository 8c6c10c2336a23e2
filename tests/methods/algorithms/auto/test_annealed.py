"""Posteriors of more than a hundred parameters, with exact evidences."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import integray

LINE = {"bounds": ["-inf", "inf"]}


def assert_evidence(result, log_exact):
    assert (result.diagnostics["chosen"], result.warnings) == ("annealed", [])
    assert result.evaluations <= 2**18
    assert abs(result.log_estimate - log_exact) < 4.5 * result.relative_error < 0.25


def test_a_hierarchical_model_in_numpy_with_its_posterior():
    y = np.random.default_rng(5).normal(0, math.hypot(2, 1), 150)

    def log_density(tau, theta):
        return (stats.norm.logpdf(theta, 0, tau[:, None]) + stats.norm.logpdf(y, theta)).sum(axis=1)

    def marginal(tau, power=0):
        return tau**power * np.exp(stats.norm.logpdf(y, 0, math.hypot(tau, 1)).sum() + 330) * stats.expon.pdf(tau)

    mass, moment = (integrate.quad(marginal, 0.5, 6, args=(power,))[0] for power in (0, 1))
    variables = {"tau": stats.expon(), "theta": LINE | {"size": 150}}
    result = integray.integrate(
        log_integrand=log_density, variables=variables, expectations={"tau": "tau"}, evaluations=2**18, rng=1
    )
    assert_evidence(result, math.log(mass) - 330)
    assert abs(result.expectations["tau"].estimate - moment / mass) < 4.5 * result.expectations["tau"].standard_error


def test_skewed_coordinates_beside_two_unequal_modes():
    text = "sum(3*x - exp(x)) + logaddexp(-8*(s - 2)**2, log(0.3) - 8*(s + 2)**2)"
    result = integray.integrate(
        log_integrand=text, variables={"s": LINE, "x": LINE | {"size": 130}}, evaluations=2**18, rng=1
    )
    assert result.diagnostics["modes"] == 2
    assert_evidence(result, 130 * special.gammaln(3) + math.log(1.3 * math.sqrt(math.pi / 8)))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_an_alias_that_no_random_start_meets():
    text = "sum(norm_logpdf(x, s)) + logaddexp(norm_logpdf(f, 0.5, 0.1), norm_logpdf(f, 0.93, 0.001))"
    variables = {"f": [0, 1], "s": stats.norm(), "x": LINE | {"size": 125}}
    result = integray.integrate(log_integrand=text, variables=variables, evaluations=2**17, rng=1)
    assert abs(result.estimate - 2) < 4.5 * result.standard_error < 0.1


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_more_modes_than_starts_are_warned_of():
    text = "-sum(x[8:]**2) - 6*sum((x[:8]**2 - 2)**2)"
    result = integray.integrate(log_integrand=text, variables={"x": LINE | {"size": 125}}, evaluations=2**18, rng=1)
    assert "not_converged" in [warning.code for warning in result.warnings]
