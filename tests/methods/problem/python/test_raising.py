"""An exception counts as a NaN does where no mass is, and stays a fault elsewhere."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import integray
from integray.api_schemas.errors import validated
from integray.api_schemas.job import Job
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.problem.python.integrand import PythonIntegrand, UserCode
from support.intervals import assert_near

RNG = np.random.default_rng(3)
TIMES = np.sort(RNG.uniform(0, 10, 40))
DATA = np.sin(TIMES) + 0.4 * np.sin(5 * TIMES) + 0.25 * RNG.standard_normal(40)
NORMAL = {"z": stats.norm()}
batched_or_not = pytest.mark.parametrize("vectorized", [True, False])


def gaussian_process(length, amplitude, noise):
    covariance = amplitude**2 * np.exp(-(((TIMES[:, None] - TIMES) / length) ** 2) / 2) + noise**2 * np.eye(40)
    factor = linalg.cho_factor(covariance, check_finite=False)
    squares = DATA @ linalg.cho_solve(factor, DATA, check_finite=False)
    return -squares / 2 - np.log(factor[0].diagonal()).sum() - 20 * math.log(2 * math.pi)


def raising_beyond(limit, kind):
    def function(z):
        if np.any(z > limit):
            raise kind("too far")
        return np.stack([1 + 0 * z, z], axis=-1)

    return function


@pytest.mark.slow
def test_a_likelihood_whose_cholesky_factor_fails_far_out_in_its_priors():
    priors = dict.fromkeys(["length", "amplitude", "noise"], stats.lognorm(1))
    result = integray.evidence(gaussian_process, priors, evaluations=20_000, seed=0)
    assert abs(result.log_estimate + 32.6019848577) < 5 * result.relative_error < 0.1
    assert not result.warnings


@batched_or_not
def test_any_exception_in_a_negligible_tail_is_a_zero(vectorized):
    wide = {"name": "importance", "proposals": [{"variables": {"z": {"distribution": "norm", "scale": 3}}}]}
    function = raising_beyond(6.5, KeyError)
    result = integray.integrate(function, NORMAL, method=wide, evaluations=2048, seed=1, vectorized=vectorized)
    assert result.diagnostics["edge_zeros"] > 10
    assert_near(result.outputs[0], 1)
    assert_near(result.outputs[1], 0)


@batched_or_not
def test_numerical_exceptions_count_as_zero_if_the_job_says_so(vectorized):
    options = {"method": "sobol", "evaluations": 1024, "seed": 1, "vectorized": vectorized}
    result = integray.integrate(raising_beyond(2, linalg.LinAlgError), NORMAL, nonfinite="zero", **options)
    assert_near(result.outputs[0], stats.norm.cdf(2))
    assert_near(result.outputs[1], -stats.norm.pdf(2))
    with pytest.raises(integray.JobFailed, match="raised LinAlgError at z = "):
        integray.integrate(raising_beyond(2, linalg.LinAlgError), NORMAL, **options)
    with pytest.raises(integray.JobFailed, match="raised NameError at z = "):
        integray.integrate(raising_beyond(2, NameError), NORMAL, nonfinite="zero", **options)


def test_a_function_that_always_raises_is_not_zero():
    with pytest.raises(integray.JobFailed, match="raised ValueError"):
        integray.integrate(raising_beyond(-np.inf, ValueError), NORMAL, nonfinite="zero", evaluations=1024)


def test_a_function_may_give_up_absurdly_far_out_on_an_infinite_range():
    farthest = []

    def decay(x):
        farthest.append(np.max(x))
        if farthest[-1] > 1e12:
            raise RuntimeError("no convergence")
        return np.exp(-x)

    assert_near(integray.integrate(decay, 0, np.inf, evaluations=8192, seed=1), 1)
    assert max(farthest) > 1e12


def test_a_step_of_a_search_may_meet_a_numerical_error_anywhere():
    job = validated(Job, {"integrand": {"function": "f"}, "variables": {"z": {"distribution": "norm"}}})
    code = UserCode(lambda: raising_beyond(3, ValueError))
    problem = Problem(job, python=lambda domain: PythonIntegrand(code, job, domain))
    beyond = ScorePoints(np.array([[4.0]]))
    assert problem.evaluate(beyond, probe=True).rows.tolist() == [[0], [0]]
    with pytest.raises(integray.JobFailed, match="raised ValueError"):
        problem.evaluate(beyond)
