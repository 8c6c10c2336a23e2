"""Far quantiles under `auto`, and expected shortfall."""

import numpy as np
import pytest
from scipy import stats

import integray
from integray.methods.proposals.blend import Blend
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.one_extreme import OneExtreme
from integray.methods.proposals.proposal import Uniform
from support import normals, solve
from support.intervals import assert_covers, assert_honest, assert_near, codes, over_seeds

EXPONENTIALS = {"integrand": "sum(c)", "variables": {"c": {"distribution": "expon", "size": 10}}}
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0][:3].tolist()


def of_a_gamma(shape, level):
    quantile = stats.gamma.isf(1 - level, shape)
    return quantile, shape * stats.gamma.sf(quantile, shape + 1) / (1 - level)


def of_normals(ways, level):
    """Of the largest of so many, far out, where two are never large at once."""
    quantile = stats.norm.isf((1 - level) / ways)
    return quantile, ways * stats.norm.pdf(quantile) / (1 - level)


def measures(job, level, **changes):
    asked = {"distribution": {"quantiles": [level], "shortfalls": [level]}}
    result = solve({"method": "auto", "evaluations": 2**15} | job | asked, **changes)
    assert not result.warnings
    return result.distribution.quantiles[0], result.distribution.shortfalls[0]


@pytest.mark.parametrize(
    ("job", "level", "exact"),
    [
        (EXPONENTIALS, 1 - 1e-7, of_a_gamma(10, 1 - 1e-7)),
        (EXPONENTIALS, 1e-5, of_a_gamma(10, 1e-5)),
        ({"integrand": "sum(z**2)/2", "variables": normals(12)}, 1 - 1e-6, of_a_gamma(6, 1 - 1e-6)),
        ({"integrand": "abs(sum(z))/4", "variables": normals(16)}, 1 - 1e-6, of_normals(2, 1 - 1e-6)),
        ({"integrand": "max(z)", "variables": normals(40)}, 1 - 1e-6, of_normals(40, 1 - 1e-6)),
        (
            {"integrand": "max(A @ z)", "variables": normals(8), "parameters": {"A": AXES}},
            1 - 1e-5,
            of_normals(3, 1 - 1e-5),
        ),
        (
            {"integrand": "max(p)", "variables": {"p": {"distribution": "pareto", "b": 1.25, "size": 10}}},
            1 - 1e-4,
            (1e4, 5e4),
        ),
        ({"log_integrand": "z[0] - 3000", "variables": normals(1)}, 1 - 1e-6, np.array(of_normals(1, 1 - 1e-6)) - 3000),
        ({"integrand": "-log(x)", "variables": {"x": [1, 0]}}, 1 - 1e-6, of_a_gamma(1, 1 - 1e-6)),
    ],
    ids=[
        "a sum",
        "its lower tail",
        "a shell",
        "two ways",
        "any one",
        "oblique ways",
        "a heavy tail",
        "logs",
        "reversed",
    ],
)
def test_auto_aims_at_a_far_tail(job, level, exact):
    for found, own in zip(measures(job, level), exact, strict=True):
        assert_near(found, own)
        assert found.standard_error < 0.03 * abs(own)


def oblique_ways(count, dimension, seed):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(dimension, dimension)))[0][:count]


@pytest.mark.parametrize(("count", "dimension", "evaluations"), [(8, 16, 2**14), (3, 250, 2**15), (60, 60, 2**15)])
def test_no_oblique_way_into_a_tail_is_lost(count, dimension, evaluations):
    job = {"integrand": "max(A @ z)", "variables": normals(dimension)}
    job["parameters"] = {"A": oblique_ways(count, dimension, 1).tolist()}
    for found, exact in zip(measures(job, 1 - 1e-6, evaluations=evaluations), of_normals(count, 1 - 1e-6), strict=True):
        assert_near(found, exact)
        assert found.standard_error < 0.003 * exact  # one way in eight moves the quantile by 0.5%


def test_a_steep_way_that_begins_far_out_is_found_in_a_black_box():
    gentle, steep = oblique_ways(2, 12, 2)
    result = integray.integrate(
        lambda z: np.maximum(z @ gentle, 8 * (z @ steep) - 30),
        normals(12),
        distribution={"quantiles": [1 - 1e-6]},
        evaluations=2**15,
        trace=False,
        seed=1,
    )
    assert_near(result.distribution.quantiles[0], 8 * stats.norm.isf(1e-6) - 30)


def test_the_outer_bins_of_a_histogram_have_all_their_ways():
    edges = np.array([0, 3, 4, 5, 6, 9])
    job = {"integrand": "1", "variables": normals(16), "parameters": {"A": oblique_ways(8, 16, 3).tolist()}}
    result = solve(
        job, method="auto", evaluations=2**16, histograms={"top": {"of": "max(A @ z)", "edges": edges.tolist()}}
    )
    for found, exact in zip(result.histograms["top"], np.diff(np.expm1(8 * stats.norm.logcdf(edges))), strict=True):
        assert_near(found, exact)
        assert found.standard_error < 0.04 * exact


@pytest.mark.parametrize(("count", "trace", "evaluations"), [(20, False, 2**13), (20, False, 2**14), (60, True, 2**13)])
def test_a_budget_too_small_for_all_the_ways_is_warned_of(count, trace, evaluations):
    axes = oblique_ways(count, 60, 4)
    with pytest.warns(integray.IntegrationWarning, match="more ways into a far tail"):
        integray.integrate(
            lambda z: np.max(z @ axes.T, axis=1),
            normals(60),
            distribution={"quantiles": [1 - 1e-6]},
            evaluations=evaluations,
            trace=trace,
            seed=1,
        )


