"""Families of integrals and events with exact answers, drawn afresh from a seed.

`python benchmarks/variations.py 7 > problems.json` writes one problem of each kind, in the suite's format.
"""

import itertools
import json
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import integrate, special, stats

Rng = np.random.Generator
Case = tuple[str, float, dict[str, Any]]


def cube(d: int, low: Any = 0, high: Any = 1) -> dict[str, Any]:
    return {"x": {"bounds": [low, high], "size": d}}


def law(d: int, name: str = "norm", **arguments: float) -> dict[str, Any]:
    return {"z": {"distribution": name, "size": d, **arguments}}


def integral(formula: str, variables: dict[str, Any], field: str = "integrand", **parameters: Any) -> dict[str, Any]:
    return {
        field: formula,
        "variables": variables,
        "parameters": {k: np.asarray(v).tolist() for k, v in parameters.items()},
    }


def spiky(rng: Rng) -> Iterator[Case]:
    for count, d in ((2, rng.integers(7, 11)), (3, rng.integers(2, 5)), (5, rng.integers(5, 9))):
        centres, widths, masses = (
            rng.uniform(0.15, 0.85, (count, d)),
            rng.uniform(0.04, 0.13, count),
            rng.uniform(0.2, 1, count),
        )
        inside = (special.erf((1 - centres) / widths[:, None]) + special.erf(centres / widths[:, None])) / 2
        terms = (f"m[{k}]*exp(-sum((x - c[{k}])**2)/w[{k}]**2)/(w[{k}]*sqrt(pi))**{d}" for k in range(count))
        yield (
            f"bumps_{count}",
            masses @ inside.prod(axis=1),
            integral(" + ".join(terms), cube(int(d)), c=centres, w=widths, m=masses),
        )
    d, a, b = int(rng.integers(4, 8)), rng.uniform(10, 40), rng.uniform(10, 40)
    yield "beta_spike", 1, integral("0.7*prod(beta_pdf(x, a, b)) + 0.3*prod(beta_pdf(x, 2, 3))", cube(d), a=a, b=b)
    d, rate, centres = int(rng.integers(4, 9)), rng.uniform(30, 60), rng.uniform(-1, 1, (4, 9))
    formula = " + ".join(f"exp(-r*norm(x - c[{k}]))" for k in range(4))
    cusp = 2 * math.pi ** (d / 2) / math.gamma(d / 2) * math.gamma(d) / rate**d
    yield "cusps", 4 * cusp, integral(formula, cube(d, -2.5, 2.5), r=rate, c=centres[:, :d])
    for d in (int(rng.integers(4, 13)), 30):
        matrix = np.linalg.qr(rng.standard_normal((d, d)))[0] * 10 ** rng.uniform(-0.5, 1, (d, 1))
        job = integral(
            "y = A @ (x - c); -dot(y, y)/2", cube(d, "-inf", "inf"), "log_integrand", A=matrix, c=rng.normal(0, 3, d)
        )
        yield f"ridge_{'high' if d == 30 else 'low'}", (2 * math.pi) ** (d / 2) / abs(np.linalg.det(matrix)), job
    d, freedom = int(rng.integers(3, 8)), float(rng.integers(2, 6))
    matrix = np.tril(rng.normal(0, 1, (d, d)), -1) + np.eye(d) * 2
    exact = (freedom * math.pi) ** (d / 2) * math.gamma(freedom / 2) / math.gamma((freedom + d) / 2) / 2**d
    yield (
        "student",
        exact,
        integral(f"y = A @ (x - 2); (1 + dot(y, y)/v)**(-(v + {d})/2)", cube(d, "-inf", "inf"), A=matrix, v=freedom),
    )
    formula = "exp(-x[0]**2/2 - sum((x[1:] - b*x[0]**2)**2)/(2*0.3**2))"
    yield "banana", (2 * math.pi) ** 2 * 0.3**3, integral(formula, cube(4, "-inf", "inf"), b=rng.uniform(0.3, 1))
    yield (
        "funnel",
        (2 * math.pi) ** 2.5,
        integral("-x[0]**2/2 - sum(x[1:]**2)/(2*exp(x[0])) - 2*x[0]", cube(5, "-inf", "inf"), "log_integrand"),
    )
    d, width, centre = int(rng.integers(2, 7)), rng.uniform(0.05, 0.15), rng.choice([-1, 1], 7)
    shell = integrate.quad(
        lambda r: r ** (d - 1) * np.exp(-((r - 2) ** 2) / (2 * width**2)), 0.5, 3.5, points=[2], epsrel=1e-13
    )[0]
    formula = "exp(-(norm(x - c) - 2)**2/(2*w**2)) + exp(-(norm(x + c) - 2)**2/(2*w**2))"
    exact = 4 * math.pi ** (d / 2) / math.gamma(d / 2) * shell
    yield "shells", exact, integral(formula, cube(d, -7, 7), c=centre[:d] * 3.3 / math.sqrt(d), w=width)
    d = int(rng.integers(4, 16))
    design = rng.standard_normal((40, d)) + rng.standard_normal((40, 1))
    data = design @ rng.normal(0, 2, d) + rng.normal(0, 0.5, 40)
    exact = stats.multivariate_normal(cov=9 * design @ design.T + 0.25 * np.eye(40)).pdf(data)
    formula = "r = y - X @ z; -dot(r, r)/0.5 - 40*log(0.5*sqrt(2*pi))"
    yield "evidence", exact, integral(formula, law(d, scale=3), "log_integrand", X=design, y=data)


