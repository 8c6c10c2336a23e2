"""Dirichlet and multivariate t vectors, distributions given by their moments, and truncation."""

import numpy as np
import pytest
from scipy import stats

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.graph.formula import Formula
from integray.methods.graph.intervals import ranges
from integray.methods.graph.points import PointNodes
from integray.methods.graph.portable import packed, unpacked
from integray.methods.numerics.points import ScorePoints, UniformPoints
from support import problem_of, solve
from support.intervals import assert_near

SHAPE = [[2.0, 0.6, 0.0], [0.6, 1.0, -0.3], [0.0, -0.3, 0.5]]
T = {"distribution": "multivariate_t", "loc": [1, 0, -1], "shape": SHAPE, "df": 5}
DIRICHLET = {"distribution": "dirichlet", "alpha": [0.4, 2, 3.5]}
FAR_TAIL = {"distribution": "norm", "loc": 1, "scale": 2, "truncate": [21, "inf"]}
CHECKED = [
    (T, stats.multivariate_t([1, 0, -1], SHAPE, 5).logpdf),
    (DIRICHLET, lambda x: stats.dirichlet([0.4, 2, 3.5]).logpdf(x.T)),
    (FAR_TAIL, stats.truncnorm(10, np.inf, 1, 2).logpdf),
    ({"distribution": "norm", "truncate": [-1, 0.5]}, stats.truncnorm(-1, 0.5).logpdf),
]


def domain_of(variable):
    return problem_of({"integrand": "1", "variables": {"x": variable}}).domain


def means(variables, **formulas):
    job = {"integrand": "1", "variables": variables, "expectations": formulas}
    return solve(job, method="sobol", evaluations=2**15).expectations


@pytest.mark.parametrize(("variable", "logpdf"), CHECKED)
def test_the_map_inverts_and_has_scipys_density(variable, logpdf):
    domain = domain_of(variable)
    scores = np.random.default_rng(0).normal(scale=1.5, size=(domain.dimension, 200))
    values = domain.place(ScorePoints(scores)).values
    np.testing.assert_allclose(domain.locate(values).scores(), scores, atol=1e-6)
    np.testing.assert_allclose(domain.log_density(values), logpdf(values["x"].T), rtol=1e-8, atol=1e-9)


def test_a_multivariate_t_has_its_covariance_and_its_joint_tails():
    found = means(
        {"x": T},
        product="(x[0] - 1)*x[1]",
        outside="(x - [1, 0, -1]) @ inv(" + str(SHAPE) + ") @ (x - [1, 0, -1]) > 12",
    )
    assert_near(found["product"], 0.6 * 5 / 3)
    assert_near(found["outside"], stats.f(3, 5).sf(12 / 3))


@pytest.mark.parametrize("alpha", [[0.4, 2, 3.5], ["0.4 + 0*c", 2, 3.5]])
def test_a_dirichlet_has_its_moments(alpha):
    found = means({"c": [0, 1], "x": DIRICHLET | {"alpha": alpha}}, mean="x", product="x[0]*x[2]", total="sum(x)")
    for index, own in enumerate([0.4, 2, 3.5]):
        assert_near(found[f"mean[{index}]"], own / 5.9)
    assert_near(found["product"], 0.4 * 3.5 / (5.9 * 6.9))
    assert found["total"].estimate == pytest.approx(1, abs=1e-13)


def test_the_last_entry_of_a_dirichlet_keeps_its_digits_near_zero():
    domain = domain_of({"distribution": "dirichlet", "alpha": [1, 1]})
    assert domain.place(UniformPoints(np.array([[1.0]]), np.array([[1e-30]]))).values["x"][1] == pytest.approx(
        1e-30, abs=0
    )


def test_auto_finds_the_evidence_and_posterior_of_counts_under_a_dirichlet():
    job = {"log_integrand": "sum([30, 5, 65]*log(p))", "variables": {"p": DIRICHLET | {"alpha": 1, "size": 3}}}
    result = solve(job, method="auto", evaluations=2**15, posterior={})
    assert_near(result, 1 / (stats.multinomial(100, [1 / 3] * 3).pmf([30, 5, 65]) * 3.0**100) / (101 * 102 / 2))
    assert_near(result.posterior.coordinates[2].mean, 66 / 103)


@pytest.mark.parametrize(
    "family",
    ["norm", "lognorm", "gumbel_r", "gumbel_l", "weibull_min", "gamma", "uniform", "logistic", "laplace", "invgamma"],
)
def test_a_family_has_the_moments_it_was_given(family):
    variable = domain_of({"distribution": family, "mean": [300, 2], "std": "3*10"}).variables["x"]
    frozen = getattr(stats, family)(**{name: value[:, 0] for name, value in variable.arguments_at({}).items()})
    np.testing.assert_allclose([frozen.mean(), frozen.std()], [[300, 2], [30, 30]], rtol=1e-9)


