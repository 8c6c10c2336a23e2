"""The posterior summary: right figures, honest error bars, and for any method that weights its points."""

import numpy as np
import pytest
from scipy import stats

from integray.api_schemas.errors import InvalidJob
from support import solve
from support.intervals import assert_covers, assert_near, codes, covers, over_seeds

# One observation of a + b = 2 with unit noise, and standard normal priors: means 2/3, variances 2/3, correlation -1/2.
PAIR = {
    "log_integrand": "-3000 - (a + b - 2)**2/2",
    "variables": {"a": {"distribution": "norm"}, "b": {"distribution": "norm"}},
    "posterior": {},
    "evaluations": 2**13,
}
OF_A = stats.norm(2 / 3, np.sqrt(2 / 3))


def figures(coordinate):
    return [coordinate.mean, coordinate.std, *coordinate.quantiles]


def exact_figures(distribution, levels=(0.05, 0.5, 0.95)):
    return [distribution.mean(), distribution.std(), *distribution.ppf(levels)]


@pytest.mark.parametrize(
    "changes", [{"method": "plain"}, {"method": "sobol"}, {"method": "plain", "replicates": 8, "evaluations": 1024}]
)
def test_intervals_cover_and_are_not_padded(changes):
    posteriors = [result.posterior for result in over_seeds(PAIR | changes, 100)]
    scores = [(found.correlation[0][1] + 0.5) / found.correlation_standard_error[0][1] for found in posteriors]
    assert 0.7 < np.std(scores) < 1.4  # four times the noise of 100 scores, each a t with 15 or more degrees of freedom
    found = [figures(posterior.coordinates[0]) for posterior in posteriors]
    for own, exact in zip(zip(*found, strict=True), exact_figures(OF_A), strict=True):
        assert_covers(own, exact)
        error = np.sqrt(np.mean([(figure.estimate - exact) ** 2 for figure in own]))
        assert np.median([figure.standard_error for figure in own]) < 1.6 * error


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "vegas",
        "antithetic",
        "latin_hypercube",
        "miser",
        "laplace",
        {"name": "importance", "proposals": [{"variables": {"a": {"distribution": "norm", "loc": 1, "scale": 1.5}}}]},
    ],
)
def test_any_method_that_weights_its_points_gives_it(method):
    result = solve(PAIR, method=method, evaluations=2**15)
    assert not result.warnings
    assert [coordinate.name for coordinate in result.posterior.coordinates] == ["a", "b"]
    for figure, exact in zip(figures(result.posterior.coordinates[1]), exact_figures(OF_A), strict=True):
        assert_near(figure, exact)
        assert figure.standard_error < 0.05
    assert np.allclose(result.posterior.correlation, [[1, -0.5], [-0.5, 1]], atol=0.03)
    assert 1000 < result.posterior.effective_sample_size < 2**15


def test_asking_auto_changes_no_bit_of_the_estimate():
    job = PAIR | {"method": "auto"}
    assert solve(job).estimate == solve(job | {"posterior": None}).estimate


def test_hundreds_of_coordinates_each_cover():
    job = {"log_integrand": "0.05*sum(z)", "variables": {"z": {"distribution": "norm", "size": 300}}, "posterior": {}}
    posterior = solve(job, evaluations=2**14).posterior
    assert posterior.coordinates[299].name == "z[299]"
    for own, exact in zip(
        zip(*map(figures, posterior.coordinates), strict=True), exact_figures(stats.norm(0.05)), strict=True
    ):
        assert_covers(own, exact)
    assert np.shape(posterior.correlation) == (300, 300)


def test_a_narrow_peak_far_from_zero_keeps_its_digits():
    job = {"log_integrand": "-((x - 1e6 - 0.3)/1e-3)**2/2", "variables": {"x": [1e6, 1e6 + 1]}, "posterior": {}}
    (found,) = solve(job, method="auto", evaluations=2**15).posterior.coordinates
    for figure, exact in zip(figures(found), exact_figures(stats.norm(1e6 + 0.3, 1e-3)), strict=True):
        assert_near(figure, exact)
        assert figure.standard_error < 1e-5


