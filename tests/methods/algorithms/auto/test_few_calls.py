"""Posteriors on small budgets, where gradients and structure must do what sampling cannot."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from integray.methods.search.hamiltonian.labels import symmetries
from integray.methods.search.queries import run_search
from integray.methods.search.rounding.inspection import Inspection
from support import problem_of, solve

LINE = {"bounds": ["-inf", "inf"]}
TIMES = np.geomspace(0.02, 12, 40)
DECAYS = {
    "log_integrand": "-sum((y - exp(-outer(t, r)) @ a)**2)/(2*0.03**2)",
    "variables": {"r": {"distribution": "lognorm", "s": 1.5, "size": 2}, "a": {"distribution": "norm", "size": 2}},
    "parameters": {"t": TIMES.tolist(), "y": (np.exp(-0.3 * TIMES) + 2 * np.exp(-3 * TIMES)).tolist()},
}


def errors_of(job, log_exact, evaluations):
    results = [solve(job | {"method": "auto", "evaluations": evaluations, "seed": seed}) for seed in range(3)]
    errors = np.array([abs(result.log_estimate - log_exact) for result in results])
    assert all(
        own.warnings or error < 6 * own.relative_error + 1e-4 for own, error in zip(results, errors, strict=True)
    )
    return errors


@pytest.mark.long
def test_a_funnel():
    job = {
        "log_integrand": "norm_logpdf(v, 0, 2) + sum(norm_logpdf(x, 1, exp(v/2)))",
        "variables": {"v": LINE, "x": LINE | {"size": 24}},
    }
    assert np.median(errors_of(job, 0.0, 2**16)) < 0.01


@pytest.mark.long
def test_a_product_of_wells():
    one = integrate.quad(lambda x: math.exp(5 * x**2 - x**4 + x / 3), -5, 5)[0]
    job = {"log_integrand": "sum(5*x**2 - x**4 + x/3)", "variables": {"x": LINE | {"size": 24}}}
    assert errors_of(job, 24 * math.log(one), 2**16).max() < 1e-3


@pytest.mark.long
def test_two_exponentials_in_either_order():
    """The amplitudes integrate out, and the log rates of one order go on a grid."""
    step, y = 0.01, np.array(DECAYS["parameters"]["y"])
    logs = np.stack(np.meshgrid(np.arange(-2, -0.5, step), np.arange(0.5, 1.7, step)), axis=-1).reshape(-1, 2)
    bases = np.exp(-TIMES[:, None] * np.exp(logs)[:, None]) / 0.03
    precisions, shifts = bases.swapaxes(1, 2) @ bases + np.eye(2), y / 0.03 @ bases
    squares = y @ y / 0.03**2 - np.sum(shifts * np.linalg.solve(precisions, shifts[..., None])[..., 0], axis=1)
    heights = -(squares + np.linalg.slogdet(precisions)[1] + np.sum(logs**2, axis=1) / 1.5**2) / 2
    log_exact = special.logsumexp(heights) + math.log(2 * step**2 / (2 * math.pi * 1.5**2))
    assert np.median(errors_of(DECAYS, log_exact, 20_000)) < 0.01


@pytest.mark.parametrize(("means", "count"), [([0, 0, 0], 6), ([0, 0, 1], 2), ([0, 1, 2], 1)])
def test_labels_are_exchanged_only_where_the_priors_allow(means, count):
    variables = {"m": LINE | {"size": 3}, "w": LINE | {"size": 3}}
    problem = problem_of({"log_integrand": f"-sum((m - {means})**2 + w**2) - (m @ w - 1)**2", "variables": variables})
    assert len(symmetries(problem, np.random.default_rng(0).normal(size=6))) == count


def test_a_normal_tail_is_not_taken_for_rounding_noise():
    variables = {"mu": {"distribution": "norm", "scale": 5}, "tau": {"distribution": "halfcauchy", "scale": 5}}
    job = {
        "log_integrand": "sum(norm_logpdf(theta, mu, tau) + norm_logpdf(y, theta, sd))",
        "variables": variables | {"theta": LINE | {"size": 8}},
        "parameters": {"y": [28, 8, -3, 7, -1, 1, 18, 12], "sd": [15, 10, 16, 11, 9, 11, 10, 18]},
    }
    problem = problem_of(job)
    for rng in np.random.default_rng(0).spawn(30):
        assert run_search(problem, Inspection(2**20).search(problem, rng)).extrapolation is None