@pytest.mark.slow
def test_intervals_cover_in_a_far_tail():
    found = [measures(EXPONENTIALS, 1 - 1e-5, evaluations=8192, seed=seed) for seed in range(80)]
    for figures, exact in zip(zip(*found, strict=True), of_a_gamma(10, 1 - 1e-5), strict=True):
        assert_covers(figures, exact)


def test_a_shortfall_needs_no_aim_and_no_quantile():
    results = over_seeds(EXPONENTIALS, 80, evaluations=4096, distribution={"shortfalls": [0.9]})
    assert results[0].distribution.quantiles == []
    assert_honest([result.distribution.shortfalls[0] for result in results], of_a_gamma(10, 0.9)[1])


def test_a_shortfall_takes_only_a_part_of_the_atom_at_its_quantile():
    counts = np.arange(40)
    quantile, shortfall = measures({"integrand": "k", "variables": {"k": {"distribution": "poisson", "mu": 2}}}, 0.999)
    assert quantile.estimate == 8
    assert_near(shortfall, 8 + np.maximum(counts - 8, 0) @ stats.poisson.pmf(counts, 2) / 0.001)


@pytest.mark.parametrize("changes", [{}, {"replicates": 2}, {"tolerance": {"relative": 0.002}, "evaluations": 2**20}])
def test_one_job_gives_both_tails_the_middle_and_the_mean(changes):
    levels = [1e-4, 0.5, 0.999, 1 - 1e-6]
    job = EXPONENTIALS | {"method": "auto", "evaluations": 2**16} | changes
    result = solve(job, distribution={"quantiles": levels, "shortfalls": [0.9999]})
    for found in result.distribution.quantiles:
        assert_near(found, stats.gamma.ppf(found.level, 10))
        assert found.standard_error < 0.01 * found.estimate
    assert_near(result.distribution.shortfalls[0], of_a_gamma(10, 0.9999)[1])
    assert_near(result, 10)
    assert result.evaluations <= job["evaluations"] * job.get("replicates", 1)


def test_the_measures_are_plotted():
    asked = {"quantiles": [0.5, 0.999], "shortfalls": [0.999]}
    result = integray.integrate("z[0]", normals(1), distribution=asked, evaluations=2**12, seed=1)
    quantiles, shortfalls = (own.lines[0] for own in result.plot("distribution").axes[0].containers)
    assert list(quantiles.get_xdata()) == [0.5, 0.999]
    assert list(shortfalls.get_ydata()) == [result.distribution.shortfalls[0].estimate]


def test_a_shortfall_that_does_not_exist_is_not_to_be_trusted():
    job = {"integrand": "sum(p)", "variables": {"p": {"distribution": "pareto", "b": 0.9, "size": 3}}}
    assert "heavy_tail" in codes(solve(job, method="auto", evaluations=2**14, distribution={"shortfalls": [0.999]}))


def test_a_tail_that_gives_the_ladder_no_lead_is_found_by_the_search():
    job = {"integrand": "max(sum(z) - 10, 0)", "variables": normals(4), "method": "auto", "evaluations": 2**13}
    result = solve(job, distribution={"shortfalls": [1 - 1e-7]})
    assert_near(result.distribution.shortfalls[0], 2e7 * stats.norm.pdf(stats.norm.isf(1e-7)) - 10)


def test_a_tail_that_gives_no_lead_at_all_is_not_guessed_at():
    job = {"integrand": "max(sum(z) - 60, 0)", "variables": normals(4), "method": "auto", "evaluations": 2**13}
    assert solve(job, distribution={"shortfalls": [1 - 1e-7]}).warnings


def test_one_extreme_coordinate_is_a_density():
    masses = np.array([[0.1, 0.2, 0.05], [0.4, 0.05, 0.2]])
    sampler = ImportanceSampler.in_proportion(
        Blend([Uniform(), OneExtreme(masses, 0.01, 3.0)], np.full(2, 0.5)), 2**15, 1
    )
    drawn = sampler.draw(3, 0, sampler.size, seed=1)[0]
    scores, weights = drawn.points.scores(), np.exp(drawn.log_weight)
    np.testing.assert_allclose(drawn.log_weight, -sampler.log_density(scores), atol=1e-9)
    np.testing.assert_allclose(np.mean((abs(scores) > 5) * weights, axis=1), 2 * stats.norm.sf(5), rtol=0.05)
    np.testing.assert_allclose(np.mean(scores**2 * weights, axis=1), 1, rtol=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_way_into_the_tail_is_not_masked_by_one_that_is_larger_at_most_points(sign):
    """Each has half of the tail."""
    tail = stats.norm.sf(3.874) ** 2 + stats.chi.sf(8.868, 16)
    job = {"integrand": f"{sign}*max(min(a)/3.874, norm(b)/8.868)", "variables": normals(2, "a") | normals(16, "b")}
    asked = {"quantiles": [1 - tail if sign > 0 else tail]}
    for seed in range(3):
        (found,) = solve(job, method="auto", evaluations=2**17, distribution=asked, seed=seed).distribution.quantiles
        assert abs(found.estimate - sign) < 5 * found.standard_error < 0.005
