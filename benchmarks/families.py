"""Random smooth integrals, option prices and normal probabilities, with answers good to the last digit of a double."""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath as mp
import numpy as np

Rng = np.random.Generator
mp.mp.dps = 30


class Case(NamedTuple):
    job: dict[str, Any]
    exact: float


def on_cube(rng: Rng, formula: str, difficulty: float, factor: Callable[[Any, Any], Any]) -> Case:
    """Return a member of one of Genz's (1984) families whose integral is a product."""
    size = int(rng.integers(1, 11))
    a = rng.uniform(0.2, 1, size)
    a = np.round(a * difficulty * size / a.sum(), 3).tolist()
    w = np.round(rng.uniform(0.05, 0.95, size), 3).tolist()
    exact = mp.fprod(factor(mp.mpf(own), mp.mpf(centre)) for own, centre in zip(a, w, strict=True))
    variables = {"x": {"bounds": [0, 1], "size": size}}
    return Case({"integrand": formula, "variables": variables, "parameters": {"a": a, "w": w}}, float(mp.re(exact)))


def oscillatory(rng: Rng) -> Case:
    return on_cube(rng, "cos(dot(a, x - w))", 1.5, lambda a, w: mp.expj(-a * w) * (mp.expj(a) - 1) / (1j * a))


def product_peak(rng: Rng) -> Case:
    return on_cube(rng, "prod(1/(a**-2 + (x - w)**2))", 12, lambda a, w: a * (mp.atan(a * (1 - w)) + mp.atan(a * w)))


def gaussian(rng: Rng) -> Case:
    def factor(a: Any, w: Any) -> Any:
        return mp.sqrt(mp.pi) / (2 * a) * (mp.erf(a * (1 - w)) + mp.erf(a * w))

    return on_cube(rng, "exp(-sum((a*(x - w))**2))", 6, factor)


def continuous(rng: Rng) -> Case:
    return on_cube(rng, "exp(-dot(a, abs(x - w)))", 4, lambda a, w: (2 - mp.exp(-a * w) - mp.exp(a * (w - 1))) / a)


def discontinuous(rng: Rng) -> Case:
    return on_cube(rng, "all(x < w)*exp(dot(a, x))", 1, lambda a, w: mp.expm1(a * w) / a)


def singular_faces(rng: Rng) -> Case:
    return on_cube(rng, "prod(x**(-w/2)*(1 + a*x))", 1, lambda a, w: 1 / (1 - w / 2) + a / (2 - w / 2))


def corner_peak(rng: Rng) -> Case:
    size = int(rng.integers(2, 10))
    a = np.round(rng.uniform(0.2, 1.5, size), 3).tolist()
    corners = itertools.product((0, 1), repeat=size)
    total = sum(Fraction((-1) ** sum(c)) / (1 + sum(map(Fraction, itertools.compress(a, c)))) for c in corners)
    job = {"integrand": f"(1 + dot(a, x))**-{size + 1}", "variables": {"x": {"bounds": [0, 1], "size": size}}}
    return Case(job | {"parameters": {"a": a}}, float(total / math.factorial(size) / math.prod(map(Fraction, a))))


def half_lines(rng: Rng) -> Case:
    """Dirichlet's integral, which is a Feynman-parameter integral with no masses."""
    size = int(rng.integers(1, 5))
    a = np.round(rng.uniform(0.7, 3, size), 2).tolist()
    power = round(sum(a) + rng.uniform(1, 4), 2)
    exact = mp.fprod(map(mp.gamma, a)) * mp.gamma(power - mp.fsum(a)) / mp.gamma(power)
    job = {"integrand": f"prod(x**(a - 1))/(1 + sum(x))**{power}", "parameters": {"a": a}}
    return Case(job | {"variables": {"x": {"bounds": [0, "inf"], "size": size}}}, float(exact))


def gamma_transform(rng: Rng) -> Case:
    """The characteristic function of a sum of gamma variables, whose quantiles come from a table."""
    size = int(rng.integers(1, 7))
    shape = round(rng.uniform(0.7, 5), 2)
    t = np.round(rng.uniform(0.02, 0.3, size), 3).tolist()
    job = {"integrand": "cos(dot(t, x))", "variables": {"x": {"distribution": "gamma", "a": shape, "size": size}}}
    return Case(job | {"parameters": {"t": t}}, float(mp.re(mp.fprod(mp.mpc(1, -own) ** -shape for own in t))))