def test_truncation_keeps_the_atoms_at_both_ends():
    found = means({"k": {"distribution": "poisson", "mu": 3, "truncate": [2, 4]}}, first="k == 2", last="k == 4")
    masses = stats.poisson(3).pmf([2, 3, 4])
    assert_near(found["first"], masses[0] / masses.sum())
    assert_near(found["last"], masses[2] / masses.sum())


def test_truncation_may_depend_on_earlier_variables():
    found = means({"a": [0, 1], "x": {"distribution": "expon", "size": 2, "truncate": ["a", "inf"]}}, mean="x[1]")
    assert_near(found["mean"], 1.5)
    with pytest.raises(JobFailed, match="no mass in this range"):
        means({"a": [0, 1], "x": {"distribution": "expon", "truncate": ["a", 0.5]}}, mean="x")


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        (DIRICHLET | {"alpha": [1, 0]}, "positive"),
        (DIRICHLET | {"alpha": 1}, "two or more"),
        (T | {"df": 0}, "positive"),
        (T | {"truncate": [0, 1]}, "Unknown argument"),
        ({"distribution": "lognorm", "mean": -1, "std": 1}, "mean cannot be -1"),
        ({"distribution": "norm", "mean": 1, "std": 0}, "must be positive"),
        ({"distribution": "norm", "mean": 1, "std": 1, "scale": 2}, "'scale' does not go with mean and std"),
        ({"distribution": "lognorm", "mean": 1, "sd": 1}, "/sd: Unknown argument 'sd'. Did you mean 'std'"),
        ({"distribution": "norm", "mu": 1, "std": 1}, "/mu: 'mu' does not go with std"),
        ({"distribution": "norm", "mean": 1}, "'std' is missing"),
        ({"distribution": "lognormal", "mean": 1, "std": 1}, "/distribution: Unknown distribution 'lognormal'"),
        ({"distribution": "t", "mean": 1, "std": 1}, "use one of norm"),
        ({"distribution": "weibull_min", "mean": 1, "std": 1e-12}, "too extreme"),
        ({"distribution": "expon", "truncate": [-2, -1]}, "no mass"),
        ({"distribution": "expon", "truncate": [2, 1]}, "reversed"),
        ({"distribution": "expon", "truncate": 2}, r"Give \[low, high\]"),
    ],
)
def test_refusals_name_the_cause(variable, words):
    with pytest.raises(InvalidJob, match=words):
        domain_of(variable)


PARENT = {"a": {"distribution": "gamma", "a": 3}}


@pytest.mark.parametrize(
    "variable",
    [
        T,
        DIRICHLET,
        FAR_TAIL,
        {"distribution": "dirichlet", "alpha": ["a", 2, "1 + a", 0.5]},
        {"distribution": "beta", "a": "a", "b": [1, 2], "loc": "-a"},
        {"distribution": "dirichlet", "alpha": 2, "size": 40},
        {"distribution": "poisson", "mu": "a"},
        {"distribution": "norm", "size": 2, "truncate": ["-a", 1]},
    ],
)
def test_every_variable_has_a_graph_that_places_and_bounds_it(variable):
    domain = problem_of({"integrand": "1", "variables": PARENT | {"x": variable}}).domain
    scores = np.random.default_rng(0).normal(0, 1.5, (domain.dimension, 50))
    recorded = domain.record(PointNodes.of_scores(domain.names.graph.input("z", (domain.dimension,))))
    formula = Formula(list(recorded.values.values()))
    placed = np.vstack(list(domain.place(ScorePoints(scores)).values.values()))
    np.testing.assert_allclose(formula.rows({"z": scores}, 50), placed, rtol=1e-7, atol=1e-12)
    least, most = ranges(formula, {"z": scores - 0.01}, {"z": scores + 0.02})
    assert (least <= placed).all() and (placed <= most).all() and np.isfinite(most - least).all()


def test_a_stored_graph_keeps_its_quantile_tables():
    domain = domain_of(DIRICHLET)
    nodes = list(domain.record(PointNodes.of_scores(domain.names.graph.input("z", (2,)))).values.values())
    scores = {"z": np.random.default_rng(0).normal(size=(2, 5))}
    np.testing.assert_allclose(unpacked(packed(nodes)).rows(scores, 5), Formula(nodes).rows(scores, 5), rtol=1e-10)
