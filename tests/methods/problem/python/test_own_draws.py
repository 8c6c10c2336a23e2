"""Functions that draw random numbers."""

import numpy as np
import pytest
from scipy import stats

import integray
from integray.methods.problem.python.generator import Draw, Generator, Randomness
from support.answers import assert_right

UNIT = {"x": (0, 1)}


def in_rows(x, rng):
    return x + (rng.normal(size=(len(x), 3)) ** 2).sum(axis=1)


def in_columns(x, rng):
    return x + (rng.standard_normal((3, len(x))) ** 2).sum(axis=0)


def for_one_point(x, rng):
    return x + rng.normal() ** 2 + rng.exponential(size=2).sum()


def through_scipy(x, rng=None):
    return x + stats.norm.rvs(size=(3, len(x)), random_state=rng).var(axis=0) * 4.5


def until_done(x, rng):
    count, time = 0, 0.0
    while time < 2 + x:
        count, time = count + 1, time + rng.exponential()
    return count


def another_family(x, rng):
    return 3 + x + rng.laplace(size=x.shape)


@pytest.mark.parametrize(
    ("function", "draws"),
    [(in_rows, 3), (in_columns, 3), (for_one_point, 3), (through_scipy, 3), (until_done, None), (another_family, None)],
)
def test_the_answer_is_right_and_repeats(function, draws):
    first, again = (integray.integrate(function, UNIT, evaluations=2**13, rng=1) for _ in range(2))
    assert_right(first, 3.5)
    assert first.estimate == again.estimate
    assert first.diagnostics["draws"] == draws


def test_as_many_steps_as_points_are_not_mixed_up():
    def walk(x, rng):
        return x + rng.normal(size=(64, len(x))).sum(axis=0) / 8 - 5

    variables = {"x": stats.norm(0, 1)}
    result = integray.probability(walk, variables, evaluations=2**15, trace=False, rng=1)
    assert_right(result, stats.norm.sf(5 / np.sqrt(2)), within=0.05)


@pytest.mark.parametrize(
    ("method", "arguments", "family", "law"),
    [
        ("uniform", (2, 5), "uniform", stats.uniform(2, 3)),
        ("normal", (1, 2), "norm", stats.norm(1, 2)),
        ("lognormal", (1, 0.5), "norm", stats.lognorm(0.5, scale=np.e)),
        ("exponential", (3,), "expon", stats.expon(scale=3)),
        ("weibull", (1.5,), "expon", stats.weibull_min(1.5)),
        ("pareto", (3,), "expon", stats.lomax(3)),
        ("gumbel", (1, 2), "expon", stats.gumbel_r(1, 2)),
        ("gamma", (2.5, 2), "norm", stats.gamma(2.5, scale=2)),
        ("beta", (2, 3), "norm", stats.beta(2, 3)),
        ("standard_t", (4,), "norm", stats.t(4)),
        ("poisson", (2.5,), "uniform", stats.poisson(2.5)),
        ("binomial", (7, 0.3), "uniform", stats.binom(7, 0.3)),
    ],
)
def test_each_draw_has_numpys_distribution(method, arguments, family, law):
    levels = (np.arange(50) + 0.5) / 50
    randomness = Randomness(("v",), (Draw(family, "v", 0, 50, None),))
    rng = Generator(np.random.PCG64(0), randomness, {"v": getattr(stats, family).ppf(levels)})
    np.testing.assert_allclose(np.sort(getattr(rng, method)(*arguments, size=50)), law.ppf(levels), rtol=1e-8)


def test_a_draw_that_the_trial_never_saw_comes_from_the_stream():
    def seldom(x, rng):
        return rng.normal() + (100 * rng.random() if x > 0.99 else 0)

    result = integray.integrate(seldom, UNIT, method="sobol", evaluations=2**15, rng=1)
    assert result.diagnostics["draws"] == 1
    assert_right(result, 0.5, within=0.05)


@pytest.mark.parametrize("function", [another_family, lambda x: 3 + x + np.random.laplace(size=x.shape)])
def test_noise_costs_auto_no_more_than_plain(function):
    """Plain Monte Carlo's error is known, and a mean of 16 error bars of 30 degrees of freedom is within 3% of it."""
    errors = [integray.integrate(function, UNIT, evaluations=2**13, rng=seed).standard_error for seed in range(16)]
    assert np.mean(errors) < 1.15 * np.sqrt((2 + 1 / 12) / 2**13)


def test_a_narrow_peak_under_noise_is_still_aimed_at():
    def peak(x, rng):
        return stats.norm.pdf(x, 0.3, 0.003) * (1 + 0.3 * rng.laplace(size=x.shape))

    assert_right(integray.integrate(peak, UNIT, evaluations=2**15, rng=1), 1.0, within=0.02)


def seeded_for_each_point(x):
    np.random.seed(0)
    return x + np.random.normal()


@pytest.mark.parametrize(
    "function", [seeded_for_each_point, lambda x: x + np.random.default_rng(0).normal(size=len(x))]
)
def test_a_function_that_seeds_itself_is_told(function):
    state = np.random.get_state()
    with pytest.warns(integray.IntegrationWarning):
        result = integray.integrate(function, UNIT, method="plain", evaluations=512, rng=1)
    np.random.set_state(state)
    assert "reseeds" in [warning.code for warning in result.warnings]


def test_a_generator_of_the_callers_own_is_left_alone():
    given = []

    def function(x, rng):
        given.append(rng)
        return x

    own = np.random.default_rng(0)
    integray.integrate(function, 0, 1, args=(own,), method="plain", evaluations=64, rng=1)
    assert given and all(rng is own for rng in given)