def geometric_option(rng: Rng) -> Case:
    """A call, a put, a digital or a spread on the geometric mean of a path."""
    size = int(rng.choice([4, 12, 50, 100]))
    s = round(rng.uniform(0.1, 0.6), 2)
    strike = int(rng.integers(70, 150))
    deviation = s * mp.sqrt(mp.mpf((size + 1) * (2 * size + 1)) / (6 * size**2))

    def digital(k: int) -> Any:
        return mp.ncdf(mp.log(mp.mpf(100) / k) / deviation)

    def call(k: int) -> Any:
        above = mp.ncdf(mp.log(mp.mpf(100) / k) / deviation + deviation)
        return 100 * mp.exp(deviation**2 / 2) * above - k * digital(k)

    payoffs = [
        (f"max(G - {strike}, 0)", call(strike)),
        (f"where(G < {strike}, {strike} - G, 0)", call(strike) + strike - 100 * mp.exp(deviation**2 / 2)),
        (f"2*(G > {strike})", 2 * digital(strike)),
        (f"clip(G - {strike}, 0, 20)", call(strike) - call(strike + 20)),
    ]
    payoff, exact = payoffs[rng.integers(len(payoffs))]
    formula = f"G = 100*exp(mean(cumsum({s}*z/sqrt({size})))); {payoff}"
    return Case({"integrand": formula, "variables": {"z": {"distribution": "norm", "size": size}}}, float(exact))


def curved_limit_state(rng: Rng) -> Case:
    """A paraboloid, whose probability is an integral over a chi-square variable."""
    size = int(rng.integers(2, 20))
    level = round(rng.uniform(1.5, 5), 2)
    bend = round(rng.uniform(-0.1, 0.2) / math.sqrt(size), 4)
    half = mp.mpf(size - 1) / 2

    def given(root: Any) -> Any:
        return 2 * root ** (size - 2) * mp.exp(-(root**2) / 2) * mp.ncdf(-level - bend * root**2) / 2**half

    formula = f"t = sum(z)/sqrt({size}); {level} - t + {bend}*(sum(z**2) - t**2)"
    job = {"limit_state": formula, "variables": {"z": {"distribution": "norm", "size": size}}}
    return Case(job, float(mp.quad(given, mp.linspace(0, 16, 9)) / mp.gamma(half)))


def normal_box(rng: Rng) -> Case:
    """A box, an orthant or a far tail under correlations of one factor, over which it is a single integral."""
    size = int(rng.integers(2, 13))
    loadings = np.round(rng.uniform(-0.4, 0.9, size), 2)
    low = np.round(rng.uniform(-2, 0, size) + rng.choice([0, 0, 3]), 2)
    high = low + rng.choice([1.5, 4, 60])

    def given(t: Any) -> Any:
        terms = [(c * t, mp.sqrt(1 - mp.mpf(c) ** 2), a, b) for c, a, b in zip(loadings, low, high, strict=True)]
        return mp.npdf(t) * mp.fprod(mp.ncdf((m - a) / s) - mp.ncdf((m - b) / s) for m, s, a, b in terms)

    covariance = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    event = rng.choice(["all(low < x) and all(x < high)", "max(abs(2*x - low - high) - high + low) < 0"])
    job = {"event": str(event), "parameters": {"low": low.tolist(), "high": high.tolist()}}
    variables = {"x": {"distribution": "multivariate_normal", "cov": covariance.tolist()}}
    exact = mp.quad(given, mp.linspace(-12, 12, 49), method="gauss-legendre", maxdegree=3)
    return Case(job | {"variables": variables}, float(exact))


FAMILIES: list[Callable[[Rng], Case]] = [
    oscillatory,
    product_peak,
    gaussian,
    continuous,
    discontinuous,
    singular_faces,
    corner_peak,
    half_lines,
    gamma_transform,
    geometric_option,
    curved_limit_state,
    normal_box,
]
