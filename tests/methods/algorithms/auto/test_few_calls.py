"""Posteriors on small budgets, where gradients and structure must do what sampling cannot."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import integray
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.exchanges import exchanges, group
from integray.methods.search.objective import Objective
from integray.methods.search.queries import run_search
from integray.methods.search.rounding.inspection import Inspection
from support import normals, problem_of, solve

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


def count_of_symmetries(problem):
    objective = Objective(problem, Coordinates.unbounded(problem.domain), 1000)
    orders = run_search(problem, exchanges(objective, np.random.default_rng(0).normal(size=problem.dimension)))
    return len(group(orders, problem.dimension, 100))


def assert_found_as_a_black_box(log_density, variables, log_exact, evaluations, largest_error):
    for seed in range(2):
        result = integray.integrate(
            log_integrand=log_density, variables=variables, evaluations=evaluations, trace=False, rng=seed
        )
        assert not result.warnings
        assert abs(result.log_estimate - log_exact) < 5 * result.relative_error + 1e-4 < largest_error


def log_evidence_of_decays(y, noise, axes):
    """The amplitudes integrate out, and the log rates of one order go on a grid."""
    logs = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    logs = logs[(np.diff(logs) > 0).all(axis=1)]
    bases = np.exp(-TIMES[:, None] * np.exp(logs)[:, None]) / noise
    precisions, shifts = bases.swapaxes(1, 2) @ bases + np.eye(len(axes)), y / noise @ bases
    squares = y @ y / noise**2 - np.sum(shifts * np.linalg.solve(precisions, shifts[..., None])[..., 0], axis=1)
    heights = stats.norm.logpdf(logs, 0, 1.5).sum(axis=1) - (squares + np.linalg.slogdet(precisions)[1]) / 2
    return special.logsumexp(heights) + math.log(math.factorial(len(axes)) * math.prod(np.diff(own)[0] for own in axes))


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
    axes = np.arange(-2, -0.5, 0.01), np.arange(0.5, 1.7, 0.01)
    log_exact = log_evidence_of_decays(np.array(DECAYS["parameters"]["y"]), 0.03, axes)
    assert np.median(errors_of(DECAYS, log_exact, 20_000)) < 0.01


@pytest.mark.long
def test_three_exponentials_in_a_black_box_whose_names_show_no_labels():
    y = np.exp(-np.outer(TIMES, [0.3, 1.5, 7])).sum(axis=1)

    def log_likelihood(a, k, b, m, c, n):
        curves = sum(size[:, None] * np.exp(-np.outer(rate, TIMES)) for size, rate in ((a, k), (b, m), (c, n)))
        return -np.sum((y - curves) ** 2, axis=1) / (2 * 0.015**2)

    variables = {name: stats.norm() if name in "abc" else stats.lognorm(1.5) for name in "akbmcn"}
    axes = np.arange(-2.2, -0.8, 0.02), np.arange(-0.8, 1.4, 0.03), np.arange(1.4, 3, 0.03)
    assert_found_as_a_black_box(log_likelihood, variables, log_evidence_of_decays(y, 0.015, axes), 20_000, 0.05)


@pytest.mark.long
def test_all_the_orders_of_four_labels_in_a_black_box():
    """Each source needs a component of its own, so the modes are the 4! ways to match them."""
    sources = np.array([[-5.0, 2], [-1, -3], [2, 4], [6, 0]])

    def log_likelihood(x):
        gaps = x.reshape(-1, 4, 1, 2) - sources
        return special.logsumexp(stats.norm.logpdf(gaps, 0, 0.15).sum(axis=3), axis=1).sum(axis=1)

    variables = {"x": {"distribution": "uniform", "loc": -10, "scale": 20, "size": 8}}
    assert_found_as_a_black_box(log_likelihood, variables, math.log(24 / 20**8), 2**16, 0.01)


@pytest.mark.long
def test_a_spike_on_the_slope_of_a_black_box():
    def log_density(x):
        return np.logaddexp(stats.norm.logpdf(x, 0, 0.1).sum(axis=1), stats.norm.logpdf(x, -0.035, 0.01).sum(axis=1))

    variables = {"x": {"bounds": [-1, 1], "size": 8}}
    assert_found_as_a_black_box(log_density, variables, math.log(2), 2**17, 0.01)


@pytest.mark.long
def test_the_necks_of_a_horseshoe():
    y = [0.2, -0.7, 3.5, 0.0, -5.0, 1.1, 0.4]
    job = {
        "log_integrand": "sum(norm_logpdf(b, 0, scale) + norm_logpdf(y, b))",
        "variables": {"scale": {"distribution": "halfcauchy", "size": 7}, "b": LINE | {"size": 7}},
        "parameters": {"y": y},
    }
    masses = integrate.quad_vec(lambda s: stats.norm.pdf(y, 0, math.hypot(s, 1)) * stats.halfcauchy.pdf(s), 0, np.inf)[
        0
    ]
    for seed in range(3):
        result = solve(job, method="auto", evaluations=2**16, seed=seed)
        assert abs(result.log_estimate - np.log(masses).sum()) < 4 * result.relative_error < 0.05


@pytest.mark.long
def test_a_ridge_that_no_one_flow_can_follow():
    """Rosenbrock's chain, whose evidence is a product of transfer matrices."""
    grid, step = np.linspace(-4, 4, 1601, retstep=True)
    weights = np.r_[0.5, np.ones(len(grid) - 2), 0.5] * step
    transfer, masses = np.exp(-100 * (grid - grid[:, None] ** 2) ** 2 - (1 - grid[:, None]) ** 2), weights
    for _ in range(7):
        masses = masses @ transfer * weights
    job = {
        "log_integrand": "-sum(100*(x[1:] - x[:-1]**2)**2 + (1 - x[:-1])**2)",
        "variables": {"x": {"bounds": [-4, 4], "size": 8}},
    }
    assert np.median(errors_of(job, math.log(masses.sum()), 2**16)) < 0.02