def smooth(rng: Rng) -> Iterator[Case]:
    def draw(total: float) -> tuple[int, Any, Any]:
        d = int(rng.integers(5, 11))
        a = rng.uniform(0.3, 1, d)
        return d, a * total / a.sum(), rng.uniform(0.2, 0.8, d)

    d, a, w = draw(rng.uniform(6, 14))
    exact = (np.exp(2j * np.pi * w[0]) * np.prod((np.exp(1j * a) - 1) / (1j * a))).real
    yield "oscillatory", exact, integral("cos(2*pi*w[0] + dot(a, x))", cube(d), a=a, w=w)
    d, a, w = draw(70)
    exact = np.prod(a * (np.arctan(a * (1 - w)) + np.arctan(a * w)))
    yield "product_peak", exact, integral("prod(1/(a**-2 + (x - w)**2))", cube(d), a=a, w=w)
    d, a, _ = draw(8)
    exact = integrate.quad(lambda t: np.exp(-t) * np.prod(-np.expm1(-a * t) / a), 0, 80, epsabs=0, epsrel=1e-13)[
        0
    ] / math.factorial(d)
    yield "corner_peak", exact, integral(f"(1 + dot(a, x))**-{d + 1}", cube(d), a=a)
    d = int(rng.integers(9, 40))
    yield "keister", special.hyp1f1(d / 2, 0.5, -0.25), integral("cos(norm(z)/sqrt(2))", law(d))
    for name, d, strike in (("asian", int(rng.integers(12, 65)), rng.uniform(80, 120)), ("asian_far_256", 256, 160.0)):
        mean, spread = math.log(100) + 0.005 * (d + 1) / (2 * d), 0.3 * math.sqrt((d + 1) * (2 * d + 1) / (6 * d * d))
        gap = (mean - math.log(strike)) / spread
        exact = math.exp(mean + spread**2 / 2) * special.ndtr(gap + spread) - strike * special.ndtr(gap)
        yield name, exact, integral(f"max(100*exp(mean(cumsum(0.005/{d} + 0.3*z/sqrt({d})))) - K, 0)", law(d), K=strike)
    yield "gaussian_100", math.pi**50, integral("-sum((x - 1)**2)", cube(100, "-inf", "inf"), "log_integrand")
    yield "product_300", 1, integral("prod(1 + a*(x - 0.5))", cube(300), a=rng.uniform(0, 0.6, 300))


