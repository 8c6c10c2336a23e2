"""Quantiles, the distribution function and the histogram of the integrand's value."""

import numpy as np
import pytest
from scipy import stats

from integray.api_schemas.errors import InvalidJob
from integray.methods.algorithms import build_method
from integray.methods.problem.volume import METHODS
from integray.workers.local import run_locally
from support import problem_of, solve
from support.intervals import assert_covers, assert_honest, assert_near, codes, covers, over_seeds

CHI2 = {"integrand": "sum(z**2)", "variables": {"z": {"distribution": "norm", "size": 3}}, "evaluations": 8192}
NORMAL = {"integrand": "z", "variables": {"z": {"distribution": "norm"}}, "evaluations": 2**15}
LAW = stats.chi2(3)
ASKED = {"quantiles": [0.1, 0.9], "cdf": [1, 6], "histogram": [0, 2, 5]}


def figures(result):
    """Each with its true value under LAW."""
    found = result.distribution
    return [
        *((figure, LAW.ppf(figure.level)) for figure in found.quantiles),
        *((figure, LAW.cdf(figure.value)) for figure in found.cdf),
        *((figure, LAW.cdf(figure.high) - LAW.cdf(figure.low)) for figure in found.histogram),
    ]


@pytest.mark.parametrize("changes", [{}, {"method": "sobol"}, {"replicates": 3, "evaluations": 2048}])
def test_intervals_cover(changes):
    for same_figure in zip(*map(figures, over_seeds(CHI2 | changes, 80, distribution=ASKED)), strict=True):
        check = assert_covers if changes else assert_honest
        check([figure for figure, _ in same_figure], same_figure[0][1])


def test_a_quantile_has_the_error_that_theory_gives_it():
    found = solve(NORMAL, evaluations=2**18, distribution={"quantiles": [0.9]}).distribution.quantiles[0]
    expected = np.sqrt(0.09 / (2**18 * 15 / 16)) / stats.norm.pdf(stats.norm.ppf(0.9))
    assert found.standard_error == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_that_offers_it(method):
    result = solve(CHI2, method=method, evaluations=20_000, distribution=ASKED)
    for figure, exact in figures(result):
        assert_near(figure, exact)
    assert_near(result, 3)
    assert result.evaluations <= 20_000
    assert (result.outputs, result.warnings) == (None, [])


def test_the_default_request():
    found = solve(CHI2, distribution={}).distribution
    assert [figure.level for figure in found.quantiles] == [0.05, 0.5, 0.95]
    assert len(found.histogram) == 20
    assert 0.98 < sum(figure.estimate for figure in found.histogram) <= 1


def test_importance_weights_reach_a_far_tail():
    proposals = [{"share": 0.2}, {"share": 0.8, "variables": {"z": {"distribution": "norm", "loc": 6}}}]
    asked = {"quantiles": [0.3, 1 - 1e-9], "cdf": [-1, 6]}
    result = solve(NORMAL, method={"name": "importance", "proposals": proposals}, distribution=asked)
    for figure in result.distribution.quantiles:
        assert_near(figure, stats.norm.ppf(figure.level))
        assert figure.standard_error < 0.01
    for figure in result.distribution.cdf:
        assert_near(figure, stats.norm.cdf(figure.value))
    assert result.distribution.cdf[1].standard_error < 1e-10


def test_a_proposal_that_misses_the_law_warns():
    proposals = [{"share": 1, "variables": {"z": {"distribution": "norm", "loc": 8}}}]
    result = solve(
        NORMAL | {"integrand": "exp(8*z)"}, method={"name": "importance", "proposals": proposals}, distribution={}
    )
    assert "do not cover the variables' distribution" in " ".join(warning.message for warning in result.warnings)


def test_quantiles_of_a_discrete_law_are_its_atoms():
    job = {"integrand": "k", "variables": {"k": {"distribution": "poisson", "mu": 3}}, "evaluations": 2**14}
    found = solve(job, distribution={"quantiles": [0.02, 0.5, 0.9], "cdf": [2], "histogram": [0, 1, 3]}).distribution
    assert [(q.estimate, *q.interval) for q in found.quantiles] == [(0, 0, 0), (3, 3, 3), (5, 5, 5)]
    law = stats.poisson(3)
    assert_near(found.cdf[0], law.cdf(2))
    assert_near(found.histogram[0], law.pmf(0))
    assert_near(found.histogram[1], law.pmf([1, 2, 3]).sum())


