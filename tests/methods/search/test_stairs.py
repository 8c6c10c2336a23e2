"""A black box with few good digits has its rounding in the error bar, and one with true steps does not."""

import math

import numpy as np
import pytest
from scipy import special, stats

import integray

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")]
UNIT, SQUARE, NORMAL = {"x": (0, 1)}, {"x": (0, 1), "y": (0, 1)}, {"z": stats.norm()}
TAIL = stats.norm.pdf(7.8) - 7.8 * stats.norm.sf(7.8)
EDGES, LEVELS = np.sort(np.random.default_rng(0).random(30)), np.random.default_rng(1).random(31)
OPTIONS = {"trace": False, "evaluations": 2**14, "rng": 2}


@pytest.mark.parametrize(
    ("function", "variables", "exact", "more"),
    [
        (lambda x: (1 - np.cos(1e-7 * x)) * 1e14, UNIT, 1 / 6, {}),
        (lambda x: (1 - np.cos(2e-8 * x)) * 1e16, UNIT, 2 / 3, {}),
        (lambda x: (1 - np.cos(1.3e-7 * x)) / (1.3e-7 * x) ** 2, UNIT, 1 / 2, {}),
        (lambda x, y: (1 - np.cos(1.37e-7 * x * y)) / 1.37e-7**2, SQUARE, 1 / 18, {}),
        (lambda x: (np.sin(x + 1.1e-14) - np.sin(x)) / 1.1e-14, UNIT, math.sin(1), {}),
        (lambda x: 1 - special.ndtr(x), {"x": (7.8, np.inf)}, TAIL, {}),
        (
            lambda x: (1 - np.tanh(x)) * np.exp(1.8 * x),
            {"x": (0, np.inf)},
            np.diff(special.psi([0.05, 0.55]))[0] / 2,
            {},
        ),
        (lambda x: 1 - special.ndtr(x), {"x": (7.8, 9)}, TAIL, {"evaluations": 100}),
        (lambda x: 1 - special.ndtr(x), {"x": (7.8, 9)}, TAIL, {"evaluations": 100, "method": "surrogate"}),
        (None, {"x": (7.8, 12)}, TAIL, {"log_integrand": "log(1 - norm_cdf(x))"}),
        ("1 - norm_cdf(x) + 0*dawsn(x)", {"x": (7.8, 12)}, TAIL, {}),
        (None, {"x": (7.8, 12)}, TAIL, {"log_integrand": lambda x: np.log(1 - special.ndtr(x))}),
    ],
)
def test_few_digits_are_in_the_error_bar(function, variables, exact, more):
    result = integray.integrate(function, variables, **OPTIONS | more)
    assert abs(result.estimate - exact) < 2 * result.standard_error < 1.2 * exact


@pytest.mark.parametrize(
    ("score", "exact", "evaluations"),
    [
        (lambda z: 1e-18 - (1 - special.ndtr(z)), 1e-18, 2**14),
        (lambda z: np.log(3e-16 / (1 - special.ndtr(z))), 3e-16, 2**14),
        (lambda z: (1 - np.cos(3.1e-8 * z)) * 2 / 3.1e-8**2 - 9, 2 * stats.norm.sf(3), 2**14),
        (lambda z: (1 - np.cos(1e-8 * z)) * 2e16 - 4, 2 * stats.norm.sf(2), 200),
    ],
)
def test_a_score_that_cancels_is_in_the_error_bar(score, exact, evaluations):
    result = integray.probability(score, NORMAL, **OPTIONS | {"evaluations": evaluations})
    assert abs(result.estimate - exact) < 2 * result.standard_error
    assert "not_converged" in [warning.code for warning in result.warnings]


def chaos(x):
    for _ in range(80):
        x = 4 * x * (1 - x)
    return x


@pytest.mark.parametrize(
    ("solve", "function", "variables"),
    [
        (integray.integrate, lambda x: np.floor(10 * x) * np.exp(-x), UNIT),
        (integray.integrate, lambda x, y: np.round(x * x + y, 1), SQUARE),
        (integray.integrate, lambda x: LEVELS[np.searchsorted(EDGES, x)], UNIT),
        (integray.integrate, chaos, UNIT),
        (integray.probability, lambda z: np.floor(np.exp(z)) - 9.5, NORMAL),
    ],
)
def test_true_steps_are_not_doubted(solve, function, variables):
    result = solve(function, variables, **OPTIONS)
    assert "stairs" in result.diagnostics["searches"]
    assert sum(term.size for term in result.error_terms if term.source == "rounding") < 1e-9 * result.estimate
