"""Brownian paths as variables."""

import numpy as np
import pytest
from scipy import special, stats

import integray
from integray.api_schemas.errors import InvalidJob
from integray.methods.domain.brownian import bridge, principal_components
from integray.methods.graph.formula import Formula
from integray.methods.graph.points import PointNodes
from integray.methods.numerics.points import ScorePoints
from support import problem_of, solve
from support.intervals import assert_honest, assert_near, over_seeds


def path(steps, **more):
    return {"dW": {"process": "brownian", "steps": steps, **more}}


@pytest.mark.parametrize("steps", [1, 2, 7, 64])
def test_both_constructions_give_independent_increments(steps):
    for basis in (principal_components(steps), bridge(steps).toarray()):
        np.testing.assert_allclose(basis @ basis.T, np.eye(steps), atol=1e-13)


def test_the_first_coordinates_set_the_coarse_shape():
    paths = np.cumsum(principal_components(9), axis=0)
    times = np.arange(1, 10)
    np.testing.assert_allclose(
        paths.T @ paths, np.diag(np.linalg.eigvalsh(np.minimum.outer(times, times))[::-1]), atol=1e-12
    )
    paths = np.cumsum(bridge(8).toarray(), axis=0)
    np.testing.assert_allclose(paths[-1], np.sqrt(8) * np.eye(8)[0], atol=1e-15)
    np.testing.assert_allclose(paths[3, 2:], 0, atol=1e-15)


@pytest.mark.parametrize("steps", [5, 600, 1030])
def test_a_point_is_found_again_and_has_the_normal_density(steps):
    domain = problem_of({"integrand": "1", "variables": path(steps, time=3, size=2)}).domain
    scores = np.random.default_rng(0).normal(size=(2 * steps, 3))
    values = domain.place(ScorePoints(scores)).values
    np.testing.assert_allclose(domain.locate(values).scores(), scores, atol=1e-9)
    np.testing.assert_allclose(
        domain.log_density(values), stats.norm.logpdf(values["dW"], 0, np.sqrt(3 / steps)).sum(axis=0)
    )


@pytest.mark.parametrize("steps", [5, 264])
def test_a_kernel_makes_the_same_path(steps):
    domain = problem_of({"integrand": "1", "variables": path(steps, time=3, size=2)}).domain
    scores = np.random.default_rng(0).normal(size=(2 * steps, 3))
    recorded = domain.record(PointNodes.of_scores(domain.names.graph.input("z", (2 * steps,))))
    rows = Formula(list(recorded.values.values())).rows({"z": scores}, 3)
    np.testing.assert_allclose(rows, domain.place(ScorePoints(scores)).values["dW"], atol=1e-13)


@pytest.mark.parametrize("steps", [6, 600])
def test_several_paths_are_the_columns_of_a_matrix(steps):
    job = {
        "integrand": "W = cumsum(dW[:, 1]); [W[-1]**2, W[-1]*W[len(W)//3 - 1], W[-1]*sum(dW[:, 0]), dW[2, 0]**2]",
        "variables": path("n", time="T", size=2),
        "parameters": {"n": steps, "T": 3},
    }
    for output, exact in zip(solve(job, method="sobol", evaluations=4096).outputs, [3, 1, 0, 3 / steps], strict=True):
        assert_near(output, exact)


def in_batches(dW):
    return dW[:, :, 0].sum(axis=1) ** 2 + 2 * dW[:, 1, 1] ** 2


def for_one_point(dW):
    return float(sum(dW[k, 0] for k in range(4)) ** 2 + 2 * dW[1, 1] ** 2)


def either_way(dW):
    return dW[:, 0].sum(axis=0) ** 2 + 2 * dW[1, 1] ** 2


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("function", [in_batches, for_one_point, either_way])
def test_a_function_gets_the_matrix(function, trace):
    options = {"method": "sobol", "evaluations": 2048, "rng": 1}
    written = integray.expectation("sum(dW[:, 0])**2 + 2*dW[1, 1]**2", path(4, size=2), **options)
    result = integray.expectation(function, path(4, size=2), trace=trace, **options)
    assert result.estimate == pytest.approx(written.estimate, rel=1e-9)
    assert_near(result, 1.5)
    assert "dW ~ brownian(time=1, steps=4, size=2)" in str(result)


def test_intervals_cover():
    """By Sparre Andersen's theorem, a symmetric walk stays positive with a chance that depends only on its steps."""
    job = {"event": "min(cumsum(dW)) > 0", "variables": path(32), "method": "sobol", "evaluations": 2**13}
    results = over_seeds(job, 80)
    assert_honest(results, special.comb(64, 32) / 4**32)
    assert results[0].diagnostics["quantity"] == "probability"


def test_what_rests_on_the_coarse_shape_is_sharper_than_on_plain_increments():
    job = {"integrand": "max(mean(exp(0.2*cumsum(dW))) - 1, 0)", "method": "sobol", "evaluations": 2**14}
    plain = solve(job, variables={"dW": {"distribution": "norm", "scale": 32**-0.5, "size": 32}})
    assert solve(job, variables=path(32)).standard_error < plain.standard_error / 2


def test_auto_finds_a_rare_path_and_keeps_it():
    job = {"event": "sum(dW[:, 0]) + sum(dW[:, 1]) > 10", "variables": path(8, time=2, size=2), "samples": 50}
    result = solve(job, method="auto", evaluations=2**14, hints=[{"dW": 0.7}])
    assert_near(result, stats.norm.sf(5))
    assert result.reliability.design_points[0].point["dW[15]"] == pytest.approx(10 / 16, abs=0.05)


@pytest.mark.slow
def test_a_kernel_gives_the_paths_that_numpy_does():
    job = {"integrand": "exp(sum(dW[:, 0]))*dW[0, 1]**2", "variables": path(4, size=2), "method": "sobol"}
    assert_near(solve(job, evaluations=2**24), np.exp(0.5) / 4)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (path(2.5), "/variables/dW/steps: Give a whole number"),
        (path(0), "/variables/dW/steps: Give one positive"),
        (path(4, time=-1), "/variables/dW/time"),
        ({"T": [1, 2]} | path(4, time="T"), "formula of the parameters"),
        (path(10**9), "dimensions, the limit"),
        ({"dW": {"process": "levy", "steps": 3}}, "brownian"),
        ({"dW": {"process": "brownian"}}, "steps"),
        (path(4, drift=1), "drift"),
    ],
)
def test_refusals(variables, words):
    with pytest.raises(InvalidJob, match=words):
        problem_of({"integrand": "1", "variables": variables})
