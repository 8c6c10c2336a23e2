"""A function gets batches only if they give each point its own value."""

import functools
import math
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import integray
from support.answers import assert_right, refusal

pytestmark = pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
SQUARE = {"x": (0, 1), "y": (0, 1)}
VECTOR = {"x": {"bounds": (0, 1), "size": 2}}
integrate = functools.partial(integray.integrate, method="sobol", evaluations=4096, seed=1)


def assert_right_point_by_point(result, exact, within=0.01):
    assert [warning.code for warning in result.warnings] == ["not_vectorized"]
    assert_right(result.model_copy(update={"warnings": []}), exact, within)


@pytest.mark.parametrize(
    ("function", "variables", "exact"),
    [
        (lambda x, y: x * np.max([x, y]), SQUARE, 0.375),
        (lambda x, y: x * np.linalg.norm([x, y]), SQUARE, (7 * math.sqrt(2) + 3 * math.asinh(1) - 2) / 24),
        (lambda x, y: 1e6 + x * np.mean([x, y]), SQUARE, 1e6 + 7 / 24),
        (lambda x, y: (1 + x, 1e-200 * x * np.max([x, y])), SQUARE, 1.5),
        (lambda x: x[:, 0] * np.max(x), VECTOR, 0.375),
        (lambda x: x[:, :1] * x[:, 1], VECTOR, 0.25),
    ],
)
def test_a_function_that_mixes_up_a_batch_goes_point_by_point_and_says_so(function, variables, exact):
    assert_right_point_by_point(integrate(function, variables), exact)


def test_an_event_that_mixes_up_a_batch():
    variables = {"R": stats.norm(3), "S": stats.norm([0, 0])}
    result = integrate(event=lambda R, S: np.sum(S) - R, variables=variables, evaluations=2**14)
    assert_right_point_by_point(result, stats.norm.sf(math.sqrt(3)), within=0.05)


def test_a_difference_that_the_trial_misses_is_caught_in_the_run():
    result = integrate(lambda x, y: (x > 0.98) * np.min([x, y]), SQUARE, evaluations=2**14)
    assert_right_point_by_point(result, (1 - 0.98**2) / 2 - (1 - 0.98**3) / 6, within=0.05)


@pytest.mark.parametrize(
    ("function", "variables", "vectorized"),
    [
        (lambda x, y: 2 * x * y if x >= 0 else 0, SQUARE, False),
        (lambda x, y: 0.5, SQUARE, False),
        (lambda x: np.sum(x) / 2, VECTOR, False),
        (lambda x: np.sum(x[:, 0]), VECTOR, False),
        (lambda x: 2 * x[0] * x[1], VECTOR, True),
        (lambda x: x.sum(axis=0) / 2, {"x": {"bounds": (0, 1), "size": 2}}, True),
        (lambda x, y: np.array([x, y, x, y]), SQUARE, True),
        (lambda x: x.astype(np.float32) @ np.float32([0.3, 0.7]), VECTOR, True),
    ],
)
def test_any_other_function_just_runs(function, variables, vectorized):
    result = integrate(function, variables)
    assert_right(result, 0.5)
    assert result.diagnostics["vectorized"] is vectorized


def test_a_random_function_keeps_its_batches_unless_they_share_a_draw_or_are_mixed_up():
    rng = np.random.default_rng(1)
    noisy = functools.partial(integrate, method="plain")
    seeded = noisy(lambda x, y: x + 1e-4 * np.random.default_rng(0).normal(size=len(x)), SQUARE)
    assert seeded.diagnostics["vectorized"] is True and [warning.code for warning in seeded.warnings] == ["reseeds"]
    for function in [lambda x, y: x + rng.normal(size=np.shape(x)), lambda x, y: rng.uniform(size=len(x)) < x]:
        result = noisy(function, SQUARE)
        assert_right(result, 0.5, within=0.05)
        assert result.diagnostics["vectorized"] is True
    assert_right_point_by_point(noisy(lambda x, y: x + rng.normal(), SQUARE), 0.5, within=0.05)
    mixed = noisy(lambda x, y: x * np.max([x, y]) + 1e-3 * rng.normal(size=np.shape(x)), SQUARE)
    assert_right_point_by_point(mixed, 0.375, within=0.05)


