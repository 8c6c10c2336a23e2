"""Sobol' indices."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from integray.api_schemas.errors import InvalidJob
from integray.methods.algorithms import build_method
from integray.methods.estimation.sensitivity import frozen_points
from integray.methods.search.approximation.uniform_train import UniformTrain
from integray.methods.search.queries import run_search
from integray.methods.surrogates.chaos import Chaos
from integray.methods.surrogates.train_anova import TrainAnova
from support import normals, problem_of, solve
from support.intervals import assert_coverage, assert_near, codes, covers, over_seeds

ISHIGAMI = {
    "integrand": "sin(x[0]) + 7*sin(x[1])**2 + 0.1*x[2]**4*sin(x[0])",
    "variables": {"x": {"bounds": ["-pi", "pi"], "size": 3}},
    "sensitivity": {},
    "method": "auto",
    "evaluations": 4096,
}
ALONE = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0])
TOGETHER = 8 * 0.01 * np.pi**8 / 225
ISHIGAMIS = np.r_[ALONE, ALONE + TOGETHER * np.array([1, 0, 1])] / (ALONE.sum() + TOGETHER)
CHANCES = np.array([0.3, 0.55, 0.9])
STEPS = ISHIGAMI | {
    "integrand": "prod(1 + (x < p))",
    "variables": {"x": {"bounds": [0, 1], "size": 3}},
    "parameters": {"p": CHANCES.tolist()},
}


def of_a_product(ratios):
    """Given each factor's variance over its squared mean."""
    whole = np.prod(1 + ratios)
    return np.r_[ratios, ratios * whole / (1 + ratios)] / (whole - 1)


def indices(result):
    return [each.first_order for each in result.sensitivity] + [each.total for each in result.sensitivity]


def assert_right(result, exact, within):
    for index, own in zip(indices(result), exact, strict=True):
        assert abs(index.estimate - own) < 8 * index.standard_error < 8 * within  # with 7 degrees of freedom
    assert not result.warnings


@pytest.mark.parametrize(("method", "within"), [("auto", 1e-7), ("sobol", 0.04), ("plain", 0.1)])
def test_ishigami(method, within):
    result = solve(ISHIGAMI, method=method)
    assert [each.name for each in result.sensitivity] == ["x[0]", "x[1]", "x[2]"]
    assert_right(result, ISHIGAMIS, within)
    assert_near(result, 3.5 * (2 * np.pi) ** 3)
    assert result.evaluations <= 4096


@pytest.mark.parametrize("changes", [{}, {"method": "sobol"}, {"replicates": 2, "evaluations": 512}])
def test_intervals_cover_where_no_polynomial_fits(changes):
    exact = of_a_product(CHANCES * (1 - CHANCES) / (1 + CHANCES) ** 2)
    results = over_seeds(STEPS | {"evaluations": 1024} | changes, 80)
    for own, same_index in zip(exact, zip(*map(indices, results), strict=True), strict=True):
        assert_coverage([covers(index, own) for index in same_index])


@pytest.mark.parametrize("shown", ["{}", "1e6 + {}", "1e-200*{}", "-1e250*{}"])
def test_distributions_of_every_kind_at_any_scale(shown):
    laws = {"a": stats.lognorm(0.3), "b": stats.poisson(8), "c": stats.gamma(5)}
    variables = {
        "a": {"distribution": "lognorm", "s": 0.3},
        "b": {"distribution": "poisson", "mu": 8},
        "c": {"distribution": "gamma", "a": 5},
        "idle": [0, 1],
    }
    exact = of_a_product(np.array([law.var() / law.mean() ** 2 for law in laws.values()] + [0]))
    result = solve(ISHIGAMI, integrand=shown.format("a*b*c"), variables=variables, evaluations=2**13)
    assert_right(result, exact, 0.02)


def test_an_event_has_the_indices_of_its_indicator():
    result = solve(STEPS, integrand=None, event="all(x < p)", evaluations=2**14)
    assert_right(result, of_a_product(1 / CHANCES - 1), 0.03)


def test_it_goes_with_a_distribution_and_a_tolerance():
    job = ISHIGAMI | {"integrand": "10 + abs(z[0]) + z[1]", "variables": normals(2), "evaluations": 2**22}
    result = solve(job, tolerance={"relative": 0.002}, distribution={"cdf": [12]})
    share = 1 - 1 / (2 - 2 / np.pi)
    assert_right(result, [share, 1 - share] * 2, 0.001)
    assert_near(result.distribution.cdf[0], stats.skewnorm.cdf(2, 1, scale=np.sqrt(2)))
    assert result.evaluations < 2**20


