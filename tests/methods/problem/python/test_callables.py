"""How a function is called, what it may return, and how its failures read."""

import functools
import math
import re
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import integray

UNIT = {"x": [0, 1]}


def run(integrand=None, variables=UNIT, **fields):
    return integray.integrate(integrand, variables, **{"method": "sobol", "evaluations": 2048, "seed": 1} | fields)


def assert_near(result, exact):
    assert abs(result.estimate - exact) < 5 * result.standard_error < 0.05 * abs(exact)


def failure(*arguments, **fields):
    with pytest.raises(integray.JobFailed) as raised:
        run(*arguments, **fields)
    return raised.value.message


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (np.sin, True),
        (math.sin, False),
        (lambda x: [math.sin(one) for one in x], True),
        (lambda x: np.sin(x)[:, None].astype(np.float32), True),
        (lambda **given: np.sin(given["x"] * given["k"]), True),
        (functools.partial(lambda x, phase: np.sin(x + phase), phase=0), True),
        (np.vectorize(lambda x: math.sin(x)), True),
        (lambda x: Fraction(math.sin(x)), False),
    ],
)
def test_any_callable_is_integrated(function, vectorized):
    assert_near(run(function, vectorized=vectorized, parameters={"k": 1, "phase": 0}), 1 - math.cos(1))


@pytest.mark.parametrize("vectorized", [True, False])
def test_arguments_have_the_documented_shapes_and_types(vectorized):
    def function(z, x, weights, steps: int, spot):
        assert (z.shape[-1], z.ndim, np.ndim(x)) == (3, 1 + vectorized, vectorized)
        assert (type(steps), type(spot), weights.shape) == (int, float, (3,))
        return (z @ weights) ** 2 * x

    variables = UNIT | {"z": {"distribution": "norm", "size": 3}}
    parameters = {"weights": np.array([1, 2, 2]), "steps": 4, "spot": 100}
    assert_near(run(function, variables, parameters=parameters, vectorized=vectorized, evaluations=8192), 4.5)


def test_a_function_may_change_its_arguments():
    def careless(x, shift):
        x += shift[0]
        shift[0] = 100
        return x

    job = {"parameters": {"shift": [1.0]}, "expectations": {"x": "x"}, "trace": False}
    result, clean = run(careless, **job), run(lambda x, shift: x + shift[0], **job)
    assert (result.estimate, result.expectations) == (clean.estimate, clean.expectations)


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (lambda x: np.column_stack([x, x**2]), True),
        (lambda x: (x, x**2), True),
        (lambda x: x + 1j * x**2, True),
        (lambda x: [x, x**2], False),
        (lambda x: complex(x, x**2), False),
    ],
)
def test_several_and_complex_outputs(function, vectorized):
    first, second = run(function, vectorized=vectorized).outputs
    assert_near(first, 1 / 2)
    assert_near(second, 1 / 3)


def test_events_and_logarithms():
    for score in (lambda x: x - 0.7, lambda x: x > 0.7):
        assert_near(run(event=score), 0.3)
    assert run(log_integrand=lambda x: x - 3000).log_estimate == pytest.approx(math.log(math.e - 1) - 3000, abs=1e-3)
    assert "one real score" in failure(event=lambda x: (x, x))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (lambda x: x[:, : 1 + (x.max() > 0.999)], "outputs in one call"),
        (lambda x: None, "None"),
        (lambda x: "1.5", "not an array of numbers"),
        (lambda x: [None] * len(x), "None"),
    ],
)
def test_a_wrong_shape_fails(function, cause):
    assert re.search(f"The function returned .*{cause}", failure(function, {"x": {"bounds": [0, 1], "size": 3}}))


def test_a_sum_over_the_wrong_axis_cannot_pass_by_luck():
    variables = {"x": {"bounds": [0, 1], "size": 4}}
    assert_near(run(lambda x: (x * x[::-1]).sum(axis=0), variables), 1)


def test_masked_values_are_not_taken_for_numbers():
    assert "is nan at x = " in failure(lambda x: np.ma.log(x - 0.5))


def test_values_that_turn_complex_fail():
    assert "Add 0j" in failure(lambda x: float(0.999 - x) ** 0.5, vectorized=False, method="plain", evaluations=8192)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("stop", [sys.exit, float])
def test_a_failure_has_the_traceback_and_the_point(vectorized, stop):
    def fragile(x):
        if np.any(x > 0.99):
            stop("too hot")
        return x

    message = failure(fragile, vectorized=vectorized)
    assert float(re.search(r"raised (?:SystemExit|ValueError) at x = ([\d.]+\d)", message)[1]) > 0.99
    assert 'in fragile\n    stop("too hot")' in message
    assert "calling.py" not in message


def test_slips_are_answered_with_the_mend():
    assert "`n: int`" in failure(lambda x, n: x * len(range(n)), parameters={"n": 2.0})
    assert "Did you mean 'rate'" in failure(lambda x, rates: x, parameters={"rate": 1})


def test_overflow_far_out_counts_as_zero_but_leaving_the_domain_fails():
    half_line = {"x": [0, "inf"]}
    assert_near(run(lambda x: 1 / (1 + math.exp(x)), half_line, vectorized=False), math.log(2))
    assert_near(run(lambda x: np.exp(x) / (1 + np.exp(x)) ** 2, half_line), 0.5)
    assert "is nan" in failure(lambda x: np.sqrt(500 - x) / (1 + x) ** 3, half_line, evaluations=2**15)


def test_scipys_squeezed_single_point_is_accepted():
    density = stats.multivariate_normal([0.5, 0.5], 0.01).pdf
    assert (
        run(lambda x: density(x), {"x": {"bounds": [0, 1], "size": 2}}, method="plain", evaluations=5).evaluations == 5
    )


@pytest.mark.parametrize(("budget", "fewest_calls", "most_calls"), [(2000, 64, 500), (2**20, 1, 128)])
def test_a_small_budget_is_cut_finely_and_a_large_one_is_not(budget, fewest_calls, most_calls):
    counts = []
    result = run(lambda x: counts.append(len(x)) or x, evaluations=budget, method="plain")
    assert fewest_calls <= len(counts) <= most_calls
    assert result.evaluations == budget
    trial_points = 8 + 20 * (max(counts) > 32)  # those that measure its memory are spared a small budget
    assert sum(counts) - budget <= trial_points + len(counts).bit_length()
