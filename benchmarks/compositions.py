"""Random jobs with known answers, put together from peaks, bands, steps, kinks, poles and failure modes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

Rng = np.random.Generator
BUDGETS = (2**14, 2**15, 2**16, 2**17)


class Part(NamedTuple):
    text: str
    value: float
    """Its integral over the unit cube, or its probability."""


class Composition(NamedTuple):
    job: dict[str, Any]
    exact: list[float]
    exact_to: float = 1e-13


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")


def inside(rng: Rng, size: int | None = None) -> Any:
    return np.round(rng.uniform(0.1, 0.9, size), 4).tolist()


def of_one_coordinate(rng: Rng, x: str) -> Part:
    c = inside(rng)
    w = log_uniform(rng, 1e-5, 0.2)
    a = round(rng.uniform(0.1, 0.78), 2)
    k = round(rng.uniform(1, 9), 2)
    cancelled = sum(1 / ((n - 1) * math.factorial(n)) for n in range(2, 20))
    parts = [
        Part(f"norm_pdf({x}, {c}, {w})", special.ndtr((1 - c) / w) - special.ndtr(-c / w)),
        Part(f"1/(({x} - {c})**2 + {w}**2)", (math.atan((1 - c) / w) + math.atan(c / w)) / w),
        Part(f"exp(-abs({x} - {c})/{w})", w * (2 - math.exp(-c / w) - math.exp((c - 1) / w))),
        Part(f"({x} < {c})", c),
        Part(f"(abs({x} - {c}) < {w / 2})", w),
        Part(f"where({x} > {c}, {x}, 2)", 2 * c + (1 - c * c) / 2),
        Part(f"abs({x} - {c})", (c * c + (1 - c) ** 2) / 2),
        Part(f"abs({x} - {c})**-{a}", (c ** (1 - a) + (1 - c) ** (1 - a)) / (1 - a)),
        Part(f"{x}**-{a}", 1 / (1 - a)),
        Part(f"log(abs({x} - {c}))", c * math.log(c) + (1 - c) * math.log(1 - c) - 1),
        Part(f"exp({k}*{x})", math.expm1(k) / k),
        Part(f"(1.5 + cos({k}*{x}))", 1.5 + math.sin(k) / k),
        Part(f"((exp({x}) - 1 - {x})/{x}**2)", cancelled),
    ]
    return parts[rng.integers(len(parts))]


def of_two_coordinates(rng: Rng, x: str, y: str) -> Part:
    c = inside(rng)
    w = log_uniform(rng, 1e-5, 0.05)
    a = round(rng.uniform(0.1, 0.75), 2)

    def twice_integrated(t: float) -> float:
        return t / w * math.atan(t / w) - math.log(t * t + w * w) / 2

    band = twice_integrated(2 - c) - 2 * twice_integrated(1 - c) + twice_integrated(-c)
    parts = [
        Part(f"1/(({x} + {y} - {c})**2 + {w}**2)", band),
        Part(f"abs({x} - {y})**-{a}", 2 / ((1 - a) * (2 - a))),
        Part(f"({x} + {y} < {c})", c * c / 2),
        Part(f"(abs({x} - {y}) < {w})", 2 * w - w * w),
        Part(f"max({c} - {x} - {y}, 0)", c**3 / 6),
        Part(f"exp(-(({x} - {y})/{w})**2)", w * math.sqrt(math.pi) * math.erf(1 / w) + w * w * math.expm1(-(w**-2))),
    ]
    return parts[rng.integers(len(parts))]


def of_all_coordinates(rng: Rng, dimension: int) -> Part:
    c = inside(rng, dimension)
    w = log_uniform(rng, 1e-3, 0.2)
    r = log_uniform(rng, 0.01, 0.1)
    centre = np.array(c)
    normal = np.prod(special.ndtr((1 - centre) / w) - special.ndtr(-centre / w))
    parts = [
        Part(f"prod(norm_pdf(x, {c}, {w}))", normal),
        Part(f"exp(-sum((x - {c})**2)/(2*{w}**2))", normal * (w * math.sqrt(2 * math.pi)) ** dimension),
        Part(f"exp(-sum(abs(x - {c}))/{w})", np.prod(w * (2 - np.exp(-centre / w) - np.exp((centre - 1) / w)))),
        Part(f"(norm(x - {c}) < {r})", (math.sqrt(math.pi) * r) ** dimension / math.gamma(dimension / 2 + 1)),
        Part(f"all(abs(x - {c}) < {r})", (2 * r) ** dimension),
        Part("1", 1.0),
    ]
    return parts[rng.integers(len(parts))]


def term(rng: Rng, dimension: int) -> Part:
    """Return one part, or the product of two parts in different coordinates."""
    names = [f"x[{axis}]" for axis in rng.permutation(dimension)]
    kind = rng.integers(4 if dimension > 1 else 2)
    if kind == 0:
        return of_all_coordinates(rng, dimension)
    if kind == 1:
        return of_one_coordinate(rng, names[0])
    if kind == 2:
        return of_two_coordinates(rng, *names[:2])
    first, second = (of_one_coordinate(rng, name) for name in names[:2])
    return Part(f"{first.text}*({second.text})", first.value * second.value)


def output(rng: Rng, dimension: int) -> Part:
    """Return a sum of terms whose masses differ by up to a thousand times, on any scale."""
    scale = 10.0 ** (int(rng.integers(-60, 60)) * (rng.random() < 0.3))
    terms = [term(rng, dimension) for _ in range(rng.integers(1, 4))]
    factors = [float(f"{scale * log_uniform(rng, 1e-3, 1) / part.value:.4g}") for part in terms]
    if len(terms) > 1 and rng.random() < 0.2:
        factors[-1] *= -1
    return weighted_sum(factors, terms)


def weighted_sum(factors: list[float], terms: list[Part]) -> Part:
    pairs = list(zip(factors, terms, strict=True))
    return Part(" + ".join(f"{f}*({part.text})" for f, part in pairs), math.fsum(f * part.value for f, part in pairs))


def integral(rng: Rng) -> Composition:
    dimension = int(rng.integers(1, 9))
    outputs = [output(rng, dimension) for _ in range(rng.choice([1, 1, 1, 2, 3]))]
    text = ", ".join(part.text for part in outputs)
    job = {"integrand": f"[{text}]", "variables": {"x": {"bounds": [0, 1], "size": dimension}}}
    return Composition(job, [part.value for part in outputs])


def pole_beside_broad_terms(rng: Rng) -> Composition:
    """Return an integrable pole inside the cube, with as little as a ten-thousandth of the others' mass."""
    dimension = int(rng.integers(2, 9))

    def coordinates() -> list[str]:
        return [f"x[{axis}]" for axis in rng.permutation(dimension)[:2]]

    weighted = [(log_uniform(rng, 1e-4, 1), inner_pole(rng, *coordinates()))]
    weighted += [(1, broad_term(rng, *coordinates())) for _ in range(rng.integers(3))]
    factors = [float(f"{mass / part.value:.4g}") for mass, part in weighted]
    whole = weighted_sum(factors, [part for _, part in weighted])
    job = {"integrand": whole.text, "variables": {"x": {"bounds": [0, 1], "size": dimension}}}
    return Composition(job, [whole.value])