def rough(rng: Rng) -> Iterator[Case]:
    d = int(rng.integers(5, 11))
    a, w = rng.uniform(2, 7, d), rng.uniform(0.2, 0.8, d)
    exact = np.prod((2 - np.exp(-a * w) - np.exp(-a * (1 - w))) / a)
    yield "continuous", exact, integral("exp(-dot(a, abs(x - w)))", cube(d), a=a, w=w)
    a = rng.uniform(0.5, 1.5, d)
    exact = np.prod(np.expm1(a * np.r_[w[:2], np.ones(d - 2)]) / a)
    yield "discontinuous", exact, integral("(x[0] < w[0])*(x[1] < w[1])*exp(dot(a, x))", cube(d), a=a, w=w)
    d = int(rng.integers(4, 8))
    low, high = rng.uniform(0.1, 0.3) * d, rng.uniform(0.7, 0.9) * d

    def below(t: float) -> float:
        return sum((-1) ** k * math.comb(d, k) * max(t - k, 0) ** (d + 1) for k in range(d + 1)) / math.factorial(d + 1)

    yield "clipped_sum", high - below(high) + below(low), integral("max(min(sum(x), b), a)", cube(d), a=low, b=high)
    d = int(rng.integers(2, 8))
    yield "ball", math.pi ** (d / 2) / math.gamma(d / 2 + 1) * 0.9**d, integral("norm(x) < 0.9", cube(d, -1, 1))
    yield "step", w[0], integral("x[0] < w", cube(1), w=w[0])
    a = rng.uniform(0.3, 0.8, int(rng.integers(2, 7)))
    yield "edge_singularities", np.prod(1 / (1 - a)), integral("prod(x**-a)", cube(len(a)), a=a)
    d = int(rng.integers(2, 6))
    power = d - rng.uniform(0.55, 0.95)
    exact = sum((-1) ** (d - k) * math.comb(d, k) * k ** (d - power) for k in range(1, d + 1)) / np.prod(
        np.arange(1, d + 1) - power
    )
    yield "corner_singularity", exact, integral("sum(x)**-p", cube(d), p=power)
    yield "inner_singularity", 2 * (w[0] ** 0.5 + (1 - w[0]) ** 0.5), integral("abs(x[0] - w)**-0.5", cube(1), w=w[0])
    formula = "c = cos(x); 1/(3 - c[0]*c[1] - c[1]*c[2] - c[2]*c[0])/pi**3"
    yield "watson_fcc", 3 * math.gamma(1 / 3) ** 6 / (2 ** (14 / 3) * math.pi**4), integral(formula, cube(3, 0, "pi"))
    exact = math.sqrt(6) / (96 * math.pi**3) * math.prod(math.gamma(k / 24) for k in (1, 5, 7, 11))
    yield "watson_cubic", exact, integral("1/(3 - sum(cos(x)))/pi**3", cube(3, 0, "pi"))


def rare(rng: Rng) -> Iterator[Case]:
    def event(formula: str, variables: dict[str, Any], **parameters: Any) -> dict[str, Any]:
        return integral(formula, variables, "event", **parameters)

    level = round(rng.uniform(4.5, 6.5), 2)
    tail = special.ndtr(-level)
    for d in (10, 200):
        a = rng.standard_normal(d)
        yield f"plane_{d}", tail, event(f"dot(a, z) > {level}", law(d), a=a / np.linalg.norm(a))
    for d in (4, 12, 40):
        yield f"either_tail_{d}", -math.expm1(d * math.log1p(-tail)), event(f"max(z) > {level}", law(d))
    yield "two_sided_8", -math.expm1(8 * math.log1p(-2 * tail)), event(f"max(abs(z)) > {level}", law(8))
    yield "all_tails_5", special.ndtr(-3.0) ** 5, event("min(z) > 3", law(5))
    yield (
        "unlike_modes",
        -math.expm1(3 * math.log1p(-tail)),
        event(f"z[0] > {level} or 1e6*exp(3*z[1]) > 1e6*exp(3*{level}) or z[2]**3 < -{level}**3", law(3)),
    )
    yield (
        "hidden_mode",
        tail * (2 - tail),
        event(f"max(z[0] - {level}, exp(2*(z[1] - {level})) - 1 + 4*min(z[1] - {level}, 0)) > 0", law(2)),
    )
    yield "outside_sphere", stats.chi.sf(7.5, 6), event("norm(z) > 7.5", law(6))
    d = int(rng.integers(8, 40))
    total = round(stats.gamma.isf(1e-8, d), 1)
    yield "exponential_sum", stats.gamma.sf(total, d), event(f"sum(z) > {total}", law(d, "expon"))
    yield "small_sum", stats.gamma.cdf(1, 12), event("-sum(z) > -1", law(6, "gamma", a=2))
    yield "many_defaults", stats.binom.sf(19, 50, 0.1), event("sum(z) > 19.5", law(50, "bernoulli", p=0.1))
    yield "many_arrivals", stats.poisson.sf(60, 25), event("sum(z) > 60", law(10, "poisson", mu=2.5))
    yield "far_ball", stats.ncx2.cdf(1, 3, 48), event("-norm(z - 4) > -1", law(3))


FAMILIES: dict[str, Callable[[Rng], Iterator[Case]]] = {"spiky": spiky, "smooth": smooth, "rough": rough, "rare": rare}


def variations(seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(seed)
    cases = itertools.chain.from_iterable(
        ((group, *case) for case in family(rng)) for group, family in FAMILIES.items()
    )
    return [{"name": name, "group": group, "exact": float(exact), "job": job} for group, name, exact, job in cases]


if __name__ == "__main__":
    print(json.dumps(variations(int(sys.argv[1]))))
