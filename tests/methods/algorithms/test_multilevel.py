"""The limit of a job as a parameter doubles."""

import math

import numpy as np
import pytest
from scipy import special

import integray
from integray.api_schemas.errors import JobFailed
from integray.methods.estimation.remainder import remainder
from integray.methods.numerics.points import ScorePoints
from support import problem_of, solve
from support.answers import refusal
from support.intervals import assert_covers, assert_near, over_seeds

PATH = {"variables": {"dW": {"process": "brownian", "steps": "n"}}, "parameters": {"n": 2}, "refine": "n"}
EULER = PATH | {"integrand": "prod(1 + 1/n + 0.3*dW)", "method": "auto"}
MAXIMUM = PATH | {"integrand": "max(max(cumsum(dW)), 0)", "method": "auto"}


@pytest.mark.parametrize("steps", [3, 33, 400, 513])
def test_a_coarse_path_is_the_fine_one_at_every_other_step(steps):
    coarse, fine = (
        problem_of({"integrand": "1", "variables": {"dW": {"process": "brownian", "steps": n, "size": 2}}}).domain
        for n in (steps, 2 * steps)
    )
    scores = np.random.default_rng(0).normal(size=(fine.dimension, 3))
    sums = fine.place(ScorePoints(scores)).values["dW"].reshape(steps, 2, 2, 3).sum(axis=1)
    coarsened = fine.variables["dW"].coarsened(scores, coarse.variables["dW"])
    np.testing.assert_allclose(coarse.place(ScorePoints(coarsened)).values["dW"], sums.reshape(-1, 3), atol=1e-12)


@pytest.mark.parametrize("order", [0.25, 0.5, 1, 2])
def test_the_remainder_of_a_geometric_series(order):
    sizes = 2.0 ** (-order * np.arange(2000))
    assert remainder(sizes[:5], np.full(5, 1e-9)).size == pytest.approx(sizes[5:].sum(), rel=1e-6)


def test_a_correction_that_is_small_by_chance_does_not_hide_the_remainder():
    assert remainder(np.array([1, 0.5, 0.25, 1e-4]), np.full(4, 0.01)).size == pytest.approx(0.125)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "exact"), [(EULER, math.e), (MAXIMUM, math.sqrt(2 / math.pi))], ids=["Euler", "maximum"]
)
def test_intervals_cover_the_limit(job, exact):
    results = over_seeds(job, 80, evaluations=4096)
    assert_covers(results, exact)
    assert all(result.evaluations <= 4096 and not result.warnings for result in results)
    assert np.median([result.relative_error for result in results]) < 0.1


def test_noisy_corrections_may_be_falling_slowly():
    sizes = 2.0 ** (-0.5 * np.arange(2000))
    assert remainder(sizes[:4], np.full(4, 0.4)).size > sizes[4:].sum() / 2


@pytest.mark.slow
def test_a_level_whose_few_points_all_agree_with_the_last_is_not_taken_for_the_limit():
    results = over_seeds(PATH | {"integrand": "max(cumsum(dW)) > 1", "method": "auto"}, 80, evaluations=8192)
    assert_covers(results, 2 * special.ndtr(-1))


@pytest.mark.slow
def test_a_tolerance_with_a_derivative_and_a_second_output():
    job = PATH | {"integrand": "S = prod(1 + r/n + 0.3*dW)\n[S, S > 1]", "parameters": {"n": 4, "r": 0.5}}
    result = solve(job, method="auto", derivatives=["r"], tolerance={"relative": 0.01})
    assert result.warnings == []
    assert_near(result, math.exp(0.5))
    assert_near(result.derivatives["r"], math.exp(0.5))
    assert_near(result.outputs[1], special.ndtr((0.5 - 0.045) / 0.3))


@pytest.mark.parametrize("trace", [True, False])
def test_a_functions_mesh(trace):
    def decay(rate, n):
        value = 1 + 0 * rate
        for _ in range(n):
            value = value * (1 - rate / n + (rate / n) ** 2 / 2)
        return value

    options = {"parameters": {"n": 2}, "refine": "n", "rtol": 1e-4, "trace": trace, "rng": 1}
    result = integray.expectation(decay, {"rate": (0, 1)}, **options)
    assert_near(result, 1 - 1 / math.e)
    assert result.warnings == [] and result.diagnostics["refinement"][-1]["value"] <= 256


@pytest.mark.parametrize("integrand", ["x + log(n)", "x*sqrt(n)"])
def test_what_has_no_limit_fails(integrand):
    with pytest.raises(JobFailed, match="Check that it has a limit"):
        solve(
            {"integrand": integrand, "variables": {"x": [0, 1]}, "parameters": {"n": 2}, "refine": "n"}, method="auto"
        )


def test_bad_requests():
    def refused(**fields):
        return refusal(integray.integrate, "x/n", {"x": (0, 1)}, **{"parameters": {"n": 2}, "refine": "n"} | fields)

    assert "not among the parameters" in refused(refine="m")
    assert "one positive number" in refused(parameters={"n": -1})
    assert "cannot refine" in refused(method="vegas")
    assert "cannot be refined" in refused(samples=10)