def inner_pole(rng: Rng, x: str, y: str) -> Part:
    c = inside(rng)
    a = round(rng.uniform(0.1, 0.78), 2)

    def twice_integrated(t: float) -> float:
        return t ** (2 - a) / ((1 - a) * (2 - a))

    parts = [
        Part(f"abs({x} - {c})**-{a}", (c ** (1 - a) + (1 - c) ** (1 - a)) / (1 - a)),
        Part(f"abs({x} - {y})**-{a}", 2 * twice_integrated(1)),
        Part(
            f"abs({x} + {y} - {c})**-{a}", twice_integrated(2 - c) - 2 * twice_integrated(1 - c) + twice_integrated(c)
        ),
        Part(f"log(abs({x} - {y}))", -1.5),
    ]
    return parts[rng.integers(len(parts))]


def broad_term(rng: Rng, x: str, y: str) -> Part:
    c = inside(rng)
    k = round(rng.uniform(1, 9), 2)
    parts = [
        Part(f"exp({k}*{x})", math.expm1(k) / k),
        Part(f"(1.5 + cos({k}*{x}))", 1.5 + math.sin(k) / k),
        Part(f"abs({x} - {c})", (c * c + (1 - c) ** 2) / 2),
        Part(f"max({c} - {x} - {y}, 0)", c**3 / 6),
        Part("1", 1.0),
    ]
    return parts[rng.integers(len(parts))]


def failure_mode(rng: Rng, name: str, chance: float) -> tuple[Part, dict[str, Any]]:
    """Return an event of about this probability in one variable of its own."""
    size = int(rng.integers(1, 9))
    level = round(-float(special.ndtri(chance)), 3)
    tail = float(special.ndtr(-level))
    weights = np.round(rng.normal(size=size), 2) + 0.005
    length = float(np.linalg.norm(weights))
    total = round(stats.gamma.isf(chance, size), 2)
    count = int(stats.poisson.isf(chance, 1.5 * size))
    each = round(-float(special.ndtri(chance ** (1 / 2))), 3)
    modes: list[tuple[str, float, dict[str, Any]]] = [
        (f"dot({weights.tolist()}, {name}) > {level * length}", tail, {"distribution": "norm"}),
        (f"max({name}) > {level}", -math.expm1(size * math.log1p(-tail)), {"distribution": "norm"}),
        (f"max(abs({name})) > {level}", -math.expm1(size * math.log1p(-2 * tail)), {"distribution": "norm"}),
        (f"1e4*exp({name}[0]) > {1e4 * math.exp(level)}", tail, {"distribution": "norm"}),
        (f"min({name}) > {each}", special.ndtr(-each) ** 2, {"distribution": "norm", "size": 2}),
        (f"sum({name}) > {total}", stats.gamma.sf(total, size), {"distribution": "expon"}),
        (f"sum({name}) > {count}", stats.poisson.sf(count, 1.5 * size), {"distribution": "poisson", "mu": 1.5}),
        (
            f"sum({name}) > {round(1 / chance)}",
            math.atan(size / round(1 / chance)) / math.pi,
            {"distribution": "cauchy"},
        ),
    ]
    text, probability, variable = modes[rng.integers(len(modes))]
    return Part(text, float(probability)), {"size": size} | variable