@pytest.mark.long
@pytest.mark.parametrize("size", [24, 130])
def test_a_density_is_done_as_its_logarithm_is(size):
    variables = {"v": LINE, "x": LINE | {"size": size}}
    logarithm = "norm_logpdf(v, 0, 0.7) + sum(norm_logpdf(x, 1, exp(v/2)))"
    product = "3*norm_pdf(v, 0, 0.7)*prod(norm_pdf(x, 1, exp(v/2)))/3"
    spellings = [{"log_integrand": logarithm}, {"integrand": f"exp({logarithm})"}, {"integrand": product}]
    for spelling in spellings:
        result = solve(spelling, variables=variables, method="auto", evaluations=2**17)
        assert result.diagnostics["chosen"].startswith("flows" if size == 24 else "annealed")
        assert abs(result.estimate - 1) < 5 * result.standard_error < 0.05


def test_a_gentle_logarithm_in_many_dimensions_is_not_annealed():
    result = solve({"log_integrand": "sum(z)/50", "variables": normals(130)}, method="auto", evaluations=2**15)
    assert result.diagnostics["chosen"] != "annealed"
    assert abs(result.log_estimate - 130 / 50**2 / 2) < 5 * result.relative_error + 1e-12 < 1e-3


@pytest.mark.parametrize(("means", "count"), [([0, 0, 0], 6), ([0, 0, 1], 2), ([0, 1, 2], 1)])
def test_labels_are_exchanged_only_where_the_priors_allow(means, count):
    variables = {"m": LINE | {"size": 3}, "w": LINE | {"size": 3}}
    problem = problem_of({"log_integrand": f"-sum((m - {means})**2 + 2*w**2) - (m @ w - 1)**2", "variables": variables})
    assert count_of_symmetries(problem) == count


def test_labels_are_found_in_any_layout():
    text = "-(x[0]*sin(x[4]) + x[5]*sin(x[1]) + x[2]*sin(x[6]) - x[3])**2"
    assert count_of_symmetries(problem_of({"log_integrand": text, "variables": normals(7, "x")})) == 6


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


@pytest.mark.long
def test_a_narrow_correlated_peak_under_a_wide_prior_in_a_black_box():
    whitener = stats.ortho_group.rvs(36, random_state=1) * np.geomspace(3, 300, 36)[:, None]
    log_exact = 18 * math.log(2 * math.pi) - np.linalg.slogdet(whitener)[1]
    variables = {"x": {"bounds": [-20, 20], "size": 36}}
    assert_found_as_a_black_box(
        lambda x: -np.sum(((x - 2) @ whitener.T) ** 2, axis=1) / 2, variables, log_exact, 2**17, 0.01
    )