def test_atoms_finer_than_the_knots_are_covered():
    job = NORMAL | {"integrand": "floor(300*z)", "method": "sobol", "distribution": {"quantiles": [0.7]}}
    assert covers(solve(job).distribution.quantiles[0], np.floor(300 * stats.norm.ppf(0.7)))


@pytest.mark.parametrize(("integrand", "of"), [("k", float), ("sqrt(k)", np.sqrt)])
def test_a_quantile_among_many_atoms_does_not_lean(integrand, of):
    job = {"integrand": integrand, "variables": {"k": {"distribution": "poisson", "mu": 1000}}, "evaluations": 2**16}
    results = over_seeds(job, 12, method="sobol", distribution={"quantiles": [0.001, 0.5, 0.999]})
    for index, level in enumerate([0.001, 0.5, 0.999]):
        found = [result.distribution.quantiles[index] for result in results]
        exact = stats.poisson.ppf(level, 1000)
        assert {figure.estimate for figure in found} <= {of(exact - 1), of(exact), of(exact + 1)}
        assert np.median([figure.estimate for figure in found]) == of(exact)
        assert all(covers(figure, of(exact)) for figure in found)


def test_an_atom_beside_a_density_and_a_constant():
    at_zero, beyond = solve(
        NORMAL, integrand="max(z, 0)", distribution={"quantiles": [0.3, 0.8]}
    ).distribution.quantiles
    assert at_zero.interval == (0, 0)
    assert_near(beyond, stats.norm.ppf(0.8))
    constant = solve(NORMAL, integrand="7", evaluations=1000, distribution={}).distribution
    assert {figure.interval for figure in constant.quantiles} == {(7, 7)}


def test_intervals_are_uniform_laws_and_a_logarithm_is_described_as_written():
    job = {
        "log_integrand": "log(max(x, 0)) - 3000",
        "variables": {"x": [3, -1]},
        "method": "sobol",
        "evaluations": 4096,
    }
    found = solve(job, distribution={"quantiles": [0.75], "cdf": [-3000]}).distribution
    assert_near(found.quantiles[0], np.log(2) - 3000)
    assert_near(found.cdf[0], 0.5)


def test_a_quantile_of_minus_infinity_is_null():
    result = solve(NORMAL, integrand=None, log_integrand="log(max(z, 0))", evaluations=4096, distribution={})
    assert result.distribution.quantiles[0].estimate is None
    assert_near(result.distribution.quantiles[2], np.log(stats.norm.ppf(0.95)))


def test_with_controls_expectations_and_a_tolerance():
    others = {"controls": [{"expression": "z[0]**2", "integral": 1}], "expectations": {"one": "1"}}
    result = solve(CHI2 | others, evaluations=10**6, tolerance={"relative": 0.02}, distribution=ASKED)
    for figure, exact in [*figures(result), (result, 3), (result.expectations["one"], 1)]:
        assert_near(figure, exact)


def test_a_quantile_beyond_the_points_warns_and_a_chance_unseen_is_not_certain():
    result = solve(NORMAL, evaluations=4096, distribution={"quantiles": [1 - 1e-7], "cdf": [-5]})
    assert codes(result) == {"low_ess"}
    assert result.distribution.quantiles[0].interval[1] is None
    assert covers(result.distribution.cdf[0], stats.norm.cdf(-5))


def test_nothing_kept_grows_with_the_budget():
    def last_checkpoint(evaluations):
        sizes = []
        method = build_method(problem_of(NORMAL | {"evaluations": evaluations, "distribution": {"cdf": [0]}}))
        run_locally(method, watch=lambda run: sizes.append(len(run.checkpoint())))
        return sizes[-1]

    assert last_checkpoint(2**19) < 1.05 * last_checkpoint(2**13)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (NORMAL | {"method": "vegas"}, "vegas cannot estimate the distribution"),
        (NORMAL | {"integrand": None, "event": "z > 1"}, "only true or false"),
        (NORMAL | {"variables": {"z": [0, "inf"]}}, "'z' cannot be uniform"),
        (NORMAL | {"variables": {"y": [0, 1], "z": [0, "y"]}}, "'z' cannot be uniform"),
        (NORMAL | {"integrand": "1j*z"}, "real integrand"),
        (NORMAL | {"distribution": {"histogram": [1, 0]}}, "rising order"),
        (NORMAL | {"distribution": {"quantiles": [95]}}, "less than 1"),
    ],
)
def test_refusals(job, words):
    with pytest.raises(InvalidJob, match=words):
        solve({"distribution": {}} | job)
