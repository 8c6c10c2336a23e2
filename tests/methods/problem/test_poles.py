"""Neither a point that lands on a pole nor a guard on it, as in 1/(r + 1e-200), may change the answer."""

import numpy as np
import pytest

import integray
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem.poles import direction
from support import problem_of, solve
from support.answers import assert_right

pytestmark = pytest.mark.slow

SQUARE = {"x": {"bounds": [-5, 5], "size": 2}}
OVER_THE_SQUARE = 40 * np.arcsinh(1)  # of 1/r


@pytest.mark.parametrize(
    ("integrand", "variables", "exact"),
    [
        ("exp(-sum(x**2)**0.001/0.002)", SQUARE, np.exp(-496.4389365504987)),
        ("1/(norm(x) + 1e-200)", SQUARE, OVER_THE_SQUARE),
        ("(x**2 + 1e-300)**-0.25", {"x": [-1, 1]}, 4),
        ("(abs(x - 0.3) + 1e-100)**-0.75", {"x": [0, 1]}, 4 * (0.3**0.25 + 0.7**0.25)),
        ("(abs(x - 0.3) + 1e-20)**-0.75", {"x": [0, 1]}, 4 * (0.3**0.25 + 0.7**0.25 - 2e-5)),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_value_on_a_guarded_pole_is_not_taken_for_mass(integrand, variables, exact, seed):
    job = {"integrand": integrand, "variables": variables, "method": "auto", "evaluations": 2**16}
    assert_right(solve(job, seed=seed), exact)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_python_function_may_guard_its_pole(seed):
    result = integray.integrate(lambda x, y: 1 / (np.hypot(x, y) + 1e-200), [(-5, 5), (-5, 5)], seed=seed)
    assert_right(result, OVER_THE_SQUARE)


@pytest.mark.parametrize("integrand", ["1 + exp(-x**2/2e-40)/1e-20", "1/(abs(x) + 1e-300)"])
def test_real_mass_within_one_double_is_warned_of(integrand):
    assert solve({"integrand": integrand, "variables": {"x": [-1, 1]}, "method": "auto", "evaluations": 2**16}).warnings


def test_point_sets_do_not_agree_by_luck_beside_a_pole():
    """On Korobov's lattice this seed's sets all missed the same cell, and the answer by five half-widths."""
    job = {"integrand": "(x**2 + 1e-300)**-0.25", "variables": {"x": [-1, 1]}, "method": "auto", "evaluations": 2**16}
    assert_right(solve(job, seed=20), 4)


def test_a_point_on_an_oblique_pole_is_mended_even_where_the_first_move_runs_along_it():
    first, second = abs(direction(2))
    x = np.array([0.5 * second / (first + second)])
    problem = problem_of({"integrand": "abs(x + y - 0.5)**-0.5", "variables": {"x": [0, 1], "y": [0, 1]}})
    values = problem.evaluate(UniformPoints(np.array([x, 0.5 - x])))
    # The mean of t^(-1/2) over a cell that is about a double wide.
    assert values.logs(0) == pytest.approx(np.log(2 / np.sqrt(2.0**-53)), abs=1)


def test_a_python_function_pays_two_calls_for_each_point_that_counts_as_zero():
    counts = []

    def half_undefined(x):
        counts.append(np.size(x))
        return np.where(x < 0.5, np.nan, x)

    result = integray.integrate(half_undefined, 0, 1, method="plain", evaluations=4096, nonfinite="zero", rng=1)
    extra = sum(counts) - result.evaluations
    assert extra // result.diagnostics["nonfinite_zeros"] == 2  # the remainder is the function's trial
