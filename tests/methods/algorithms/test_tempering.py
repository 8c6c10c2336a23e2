"""`path` and `umbrella`, which draw from the tempered laws by themselves."""

import math

import numpy as np
import pytest
from scipy import stats

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.algorithms.path import hidden_variance
from support import solve
from support.intervals import assert_covers, over_seeds
from support.results import assert_right, codes

METHODS = {
    "stones": {"name": "path"},
    "thermodynamic": {"name": "path", "rule": "thermodynamic"},
    "umbrella": {"name": "umbrella"},
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
LINE = {"x": ["-inf", "inf"]}


def run(job, method, evaluations=2**16):
    return solve(job, method=method, evaluations=evaluations, confidence=0.9999)


def sharp_likelihood(size, width):
    job = {
        "log_integrand": f"-sum((x - 1)**2)/(2*{width}**2)",
        "variables": {"x": {"distribution": "norm", "size": size}},
    }
    return job, (math.sqrt(2 * math.pi) * width * stats.norm.pdf(1, scale=math.hypot(1, width))) ** size


@every_method
def test_evidence_and_mean_of_a_posterior_far_narrower_than_its_prior(method):
    job, exact = sharp_likelihood(4, 0.01)
    result = run(job | {"expectations": {"first": "x[0]"}}, method, 2**17)
    assert_right(result, exact, within=0.15)
    assert (
        abs(result.expectations["first"].estimate - 1 / 1.0001)
        < 5 * result.expectations["first"].standard_error
        < 0.005
    )


@pytest.mark.parametrize("method", [METHODS["stones"], METHODS["thermodynamic"]], ids=["stones", "thermodynamic"])
def test_intervals_cover_over_many_rungs(method):
    job, exact = sharp_likelihood(1, 0.03)
    seeds = 80
    results = over_seeds(job, seeds, method=method, evaluations=12_000)
    assert min(len(result.diagnostics["temperatures"]) for result in results) >= 3
    assert_covers(results, exact)
    if method == METHODS["stones"]:  # the thermodynamic rule is biased, and its error bar allows for that
        errors = np.array([result.estimate - exact for result in results])
        assert abs(errors.mean()) < 4 * errors.std() / math.sqrt(seeds)


def test_intervals_cover_where_the_runs_are_skewed():
    """Runs on a sharp likelihood scatter so. Those that escape the warning are the ones that lack large values."""
    logs = np.random.default_rng(0).normal(-(0.72**2) / 2, 0.72, (4000, 20))
    logs = logs[stats.variation(np.exp(logs), axis=1, ddof=1) < 0.7]
    means = np.exp(logs).mean(axis=1)
    seen = stats.sem(np.exp(logs), axis=1)
    errors = np.sqrt(seen**2 + means**2 * [hidden_variance(runs, 0.95) for runs in logs])
    scores = abs(means - 1) / stats.t.ppf(0.975, 19)
    assert np.mean(scores < seen) < 0.89
    assert 0.9 < np.mean(scores < errors) < 0.97  # the warning takes out over half of these jobs


def test_the_error_bar_of_skewed_runs_is_wider_than_their_scatter():
    result = run(sharp_likelihood(1, 1e-5)[0], "path", 12_000)
    assert result.relative_error > 1.1 * result.diagnostics["island_spread"] / math.sqrt(result.diagnostics["islands"])


@every_method
def test_a_narrow_peak_beside_a_broad_one(method):
    job = {
        "integrand": "prod(norm_pdf(x, 0.3, 0.06)) + 2*prod(norm_pdf(x, 0.75, 0.015))",
        "variables": {"x": {"bounds": [0, 1], "size": 4}},
    }
    assert_right(run(job, method, 2**17), 3.0, within=0.1)


@every_method
def test_a_hint_leads_to_a_peak_that_no_search_would_find(method):
    job = {
        "integrand": "prod(norm_pdf(x, 0.3, 0.06)) + prod(norm_pdf(x, 0.8, 1e-4))",
        "variables": {"x": {"bounds": [0, 1], "size": 3}},
        "hints": [{"x": 0.8}],
    }
    result = run(job, method)
    assert result.interval[0] <= 2 <= result.interval[1] or result.warnings


@every_method
def test_signs_zeros_and_discrete_variables(method):
    job = {
        "integrand": "(x - 0.7)*(x > 0.5)*3**k",
        "variables": {"x": [0, 1], "k": {"distribution": "poisson", "mu": 2}},
    }
    assert_right(run(job, method), 0.025 * math.exp(4), within=0.1)


@every_method
@pytest.mark.parametrize("integrand", ["1/x", "1/(1 - x)"])
def test_a_divergent_integral_is_warned_of(method, integrand):
    assert run({"integrand": integrand, "variables": {"x": [0, 1]}}, method, 2**14).warnings


def test_a_budget_that_ends_before_the_last_rung_is_warned_of():
    result = run(sharp_likelihood(10, 1e-4)[0], "path", 2000)
    assert "not_converged" in codes(result)
    assert result.evaluations <= 2000


@pytest.mark.parametrize(
    "proposals",
    [None, [{"variables": {"x": {"distribution": "t", "df": 5, "loc": at}}} for at in (-6, 7)]],
    ids=["learned", "given"],
)
def test_an_umbrella_gives_the_ratio_of_integrals_that_do_not_overlap(proposals):
    method = {"name": "umbrella", "proposals": proposals, "denominator": {"log_integrand": "900 - 2*(x - 7)**2"}}
    result = run({"log_integrand": "901 - (x + 6)**2/2", "variables": LINE}, method)
    assert_right(result, 2 * math.e, within=1e-3)


def test_shared_points_cancel_the_noise_in_a_ratio_of_like_integrals():
    method = {"name": "umbrella", "proposals": [{}], "points": "random"}
    job = {"integrand": "exp(-x**2)*(1 + sin(x)/100)", "variables": LINE}
    ratio = run(job, method | {"denominator": {"integrand": "exp(-x**2)"}})
    assert_right(ratio, 1.0, within=run(job, method).relative_error / 50)


def test_an_umbrella_that_misses_the_denominator_is_warned_of():
    method = {
        "name": "umbrella",
        "proposals": [{"variables": {"x": {"distribution": "norm"}}}],
        "denominator": {"log_integrand": "-(x - 9)**2/2"},
    }
    assert run({"log_integrand": "-x**2/2", "variables": LINE}, method).warnings


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"event": "x > 3", "variables": LINE}, "path cannot temper an event"),
        ({"integrand": "sum(x)", "variables": {"x": {"bounds": [0, 1], "size": 500}}}, "at most 200 dimensions"),
        ({"integrand": "x", "variables": {"x": [0, 1]}, "controls": [{"expression": "x", "integral": 0.5}]}, "control"),
    ],
)
def test_path_refuses_by_name(job, words):
    with pytest.raises(InvalidJob, match=words):
        run(job, "path")


def test_an_output_that_the_chains_cannot_see_fails_the_job():
    with pytest.raises(JobFailed, match="follows the first output"):
        run({"integrand": "[x > 0.5, x]", "variables": {"x": [0, 1]}}, "path")