def test_a_discrete_variable_has_whole_quantiles_and_a_constant_no_correlation():
    variables = {"k": {"distribution": "poisson", "mu": 2}, "c": {"distribution": "bernoulli", "p": 1}}
    posterior = solve({"integrand": "2**k", "variables": variables, "posterior": {}}, evaluations=2**16).posterior
    k, c = posterior.coordinates
    assert [quantile.estimate for quantile in k.quantiles[:2]] == stats.poisson(4).ppf([0.05, 0.5]).tolist()
    assert covers(k.quantiles[2], stats.poisson(4).ppf(0.95))
    assert (c.mean.estimate, c.std.estimate, posterior.correlation[0][1]) == (1, 0, None)


def test_an_integrand_without_mass_has_no_figures():
    result = solve({"integrand": "0*x", "variables": {"x": [0, 1]}, "posterior": {}, "evaluations": 1000})
    assert codes(result) == {"no_signal"}
    assert {figure.estimate for figure in figures(result.posterior.coordinates[0])} == {None}


def test_it_goes_with_a_tolerance_and_replicates():
    result = solve(PAIR, evaluations=2**22, tolerance={"relative": 0.003}, replicates=3)
    for figure, exact in zip(figures(result.posterior.coordinates[0]), exact_figures(OF_A), strict=True):
        assert_near(figure, exact)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"method": "cubature"}, "Use auto"),
        ({"log_integrand": "1j*a"}, "real integrand"),
        ({"variables": {"a": [0, 1], "b": [0, 1], "z": {"distribution": "norm", "size": 999}}}, "at most 1,000"),
    ],
)
def test_refusals_say_what_to_do(changes, words):
    with pytest.raises(InvalidJob, match=words):
        solve(PAIR | changes)


def test_a_vector_expectation_has_an_entry_for_each_coordinate():
    job = {"log_integrand": "z[1]", "variables": {"z": {"distribution": "norm", "size": 2}}, "evaluations": 2**14}
    found = solve(job, expectations={"mean": "z", "second": "outer(z, z)", "sum": "sum(z)"}, method="auto").expectations
    exact = {"mean[0]": 0, "mean[1]": 1, "second[0, 0]": 1, "second[0, 1]": 0, "second[1, 0]": 0, "second[1, 1]": 2}
    assert list(found) == [*exact, "sum"]
    for name, value in exact.items():
        assert_near(found[name], value)


@pytest.mark.parametrize("method", ["auto", "sobol"])
def test_a_mean_that_does_not_exist_is_not_to_be_trusted(method):
    variables = {"z": {"distribution": "norm"}, "c": {"distribution": "cauchy"}, "t": {"distribution": "t", "df": 2}}
    job = {"log_integrand": "-(z - 1)**2/2", "variables": variables, "posterior": {}, "evaluations": 2**15}
    result = solve(job, method=method)
    (warning,) = result.warnings
    assert warning.code == "heavy_tail"
    assert "posterior mean of c, so" in warning.message
    assert [coordinate.std.estimate is None for coordinate in result.posterior.coordinates] == [False, True, True]
    assert result.posterior.correlation[0][2] is None


def test_a_quantile_of_a_count_does_not_lean():
    job = {"integrand": "1", "variables": {"k": {"distribution": "poisson", "mu": 3000}}, "evaluations": 2**14}
    results = over_seeds(job, 20, method="sobol", posterior={"quantiles": [0.95]})
    errors = [
        result.posterior.coordinates[0].quantiles[0].estimate - stats.poisson.ppf(0.95, 3000) for result in results
    ]
    assert np.median(errors) == 0
    assert np.max(np.abs(errors)) <= 1
