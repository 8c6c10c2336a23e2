"""Random integrands and events made of one-dimensional factors, over variables of every kind."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, stats

from compositions import Composition, Part, Rng, log_uniform

_EXACT_TO = 1e-9  # the quadrature's nodes round, which tells on a narrow peak
_OUTCOMES = np.arange(2000)
_BULK = (1e-12, 1e-6, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-3, 1 - 1e-6, 1 - 1e-12)


class Coordinate(NamedTuple):
    """One number that a factor may depend on. Any other coordinate of its variables is integrated out."""

    text: str
    variables: dict[str, Any]
    marginal: Any
    volume: float = 1.0

    @property
    def is_discrete(self) -> bool:
        return hasattr(self.marginal, "pmf")

    @property
    def is_random(self) -> bool:
        return all(isinstance(variable, dict) for variable in self.variables.values())


class Factor(NamedTuple):
    text: str
    at: Callable[[np.ndarray], np.ndarray]
    breaks: tuple[float, ...] = ()
    """Between these it is smooth, and on one scale."""


def coordinate(rng: Rng, x: str) -> Coordinate:
    shape, scale, rate = float(rng.integers(1, 6)), log_uniform(rng, 0.01, 100), log_uniform(rng, 0.05, 20)
    chance, trials = log_uniform(rng, 1e-4, 0.5), int(rng.integers(1, 40))
    parent = {f"{x}_": {"distribution": "gamma", "a": shape}}

    def named(distribution: str, **shapes: float) -> Coordinate:
        return Coordinate(x, {x: {"distribution": distribution, **shapes}}, getattr(stats, distribution)(**shapes))

    dirichlet = {"distribution": "dirichlet", "alpha": [shape, 1, 2]}
    student = {"distribution": "multivariate_t", "loc": [0, 1], "shape": [[1, 0.5], [0.5, 2]], "df": shape + 2}
    kinds = [
        Coordinate(x, {x: [0, 1]}, stats.uniform()),
        Coordinate(x, {x: [-scale, scale]}, stats.uniform(-scale, 2 * scale), 2 * scale),
        Coordinate(x, {f"{x}_": [0, 1], x: [0, f"{x}_"]}, stats.beta(1, 2), 1 / 2),
        named("norm", scale=scale),
        named("norm", loc=shape),
        named("expon", scale=scale),
        named("gamma", a=shape),
        named("beta", a=shape, b=2),
        named("lognorm", s=shape / 4),
        named("t", df=shape + 2),
        named("gumbel_r"),
        named("poisson", mu=rate),
        named("binom", n=trials, p=chance),
        named("geom", p=max(chance, 0.05)),
        Coordinate(x, parent | {x: {"distribution": "expon", "scale": f"1/{x}_"}}, stats.lomax(shape)),
        Coordinate(x, parent | {x: {"distribution": "poisson", "mu": f"{x}_"}}, stats.nbinom(shape, 1 / 2)),
        Coordinate(f"{x}[0]", {x: dirichlet}, stats.beta(shape, 3)),
        Coordinate(f"{x}[0]", {x: student}, stats.t(shape + 2)),
    ]
    return kinds[rng.integers(len(kinds))]


def factor(rng: Rng, of: Coordinate) -> Factor:
    x, marginal = of.text, of.marginal
    low, centre, high = (float(f"{own:.6g}") for own in marginal.ppf(np.sort(rng.uniform(0.02, 0.98, 3))))
    far = float(f"{marginal.isf(log_uniform(rng, 1e-5, 0.3)):.9g}")
    spread = float(f"{marginal.ppf(0.75) - marginal.ppf(0.25) + of.is_discrete:.3g}")
    width = float(f"{spread * log_uniform(rng, 1e-5, 1):.3g}")
    near = tuple(centre + side * width * 3.0**power for side in (-1, 1) for power in range(12))
    factors = [
        Factor(f"({x} >= {far})", lambda v: v >= far, (far,)),
        Factor(f"({x} <= {centre})", lambda v: v <= centre, (centre,)),
        Factor(f"({low} <= {x} <= {high})", lambda v: (low <= v) & (v <= high), (low, high)),
        Factor(f"(1 + 1e4*({x} >= {far}))", lambda v: 1 + 1e4 * (v >= far), (far,)),
        Factor(f"exp(-(({x} - {centre})/{width})**2)", lambda v: np.exp(-(((v - centre) / width) ** 2)), near),
        Factor(f"1/(1 + (({x} - {centre})/{width})**2)", lambda v: 1 / (1 + ((v - centre) / width) ** 2), near),
        Factor(
            f"({width / spread} + exp(-abs({x} - {centre})/{width}))",
            lambda v: width / spread + np.exp(-abs(v - centre) / width),
            (centre, *near),
        ),
        Factor(
            f"log(1.001 + exp(-(({x} - {centre})/{width})**2))",
            lambda v: np.log(1.001 + np.exp(-(((v - centre) / width) ** 2))),
            near,
        ),
        Factor(f"(1.5 + tanh({x}/{spread}))", lambda v: 1.5 + np.tanh(v / spread)),
        Factor(f"sqrt(1 + log1p(({x}/{spread})**2))", lambda v: np.sqrt(1 + np.log1p((v / spread) ** 2))),
    ]
    return factors[rng.integers(len(factors))]


def integral_of(factors: list[Factor], over: Coordinate) -> float:
    log_density = over.marginal.logpmf if over.is_discrete else over.marginal.logpdf

    def weighted(values: np.ndarray) -> np.ndarray:
        return math.prod(own.at(values) for own in factors) * np.exp(log_density(values))

    if over.is_discrete:
        return math.fsum(weighted(_OUTCOMES))
    ends = over.marginal.support()
    breaks = [*ends, *over.marginal.ppf(_BULK), *(place for own in factors for place in own.breaks)]
    edges = np.unique(np.clip(breaks, *ends))
    pieces = integrate.tanhsinh(weighted, edges[:-1], edges[1:], rtol=1e-15, maxlevel=8)
    return over.volume * float(np.nansum(pieces.integral))


def factored(rng: Rng) -> Composition:
    """Return one to three terms whose masses differ by up to a hundred times. One job in four has an expectation."""
    coordinates = [coordinate(rng, f"x{index}") for index in range(int(log_uniform(rng, 1, 16)))]

    def random_term() -> dict[int, Factor]:
        places = rng.permutation(len(coordinates))[: rng.integers(1, 4)]
        return {int(place): factor(rng, coordinates[place]) for place in places}

    def mass(*terms: dict[int, Factor]) -> float:
        return math.prod(
            integral_of([term[place] for term in terms if place in term], own) for place, own in enumerate(coordinates)
        )

    def text(term: dict[int, Factor]) -> str:
        return "*".join(own.text for own in term.values())

    terms = [random_term() for _ in range(rng.integers(1, 4))]
    scaled = [(float(f"{log_uniform(rng, 0.01, 1) / mass(term):.4g}"), term) for term in terms]
    job: dict[str, Any] = {
        "integrand": " + ".join(f"{scale}*{text(term)}" for scale, term in scaled),
        "variables": {name: variable for own in coordinates for name, variable in own.variables.items()},
    }
    whole = math.fsum(scale * mass(term) for scale, term in scaled)
    if rng.random() < 3 / 4:
        return Composition(job, [whole], _EXACT_TO)
    place = int(rng.integers(len(coordinates)))
    averaged = {place: factor(rng, coordinates[place])}
    mean = math.fsum(scale * mass(term, averaged) for scale, term in scaled) / whole
    return Composition(job | {"expectations": {"mean": text(averaged)}}, [whole, mean], _EXACT_TO)


def condition(rng: Rng, of: Coordinate, chance: float) -> Part:
    """Return a tail, a band or an outcome of about this probability."""
    x, marginal = of.text, of.marginal
    high, low = (float(f"{own:.9g}") for own in (marginal.isf(chance), marginal.ppf(chance)))
    level = rng.uniform(0, 1 - chance)
    start, end = (float(f"{own:.15g}") for own in marginal.ppf([level, level + chance]))
    below = of.is_discrete  # an atom at a range's lower end lies within it
    conditions = [
        Part(f"{x} >= {high}", marginal.sf(high - below)),
        Part(f"{x} <= {low}", marginal.cdf(low)),
        Part(f"{start} <= {x} <= {end}", marginal.cdf(end) - marginal.cdf(start - below)),
    ]
    return conditions[rng.choice(3, p=[0.7, 0.15, 0.15] if not of.is_discrete else [1, 0, 0])]


def factored_event(rng: Rng) -> Composition:
    """Return a union of up to three intersections, each of conditions on variables of its own."""
    chance = log_uniform(rng, 1e-8, 1e-3)
    variables: dict[str, Any] = {}
    ways = []
    for way in "abc"[: rng.integers(1, 4)]:
        drawn = (coordinate(rng, f"{way}{index}") for index in itertools.count())
        own = list(itertools.islice((each for each in drawn if each.is_random), rng.integers(1, 4)))
        parts = [condition(rng, each, (chance * log_uniform(rng, 0.03, 1)) ** (1 / len(own))) for each in own]
        ways.append(Part(" and ".join(part.text for part in parts), math.prod(part.value for part in parts)))
        variables |= {name: variable for each in own for name, variable in each.variables.items()}
    job = {"event": " or ".join(f"({way.text})" for way in ways), "variables": variables}
    return Composition(job, [-math.expm1(sum(math.log1p(-min(way.value, 1 - 1e-16)) for way in ways))], 1e-6)
