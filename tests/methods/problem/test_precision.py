"""Integrands whose digits doubles lose come out right, or with the doubt in their error bar."""

import math

import numpy as np
import pytest
from scipy import special, stats

import integray
from support import problem_of

pytestmark = pytest.mark.slow
PLANCK = 2 * 6.62607015e-34 / 299792458.0**2 * (1.380649e-23 * 20 / 6.62607015e-34) ** 4 * math.pi**4 / 15


def cosine_series(power):
    return sum((-1) ** (k + 1) / math.factorial(2 * k) / (2 * k + 1 - power) for k in range(1, 12))


CASES = [
    ("(1 - cos(x))/x**2.9", 0, 1, cosine_series(2.9)),
    (
        lambda x: (x - np.sin(x)) / x**3.5,
        0,
        1,
        sum((-1) ** (k + 1) / math.factorial(2 * k + 1) / (2 * k - 1.5) for k in range(1, 12)),
    ),
    ("(1 - cos(x))/x**2.9 + 4*x**-0.5", 0, 1, cosine_series(2.9) + 8),
    ("1 - (1 - x**-1.1)**10", 1, np.inf, 10 * special.beta(10, 1 - 1 / 1.1) - 1),
    (lambda x: 1 - stats.pareto.cdf(x, 1.2), 1, np.inf, 5.0),
    ("log(1 - cos(x))", 0, math.pi, -math.pi * math.log(2)),
    ("log(1 - cos(x))", -math.pi, math.pi, -2 * math.pi * math.log(2)),
    ("ellipk(1 - x**2)", 0, 1, math.pi**2 / 4),
    ("2*6.62607015e-34*x**3/299792458.0**2/(exp(6.62607015e-34*x/(1.380649e-23*20)) - 1)", 0, np.inf, PLANCK),
    ("(x - 1e13)**-0.5", 1e13, 1e13 + 1, 2.0),
    ("(0.3 - x)**-0.8", 0.1, 0.3, 5 * 0.2**0.2),
]


@pytest.mark.parametrize(("integrand", "low", "high", "exact"), CASES)
def test_cancellation_and_blunt_ends_are_seen_through(integrand, low, high, exact):
    result = integray.integrate(integrand, {"x": (low, high)}, evaluations=2**15, rng=3)
    assert result.warnings == []
    assert abs(result.estimate - exact) < 6 * result.standard_error + 1e-14 * abs(exact)
    assert result.standard_error < 1e-6 * abs(exact)


def test_what_rests_on_the_last_bit_of_pi_is_in_the_error_bar():
    result = integray.integrate("sin(x)**-0.7", {"x": (0, math.pi)}, evaluations=2**15, rng=3)
    assert abs(result.estimate - special.beta(0.15, 0.5)) < 4 * result.standard_error < 1e-3


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
@pytest.mark.parametrize(("integrand", "high"), [("(1 - cos(x))/x**3", 1), (lambda x: 1 - stats.cauchy.cdf(x), np.inf)])
def test_a_divergence_that_rounding_hides_is_warned_of(integrand, high):
    assert integray.integrate(integrand, {"x": (0, high)}, evaluations=2**14, rng=3).warnings


@pytest.mark.parametrize("method", ["auto", "lattice"])
@pytest.mark.parametrize("trace", [True, False])
def test_single_precision_is_in_the_error_bar(method, trace):
    def single(x):
        return np.exp(np.asarray(x, np.float32)).astype(float)

    result = integray.integrate(single, 0, 1, method=method, evaluations=2**15, trace=trace, rng=3)
    assert abs(result.estimate - (math.e - 1)) < result.standard_error < 1e-6
    assert result.standard_error > 2.0**-24


@pytest.mark.parametrize("text", ["sin(30*x)", "1/(1 + exp(-x))", "sqrt(1 - x**2)", "1 - norm_cdf(x)", "log(x)"])
def test_an_ordinary_integrand_is_not_watched(text):
    assert not problem_of({"integrand": text, "variables": {"x": [0, 1]}}).precision.is_needed


@pytest.mark.parametrize(
    ("function", "low", "high", "exact"),
    [
        (lambda x: (1 - np.cos(x)) / x**2.9, 0, 1, cosine_series(2.9)),
        (lambda x: (1 - np.cos(x)) / x**2.77 + 4 * x**-0.4, 0, 1, cosine_series(2.77) + 4 / 0.6),
        (lambda x: (1 - np.cos(x - 2)) / (x - 2) ** 2.6, 2, 3, cosine_series(2.6)),
        (lambda x: 1 - (1 - x**-1.1) ** 10, 1, np.inf, 10 * special.beta(10, 1 - 1 / 1.1) - 1),
        (lambda x: 1 - stats.pareto.cdf(x, 1.3), 1, np.inf, 1 / 0.3),
        (lambda x: (1 - x) ** -0.8, 0, 1, 5.0),
        (lambda x: np.log(1 - np.cos(x)), 0, math.pi, -math.pi * math.log(2)),
        (lambda x: (x > 1e-7) * x**-0.9, 0, 1, 10 * (1 - 1e-7**0.1)),
        (lambda x: np.exp(-1e-7 / x) * x**-0.9, 0, 1, 10 + 1e-7**0.1 * special.gamma(-0.1) + 1e-7 / 0.9),
    ],
)
def test_a_black_box_is_extrapolated_where_it_fades_and_not_where_it_is_cut_off(function, low, high, exact):
    result = integray.integrate(function, {"x": (low, high)}, trace=False, evaluations=2**15, rng=3)
    assert result.warnings == []
    assert abs(result.estimate - exact) < 6 * result.standard_error + 1e-11 * abs(exact) < 0.1 * abs(exact)


def test_a_black_box_that_diverges_beyond_its_rounding_warns():
    with pytest.warns(integray.IntegrationWarning):
        integray.integrate(lambda x: 1 - stats.cauchy.cdf(x), 0, np.inf, trace=False, evaluations=2**15, rng=3)
