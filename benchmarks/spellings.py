"""The jobs of `compositions.py` written in other ways, and with terms that rounding spoils."""

import math
import re

from scipy import special

from compositions import Composition, Part, Rng, log_uniform, series_system, term, weighted_sum

_SOURCE = """
import numpy as np
from numpy import abs, all, cos, exp, log, prod, sin, sum, where
from numpy.linalg import norm
from scipy.stats import norm as normal

norm_pdf, max = normal.pdf, np.maximum

def f(x):
    return {}
"""
_SERIES = """
import numpy as np
from numpy import abs, exp

def along(reduce):
    return lambda values: reduce(values, axis=-1)

sum, min, max, norm = map(along, (np.sum, np.min, np.max, np.linalg.norm))
dot = lambda weights, values: values @ weights

def f({}):
    return 1 - np.max([{}], axis=0)
"""


def cancelling(rng: Rng, x: str) -> Part:
    a, b = round(rng.uniform(2, 2.85), 2), round(rng.uniform(0.3, 0.85), 2)

    def series(first: int, power: float) -> float:
        terms = enumerate(range(first, 30, 2))
        return sum((-1) ** k / math.factorial(n) / (n + 1 - power) for k, n in terms)

    parts = [
        Part(f"(1 - cos({x}))/{x}**{a}", series(2, a)),
        Part(f"({x} - sin({x}))/{x}**{a + 1:.2f}", series(3, a + 1)),
        Part(f"(1 - {x})**-{b}", 1 / (1 - b)),
        Part(f"(1 - (1 - {x})**3)/{x}**{1 + b:.2f}", 3 / (1 - b) - 3 / (2 - b) + 1 / (3 - b)),
        Part(f"(1 - {x}**2)**-{b}", special.beta(0.5, 1 - b) / 2),
    ]
    return parts[rng.integers(len(parts))]


def respelled(rng: Rng) -> Composition:
    dimension = int(rng.integers(1, 7))
    terms = [term(rng, dimension) for _ in range(rng.integers(1, 4))]
    if rng.random() < 0.3:
        terms[0] = cancelling(rng, f"x[{rng.integers(dimension)}]")
    factors = [float(f"{log_uniform(rng, 1e-2, 1) / part.value:.4g}") for part in terms]
    whole = weighted_sum(factors, terms)
    listed = ", ".join(f"1.0*({part.text})" for part in terms)
    spellings = [
        f"{factors} @ [{listed}]",
        f"sum({factors}*[{listed}])",
        {"source": _SOURCE.format(whole.text), "function": "f", "vectorized": False},
        {"source": _SOURCE.format(f"np.dot({factors}, np.array([{listed}]))"), "function": "f", "vectorized": False},
    ]
    integrand = spellings[rng.integers(len(spellings))]
    return Composition(
        {"integrand": integrand, "variables": {"x": {"bounds": [0, 1], "size": dimension}}}, [whole.value]
    )


def opaque(rng: Rng) -> Composition:
    """A black box that cancels at an end or within its range, on a scale of its own, beside a smooth term."""
    dimension = int(rng.integers(1, 4))
    scale, weight = float(f"{log_uniform(rng, 1e-6, 1e6):.3g}"), round(log_uniform(rng, 1e-2, 3), 3)
    centre = round(rng.uniform(0.1, 0.9), 3) if rng.random() < 0.7 else 0.0
    # Each side of the centre is stretched to the whole of the part's range, which keeps the integral.
    u = f"(x[0]/{scale} - {centre})"
    part = cancelling(rng, f"np.maximum({u}/{1 - centre:.3f}, -{u}/{centre})" if centre else u)
    others = "".join(f"*2*x[{other}]/{scale}" for other in range(1, dimension))
    text = f"({part.text}){others} + {weight}*exp(x[-1]/{scale})"
    job = {
        "integrand": {"source": _SOURCE.format(text.replace("x[", "x[..., ")), "function": "f"},
        "variables": {"x": {"bounds": [0, scale], "size": dimension}},
        "trace": False,
    }
    return Composition(job, [(part.value + weight * (math.e - 1)) * scale**dimension])


def masked(rng: Rng) -> Composition:
    """A series system as a black box, which shows only its nearest way to fail."""
    job, exact, _ = series_system(rng)
    ways = re.sub(r"(\w)\[", r"\1[..., ", job["event"].removeprefix("max(").removesuffix(") > 1"))
    limit_state = {"source": _SERIES.format(", ".join(job["variables"]), ways), "function": "f"}
    return Composition({"limit_state": limit_state, "variables": job["variables"], "trace": False}, exact)