def test_a_slow_function_gets_a_smaller_budget_unless_a_seed_promises_the_same_result(monkeypatch):
    clock = [0.0]

    def slow(x):
        clock[0] += 0.004
        return math.sin(x)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    assert integray.integrate(slow, 0, 1, method="sobol").request["evaluations"] == 2048
    assert integray.integrate(slow, 0, 1, method="sobol", rng=1).request["evaluations"] == 2**16


@pytest.mark.parametrize(
    ("function", "limits", "exact"),
    [
        (lambda x: x**3 / (math.exp(x) - 1), (0, np.inf), math.pi**4 / 15),
        (lambda x: 1 / (1 + float(x) ** 200), (0, np.inf), math.pi / 200 / math.sin(math.pi / 200)),
        (lambda x: 1 / math.cosh(100 * x), (-np.inf, np.inf), math.pi / 100),
        (lambda x: float(x * x) / (1 - math.cos(x)) * (1 - math.cos(x)), (0, 1), 1 / 3),
    ],
)
def test_arithmetic_errors_at_the_edges_are_treated_as_a_formulas_are(function, limits, exact):
    assert_right(integrate(function, *limits, method="auto", evaluations=2**13), exact)


@pytest.mark.parametrize(
    ("function", "limits", "cause"),
    [
        (lambda x: math.log(x - 0.5), (0, 1), "raised ValueError at x = 0."),
        (lambda x: 1 / int(2 * x), (0, 1), "raised ZeroDivisionError at x = 0."),
        (lambda x: math.exp(100 * x), (0, np.inf), "is nan at x = "),
    ],
)
def test_arithmetic_errors_elsewhere_fail(function, limits, cause):
    with pytest.raises(integray.JobFailed) as failed:
        integrate(function, *limits)
    assert cause in failed.value.message


def test_a_name_that_never_reaches_the_function_is_refused_beside_the_one_that_would_be_used():
    width = 1.0

    def refused(function, variables=SQUARE, **parameters):
        return refusal(integrate, function, variables, parameters=parameters)

    assert "'sigam', and would run with its default sigma=1" in refused(lambda x, sigma=1: x, sigam=2)
    assert "'sigam', and would run with its default sigma=1" in refused(lambda x, sigma=1, **rest: x, sigam=2)
    assert "'sd', and would run with its default sigma=1" in refused(lambda x, sigma=1: x, sd=2)
    assert "'y', and would run with its default Y=1" in refused(lambda x, Y=1: x)
    assert "another 'width'" in refused(lambda x: x * width, width=2)
    wedge = {"x": (0, 1), "y": (0, lambda x, slope=1: slope * x)}
    for integrand in ("x*y", lambda x, y: x * y):
        assert "'slop', and would run with its default slope=1" in refused(integrand, wedge, slop=2)


def test_a_spare_name_that_changes_nothing_is_taken():
    width = 2.0
    assert_right(integrate(lambda x: x, SQUARE, parameters={"spare": 2}), 0.5)
    assert_right(integrate(lambda x: x * width, {"x": (0, "width")}, parameters={"width": 2}), 4)
    model = SimpleNamespace(stats=2)  # an attribute with the name of a global
    assert_right(integrate(lambda x: x * model.stats, SQUARE, parameters={"stats": 1}), 1)
    wedge = {"x": (0, "top"), "y": (0, lambda x, b: b * x)}
    assert_right(integrate(lambda x, y, sigma=1: x, wedge, parameters={"top": 2, "b": 1}), 8 / 3)
    table = pd.DataFrame({"id": [1, 2], "dose": [1.0, 3.0]})
    assert_right(integrate(lambda x, dose, sigma=1: x * dose.sum(), SQUARE, parameters=table), 2)
