"""Integrands whose digits doubles lose come out right, or with the doubt in their error bar."""

import math

import numpy as np
import pytest
from scipy import special, stats

import integray
from support import normals, problem_of, solve

pytestmark = pytest.mark.slow
PLANCK = 2 * 6.62607015e-34 / 299792458.0**2 * (1.380649e-23 * 20 / 6.62607015e-34) ** 4 * math.pi**4 / 15


def cosine_series(power, end=1.0, first=1):
    """Integrate (1 − cos x)/x^power from 0, from the first term of its series that is kept."""
    exponents = {k: 2 * k + 1 - power for k in range(first, 16)}
    return sum((-1) ** (k + 1) / math.factorial(2 * k) * end**own / own for k, own in exponents.items())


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
    (lambda x: 1 - stats.fisk.cdf(x, 1.2), 0, np.inf, math.pi / 1.2 / math.sin(math.pi / 1.2)),
    ("log(1 - cos(x))", 0, math.pi, -math.pi * math.log(2)),
    ("log(1 - cos(x))", -math.pi, math.pi, -2 * math.pi * math.log(2)),
    ("ellipk(1 - x**2)", 0, 1, math.pi**2 / 4),
    ("2*6.62607015e-34*x**3/299792458.0**2/(exp(6.62607015e-34*x/(1.380649e-23*20)) - 1)", 0, np.inf, PLANCK),
    ("(x - 1e13)**-0.5", 1e13, 1e13 + 1, 2.0),
    ("(0.3 - x)**-0.8", 0.1, 0.3, 5 * 0.2**0.2),
    ("(x - sin(x))/x**3", -1, 1, 2 * sum((-1) ** k / math.factorial(2 * k + 3) / (2 * k + 1) for k in range(12))),
    ("1 + (1 - cos(1e-9*x))*1e18", 0, 1, 7 / 6),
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


def fading(x, power):
    return (1 - np.cos(x)) / abs(x) ** power


def planck(x, scale):
    return (x / scale) ** 3 / (np.exp(x / scale) - 1) / scale


UNIT, LINE, HALF_LINE = (0, 1), (-np.inf, np.inf), (0, np.inf)
GAUSSIAN_SERIES = sum((-1) ** (k + 1) / math.factorial(2 * k) * math.gamma(k - 0.8) for k in range(1, 16))
BLACK_BOXES = {
    "inside": (lambda x: fading(x, 2.85), [(-1, 2)], cosine_series(2.85) + cosine_series(2.85, 2), 3e-3),
    "inside a line": (lambda x: fading(x, 2.6) * np.exp(-x * x), [LINE], GAUSSIAN_SERIES, 1e-3),
    "inside one of two": (lambda x, y: fading(y - 0.5, 2.8) * 2 * x, [UNIT] * 2, 2 * cosine_series(2.8, 0.5), 1e-2),
    "growing inside": (
        lambda x: (1 - np.cos(x) - x * x / 2) / x**4,
        [(-1, 2)],
        cosine_series(4, 1, 2) + cosine_series(4, 2, 2),
        1e-4,
    ),
    "two inside": (
        lambda x: fading(x, 2.7) + fading(x - 1, 2.5),
        [(-1, 2)],
        sum(cosine_series(power, end) for power in (2.7, 2.5) for end in (1, 2)),
        1e-2,
    ),
    "pole inside": (lambda x: abs(x - 0.3) ** -0.95, [UNIT], 20 * (0.3**0.05 + 0.7**0.05), 1e-3),
    "corner": (
        lambda x, y: fading(x * y, 2.7),
        [UNIT] * 2,
        sum((-1) ** (k + 1) / math.factorial(2 * k) / (2 * k - 1.7) ** 2 for k in range(1, 12)),
        1e-2,
    ),
    "short range": (lambda x: fading(x, 2.8), [(0, 1e-3)], cosine_series(2.8, 1e-3), 2e-2),
    "far tail": (lambda x: 1 - (1 - (x / 1e8) ** -1.2) ** 7, [(1e8, np.inf)], 7e8 * special.beta(7, 1 / 6) - 1e8, 1e-4),
    "few digits": (lambda x: 1 - special.ndtr(x), [(7, 12)], stats.norm.pdf(7) - 7 * stats.norm.sf(7), 1e-3),
    "hertz": (lambda x: planck(x, 1e14), [HALF_LINE], math.pi**4 / 15, 1e-6),
    "joules": (lambda x: planck(x, 1e-21), [HALF_LINE], math.pi**4 / 15, 1e-4),
}


@pytest.mark.parametrize("name", BLACK_BOXES)
def test_a_black_box_is_right_wherever_it_cancels(name):
    function, ranges, exact, reached = BLACK_BOXES[name]
    result = integray.integrate(function, dict(zip("xy", ranges, strict=False)), trace=False, evaluations=2**16, rng=5)
    assert result.warnings == []
    assert abs(result.estimate - exact) < 5 * result.standard_error < 5 * reached * abs(exact)
    assert result.evaluations <= 2**16


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
def test_an_expectation_beside_a_pole_inside_sees_where_the_mass_is():
    options = {"expectations": {"log": "log(abs(x - 0.5))"}, "trace": False, "evaluations": 2**16}
    results = [integray.integrate(lambda x: abs(x - 0.5) ** -0.5, {"x": UNIT}, **options, rng=rng) for rng in (5, 6, 7)]
    means = [result.expectations["log"] for result in results]
    assert all(abs(mean.estimate - (math.log(0.5) - 2)) < 5 * mean.standard_error for mean in means)
    assert 5 * np.median([mean.standard_error for mean in means]) < 1  # one point near the pole can make a run rough