@pytest.mark.parametrize("evaluations", [2**12, 2**16])
def test_a_variance_that_is_infinite_or_zero_is_not_split(evaluations):
    variables = {"t": {"distribution": "t", "df": 1.8, "size": 2}}
    heavy = solve(ISHIGAMI, integrand="sum(t)", variables=variables, evaluations=evaluations)
    assert any("dominate the variance" in warning.message for warning in heavy.warnings)
    constant = solve(ISHIGAMI, integrand="3", evaluations=evaluations)
    assert codes(constant) == {"no_signal"}
    assert {index.estimate for index in indices(constant)} == {None}


def test_a_rare_spike_that_one_point_meets_is_in_the_error_bars():
    """It has nearly all the variance, and 8,192 points meet it about twice."""
    results = over_seeds(STEPS | {"integrand": "x[0] + 1e3*(x[1] > 0.9995)*(x[2] > 0.5)", "evaluations": 8192}, 12)
    met = [result for result in results if result.estimate > 0.55]
    assert len(met) >= 4
    assert all(result.warnings and result.sensitivity[0].total.interval[0] < 0.01 for result in met)


def test_a_polynomial_is_recovered_with_its_variances():
    uniforms = np.random.default_rng(0).random((3, 400))
    x, z = 2 * uniforms[0] - 1, stats.norm.ppf(uniforms[1])
    chaos = Chaos.fitted(uniforms, 2 + x + x * z**2, np.ones(400), np.array([False, True, True]))
    assert_splits_the_polynomial(chaos)


def test_a_train_is_split_into_the_same_parts():
    variables = {"x": {"distribution": "uniform", "loc": -1, "scale": 2}} | normals(2)
    problem = problem_of({"integrand": "2 + x + x*z[0]**2", "variables": variables})
    fitted = run_search(problem, UniformTrain(8192).search(problem, np.random.default_rng(0)))
    assert fitted.exponent == 1
    train = fitted.anova.train
    assert_splits_the_polynomial(TrainAnova(replace(train, head=2 * train.head)))


def assert_splits_the_polynomial(anova):
    """It is 2 + x + x z², of three coordinates."""

    def coordinates(uniforms):
        return 2 * uniforms[0] - 1, stats.norm.ppf(uniforms[1])

    first, second = np.random.default_rng(1).random((2, 3, 300))
    x, z = coordinates(first)
    whole, none = x + x * z**2, 0 * x
    np.testing.assert_allclose([anova.mean, *anova.variances()], [2, 2, 4 / 3, 0, 0, 2, 2 / 3, 0], atol=1e-9)
    np.testing.assert_allclose(anova.parts_at(first), [whole, 2 * x, none, none, whole, whole - 2 * x, none], atol=1e-9)
    x, z = coordinates(frozen_points(first, second))
    np.testing.assert_allclose(anova.at_frozen(first, second), (x + x * z**2).T, atol=1e-9)


@pytest.mark.parametrize("others", ["", ", x[0]"], ids=["alone", "beside another output"])
def test_steps_across_the_axes_are_read_off_a_train(others):
    result = solve(STEPS, integrand=f"[prod(1 + (x < p)){others}]", evaluations=2**16)
    assert "ranks" in result.diagnostics
    assert_right(result, of_a_product(CHANCES * (1 - CHANCES) / (1 + CHANCES) ** 2), 1e-9)


def test_intervals_cover_where_a_polynomial_fits_roughly():
    """Single points then carry most of the correction. The triangle has variance 1/4, and 1/12 from each axis alone."""
    results = over_seeds(STEPS | {"integrand": "1.0*(x[0] < x[1])", "evaluations": 2048}, 80)
    for own, same_index in zip(
        [1 / 3, 1 / 3, 0, 2 / 3, 2 / 3, 0], zip(*map(indices, results), strict=True), strict=True
    ):
        assert_coverage([covers(index, own) for index in same_index])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "correlation": {"variables": ["x"], "matrix": np.eye(3).tolist(), "kind": "copula"},
                "variables": normals(3, "x"),
            },
            "independent variables",
        ),
        ({"variables": {"x": {"distribution": "dirichlet", "alpha": [1, 1, 1]}}}, "'x' is not"),
        ({"variables": {"y": [0, 1], "x": {"bounds": [0, "y"], "size": 3}}}, "'x' is not"),
        ({"variables": {"x": {"bounds": [0, "inf"], "size": 3}}}, "infinite range"),
        ({"variables": normals(1001, "x")}, "At most 1,000"),
        ({"integrand": None, "log_integrand": "x[0]"}, "as the integrand"),
        ({"integrand": "1j*x[0]"}, "real integrand"),
        ({"method": "vegas"}, "vegas cannot give Sobol' indices"),
        ({"evaluations": 100}, "needs at least 214"),
        ({"sensitivity": {"order": 2}}, "order"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InvalidJob, match=words):
        build_method(problem_of(ISHIGAMI | changes))
