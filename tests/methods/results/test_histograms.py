"""The integral split into bins, and points of equal weight."""

import numpy as np
import pytest
from scipy import stats

import integray
from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.algorithms import build_method
from integray.methods.problem.histograms import METHODS
from support import normals, problem_of, solve
from support.intervals import assert_coverage, assert_near, covers, over_seeds

EDGES = [0, 0.1, 0.5, 1]
AREA = {
    "integrand": "3",
    "variables": {"x": {"bounds": [0, 1], "size": 2}},
    "histograms": {"area": {"of": "prod(x)", "edges": EDGES}},
    "evaluations": 8192,
}
AREAS = 3 * np.diff([0, *(t - t * np.log(t) for t in EDGES[1:])])


def assert_right(bins, exact, within):
    for found, own in zip(bins, exact, strict=True):
        assert_near(found, own)
        assert found.standard_error < within * abs(own)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_that_offers_them(method):
    job = AREA | {"integrand": "exp(-sum(x))", "histograms": {"first": {"of": "x[0]", "edges": EDGES}}}
    if method == "importance":
        method = {"name": method, "proposals": [{}]}
    result = solve(job, method=method)
    bins = result.histograms["first"]
    assert [(each.low, each.high) for each in bins] == [(0, 0.1), (0.1, 0.5), (0.5, 1)]
    assert_right(bins, -np.diff(np.exp(-np.array(EDGES))) * (1 - 1 / np.e), 0.1)
    assert sum(each.estimate for each in bins) == pytest.approx(result.estimate, abs=5 * result.standard_error + 1e-9)
    assert (result.outputs, result.warnings) == (None, [])


@pytest.mark.parametrize("changes", [{}, {"method": "sobol"}, {"replicates": 2, "evaluations": 2048}])
def test_intervals_cover(changes):
    histograms = [result.histograms["area"] for result in over_seeds(AREA | changes, 80)]
    for exact, same_bin in zip(AREAS, zip(*histograms, strict=True), strict=True):
        assert_coverage([covers(each, exact) for each in same_bin])


def test_auto_reaches_the_bins_far_from_a_narrow_peak():
    job = {
        "log_integrand": "sum(norm_logpdf(x, 0.5, 0.02))",
        "variables": {"x": {"bounds": [0, 1], "size": 4}},
        "histograms": {"gap": {"of": "(x[0] - x[1])/0.02/sqrt(2)", "bins": 12, "range": [-6, 6]}},
    }
    result = solve(job, method="auto", evaluations=2**16)
    assert_right(result.histograms["gap"], np.diff(stats.norm.cdf(np.arange(-6, 7))), 0.1)
    assert_near(result, 1)
    assert result.evaluations <= 2**16


def test_the_bins_of_a_rare_event():
    edges = np.array([4, 4.5, 5, 6])
    job = {
        "event": "sum(z)/2 > 4",
        "variables": normals(4),
        "histograms": {"s": {"of": "sum(z)/2", "edges": edges.tolist()}},
    }
    result = solve(job, method="auto", evaluations=2**14)
    assert_right(result.histograms["s"], -np.diff(stats.norm.sf(edges)), 0.05)


@pytest.mark.parametrize("method", ["auto", "sobol"])
def test_they_go_with_every_other_figure(method):
    others = {
        "integrand": "[3, x[0]]",
        "expectations": {"mean": "x[0]"},
        "controls": [{"expression": "x[1]", "integral": 0.5}],
        "distribution": {"cdf": [2, 4]},
        "histograms": AREA["histograms"] | {"second": {"of": "x[1]", "bins": 2, "range": [0, 0.5]}},
        "tolerance": {"relative": 0.002},
    }
    result = solve(AREA | others, method=method, evaluations=2**17)
    assert_right(result.histograms["area"], AREAS, 0.1)
    assert_right(result.histograms["second"], [0.75, 0.75], 0.1)
    for figure, exact in [
        (result.outputs[1], 0.5),
        (result.expectations["mean"], 0.5),
        (result.distribution.cdf[1], 1),
    ]:
        assert_near(figure, exact)


def test_an_empty_bin_is_not_certain_and_the_last_edge_is_inside():
    job = AREA | {"variables": {"k": {"distribution": "binom", "n": 2, "p": 0.5}}, "integrand": "-1"}
    below, first, last = solve(job, histograms={"k": {"of": "k", "edges": [-1, 0, 1, 2]}}).histograms["k"]
    assert below.estimate == 0 < below.standard_error < 1e-3
    assert_right([first, last], [-0.25, -0.75], 0.05)


def test_a_quantity_must_be_a_number_only_where_there_is_mass():
    job = AREA | {"histograms": {"root": {"of": "sqrt(x[0] - 0.5)", "edges": [0, 1]}}}
    assert_near(solve(job, integrand="x[0] > 0.5").histograms["root"][0], 0.5)
    with pytest.raises(JobFailed, match="The histogram 'root' is nan at x"):
        solve(job)


def test_a_python_function_may_give_the_quantity():
    asked = {"area": {"of": lambda x, y, power: (x * y) ** power, "edges": np.array(EDGES) ** 2}}
    result = integray.integrate(
        lambda x, y: 3 + 0 * x,
        {"x": (0, 1), "y": (0, 1)},
        parameters={"power": 2},
        histograms=asked,
        evaluations=8192,
        rng=1,
    )
    assert_right(result.histograms["area"], AREAS, 0.05)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"histograms": {"a": {"of": "x[0]", "edges": [0, 2, 1]}}}, "/histograms/a/edges: Give these in rising order"),
        ({"histograms": {"a": {"of": "x[0]", "bins": 3, "range": [1, 0]}}}, "/histograms/a/range"),
        ({"histograms": {"a": {"of": "x[0]", "bins": 3}}}, "either as"),
        ({"histograms": {"a": {"of": "x[0]", "bins": 3, "range": [0, 1], "edges": [0, 1]}}}, "either as"),
        ({"histograms": {"a": {"of": "y", "edges": [0, 1]}}}, "/histograms/a/of.*unknown name"),
        ({"histograms": {"a": {"of": "x", "edges": [0, 1]}}}, "a vector of 2, not a number"),
        ({"histograms": {name: {"of": "x[0]", "bins": 300, "range": [0, 1]} for name in "ab"}}, "600 bins in all"),
        ({"method": "cubature"}, "cubature cannot split"),
        ({"integrand": "1j*x[0]"}, "real integrand"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InvalidJob, match=words):
        build_method(problem_of(AREA | changes))


def test_unweighted_points_follow_the_integrand_and_there_are_only_so_many():
    result = integray.integrate("x**4", {"x": (0, 1)}, method="plain", evaluations=20_000, samples=20_000, rng=1)
    points = result.unweighted(3000)
    assert points.shape == (3000, 1)
    assert len(np.unique(points)) == 3000
    assert stats.kstest(points[:, 0], stats.beta(5, 1).cdf).pvalue > 1e-4
    with pytest.raises(ValueError, match=r"from 1 to [34],\d{3} points of equal weight, not 5,000"):
        result.unweighted(5000)


def test_samples_that_are_already_even_can_all_be_had():
    result = integray.integrate("x", {"x": (0, 1)}, method="plain", evaluations=20_000, samples=1000, rng=1)
    assert len(np.unique(result.unweighted(1000))) == 1000
    signed = integray.integrate("x", {"x": (-1, 2)}, method="plain", evaluations=1000, samples=100, rng=1)
    with pytest.raises(ValueError, match="changes sign"):
        signed.unweighted(1)