@pytest.mark.filterwarnings("ignore::integray.IntegrationWarning")
@pytest.mark.parametrize(
    ("function", "ranges", "exact"),
    [
        (lambda x, y: fading(x - y, 2.8), [UNIT] * 2, 2 * (cosine_series(2.8) - cosine_series(1.8))),
        (
            lambda x, y: fading(np.hypot(x, y), 3.8) * np.exp(-x * x - y * y),
            [LINE] * 2,
            math.pi * sum((-1) ** (k + 1) / math.factorial(2 * k) * math.gamma(k - 0.9) for k in range(1, 16)),
        ),
        (lambda x: fading(x, 2.5), [(0, 1e-6)], cosine_series(2.5, 1e-6)),
    ],
)
def test_noise_that_cannot_be_extrapolated_is_in_the_error_bar(function, ranges, exact):
    result = integray.integrate(function, dict(zip("xy", ranges, strict=False)), trace=False, evaluations=2**16, rng=5)
    assert abs(result.estimate - exact) < 3 * result.standard_error


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (lambda x: 1 - stats.cauchy.cdf(x), 0, np.inf),
        (lambda x: fading(x, 3), -1, 2),
        (lambda x: 1 + 1e-5 / (x - 0.3), 0, 1),
    ],
)
def test_a_black_box_that_diverges_beyond_its_rounding_warns(function, low, high):
    with pytest.warns(integray.IntegrationWarning):
        integray.integrate(function, low, high, trace=False, evaluations=2**15, rng=3)


@pytest.mark.parametrize(
    ("event", "exact"),
    [
        ("1 - norm_cdf(z) < 1e-18", 1e-18),
        ("(1e16 + z) - 1e16 > 3.5", stats.norm.sf(3.5)),
        (lambda z: (1 - np.cos(1e-8 * z)) * 2e16 > 4, 2 * stats.norm.sf(2)),
    ],
)
def test_cancellation_in_an_event_is_seen_through(event, exact):
    result = integray.probability(event, {"z": stats.norm()}, evaluations=2**15, rng=3)
    assert abs(result.estimate - exact) < 5 * result.standard_error < 0.05 * exact


HALF = "(exp(y) - 1 - y)/y**2"  # ½ + y/6 + ...
TINY = {"distribution": "uniform", "scale": 1e-8}


@pytest.mark.parametrize(
    ("job", "variables", "exact"),
    [
        ({"event": f"{HALF} > e - 2"}, {"y": {"distribution": "gamma", "a": 0.05}}, stats.gamma.sf(1, 0.05)),
        (
            {"event": f"{HALF} + k > 3.6"},
            {"y": TINY, "k": {"distribution": "poisson", "mu": 1}},
            stats.poisson.sf(3, 1),
        ),
        ({"event": f"{HALF} + sum(z)/5 > 2.5"}, {"y": TINY} | normals(25), stats.norm.sf(2)),
        ({"integrand": f"sum({HALF} > 0.6) + z[0] > 2"}, {"y": TINY | {"size": 3}} | normals(1), stats.norm.sf(2)),
    ],
    ids=["far from the boundary", "beside a count", "in many dimensions", "in an integrand"],
)
def test_cancellation_behind_true_or_false_is_seen_through(job, variables, exact):
    result = solve(job | {"variables": variables}, method="auto", evaluations=2**14, confidence=0.9999)
    assert result.interval[0] <= exact <= result.interval[1] and not result.warnings
    assert result.estimate == pytest.approx(exact, rel=0.05)


def test_a_side_that_only_overflows_needs_no_more_bits():
    job = {"event": "exp(y) > 5", "variables": {"y": {"distribution": "cauchy"}}}
    assert not problem_of(job).precision.is_needed


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(("low", "high"), [(-0.3, 0.7), (-1, 1)])
def test_a_pole_just_off_the_axis_raises_no_false_alarm(trace, low, high):
    for seed in (0, 2):
        result = integray.integrate(lambda x: 1 / (x - 1e-6j), low, high, trace=trace, evaluations=2**16, rng=seed)
        assert result.warnings == []
        assert result.outputs[1].estimate == pytest.approx(math.atan(1e6 * high) - math.atan(1e6 * low), rel=1e-8)


@pytest.mark.parametrize("peak", ["norm_pdf(x, 0.59, 0.0009)", "500*(abs(x - 0.59) < 0.001)"])
@pytest.mark.parametrize("background", [0, 1])
def test_cancellation_is_seen_behind_a_narrow_factor(peak, background):
    integrand = f"{background} + 2*((exp(y) - 1 - y)/y**2*({peak}))"
    result = integray.integrate(integrand, {"x": (0, 1), "y": (0, 1)}, evaluations=2**16, rng=1, confidence=0.9999)
    exact = background + 2 * sum(1 / ((k - 1) * math.factorial(k)) for k in range(2, 20))
    assert result.interval[0] <= exact <= result.interval[1] and result.relative_error < 0.01
    assert not result.warnings
