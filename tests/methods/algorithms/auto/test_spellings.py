"""A narrow peak on a level background is found however the sum is written."""

import math

import numpy as np
import pytest
from scipy import special, stats

import integray

pytestmark = pytest.mark.slow
SQUARES = "q = sum((x - c)**2)/s**2; h = mass/(s*sqrt(pi))**len(x); "


def squares(x, c, s):
    return np.sum((x - c) ** 2, axis=-1) / s**2


def height(c, s, mass):
    return mass / (s * math.sqrt(math.pi)) ** len(c)


def in_a_loop(x, c, s, mass):
    peak = mass
    for coordinate, centre in zip(x, c, strict=True):
        peak *= math.exp(-(((coordinate - centre) / s) ** 2)) / (s * math.sqrt(math.pi))
    return peak + 1


SPELLINGS = [
    SQUARES + "sum([1, h*exp(-q)])",
    SQUARES + "[1, h] @ exp(-q*[0, 1])",
    SQUARES + "1 + h*exp2(-q/log(2))",
    SQUARES + "exp(logaddexp(0, log(h) - q))",
    SQUARES + "sqrt(1 + h*exp(-q))**2",
    SQUARES + "1/(1 - h*exp(-q)/(1 + h*exp(-q)))",
    lambda x, c, s, mass: 1 + height(c, s, mass) * np.exp(-squares(x, c, s)),
    lambda x, c, s, mass: np.stack([np.ones(len(x)), stats.norm.pdf(x, c, s / 2**0.5).prod(1)], 1) @ [1, mass],
    lambda x, c, s, mass: 1 / special.expit(squares(x, c, s) - np.log(height(c, s, mass))),
    in_a_loop,
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("spelling", range(len(SPELLINGS)))
def test_every_spelling_gives_the_exact_answer(spelling, seed):
    rng = np.random.default_rng([spelling, seed])
    size = int(rng.integers(2, 5))
    parameters = {"c": rng.uniform(0.1, 0.9, size), "s": 10 ** rng.uniform(-3, -2.5), "mass": rng.uniform(0.1, 2)}
    variables = {"x": {"bounds": [0, 1], "size": size}}
    result = integray.integrate(SPELLINGS[spelling], variables, parameters=parameters, evaluations=2**16, rng=seed)
    assert result.warnings == []
    assert abs(result.estimate - 1 - parameters["mass"]) < 6 * result.standard_error + 1e-12 < 0.03


def test_a_second_mode_inside_one_exponential_is_found():
    text = "exp(-min(sum((x - 0.3)**2)*400, sum((x - 0.8)**2)/2e-6 - 10))"
    result = integray.integrate(text, {"x": {"bounds": [0, 1], "size": 3}}, evaluations=2**17, rng=1)
    exact = (math.pi / 400) ** 1.5 + math.exp(10) * (2e-6 * math.pi) ** 1.5
    assert result.warnings == []
    assert abs(result.estimate / exact - 1) < 6 * result.relative_error + 1e-8 < 0.01


def test_a_funnel_is_as_accurate_under_an_exponential_as_by_its_logarithm():
    funnel = "norm_logpdf(v, 0, 3) + sum(norm_logpdf(x, 0, exp(v/2)))"
    variables = {"v": (-np.inf, np.inf), "x": {"bounds": [-np.inf, np.inf], "size": 7}}
    for seed in range(3):
        result = integray.integrate(f"exp({funnel})", variables, evaluations=2**18, rng=seed)
        assert abs(result.estimate - 1) < 6 * result.standard_error < 0.02