def curved_failure_mode(rng: Rng, name: str, chance: float) -> tuple[Part, dict[str, Any]]:
    """Return an event whose boundary, in normal scores, curves round the origin."""
    size = int(rng.integers(2, 21))
    shape = log_uniform(rng, 0.5, 5)
    shift = round(rng.uniform(0.1, 1.5), 2)
    modes: list[tuple[str, Any, dict[str, Any]]] = [  # each with the distribution of its left side
        (f"sum({name})", stats.gamma(size * shape), {"distribution": "gamma", "a": shape}),
        (f"sum({name})", stats.invgauss(0.3 / size, scale=size**2), {"distribution": "invgauss", "mu": 0.3}),
        (f"norm({name})", stats.chi(size), {"distribution": "norm"}),
        (f"sum({name}**2)", stats.ncx2(size, size * shift**2), {"distribution": "norm", "loc": shift}),
    ]
    text, side, variable = modes[rng.integers(len(modes))]
    level = round(side.isf(chance), 3)
    return Part(f"{text} > {level}", float(side.sf(level))), {"size": size} | variable


def stepped_failure_mode(rng: Rng, name: str, chance: float) -> tuple[Part, dict[str, Any]]:
    """Return an event that rests on a count, of which no gradient shows anything."""
    size = int(rng.integers(2, 14))
    step, shift = round(rng.uniform(0.3, 1.2), 2), round(rng.uniform(0, 0.6), 2)
    counts = np.arange(size + 1)
    smooth = int(rng.integers(2, 9))
    modes: list[tuple[str, Any, int]] = [
        (f"{name}[0]", stats.norm(), 1),
        (f"sum(({name}[:{smooth}] + {shift})**2)/4", stats.ncx2(smooth, smooth * shift**2, scale=1 / 4), smooth),
    ]
    text, side, first = modes[rng.integers(len(modes))]

    def beyond(level: float) -> float:
        return float(stats.binom.pmf(counts, size, special.ndtr(-0.5)) @ side.sf(level - step * counts))

    level = round(optimize.brentq(lambda level: beyond(level) - chance, 0, 100), 3)
    part = Part(f"{text} + {step}*sum({name}[{first}:] > 0.5) > {level}", beyond(level))
    return part, {"distribution": "norm", "size": first + size}


def union(rng: Rng, curved_share: float = 0.0, stepped: bool = False) -> Composition:
    chance = log_uniform(rng, 1e-10, 1e-3)
    modes = {"s": stepped_failure_mode(rng, "s", chance * log_uniform(rng, 0.03, 1))} if stepped else {}
    for name in "abc"[: rng.integers(1, 4) - stepped]:
        make = curved_failure_mode if curved_share and rng.random() < curved_share else failure_mode
        modes[name] = make(rng, name, chance * log_uniform(rng, 0.03, 1))
    job = {
        "event": " or ".join(part.text for part, _ in modes.values()),
        "variables": {name: variable for name, (_, variable) in modes.items()},
    }
    return Composition(job, [-math.expm1(sum(math.log1p(-part.value) for part, _ in modes.values()))])


def curved_union(rng: Rng) -> Composition:
    return union(rng, curved_share=2 / 3)


def stepped_union(rng: Rng) -> Composition:
    return union(rng, curved_share=2 / 3, stepped=True)


def series_system(rng: Rng) -> Composition:
    """Return such a union as one comparison: the greatest of the sides, each over its level."""
    job, exact, _ = (stepped_union if rng.random() < 1 / 2 else curved_union)(rng)
    ratios = ["({})/{}".format(*branch.rsplit(" > ", 1)) for branch in job["event"].split(" or ")]
    return Composition(job | {"event": f"max({', '.join(ratios)}) > 1"}, exact)


def mixed(rng: Rng) -> Composition:
    return union(rng) if rng.random() < 0.2 else integral(rng)


def composition(seed: int, make: Callable[[Rng], Composition] = mixed) -> Composition:
    rng = np.random.default_rng([11, seed])
    drawn = make(rng)
    return drawn._replace(job=drawn.job | {"method": "auto", "evaluations": int(rng.choice(BUDGETS)), "seed": seed})


def misses(result: Any, exact: list[float], exact_to: float = 1e-13) -> list[float]:
    """Return the errors of the outputs and expectations in half-widths, less the exact values' own."""

    def miss(figure: Any, value: float) -> float:
        if figure.estimate is None or figure.interval[1] is None:
            return math.inf
        error = max(abs(figure.estimate - value) - exact_to * abs(value), 0)
        return error / max(figure.interval[1] - figure.estimate, 1e-300)

    figures = [*(result.outputs or [result]), *(result.expectations or {}).values()]
    return [miss(figure, value) for figure, value in zip(figures, exact, strict=True)]
