"""Which families of `scipy.stats` can be used, how far SciPy can be trusted with each, and what users call them."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from integray.api_schemas import variables as schema
from integray.api_schemas.base import suggestion
from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.methods.numerics.arrays import Floats

_COMMON_NAMES = {
    "normal": "norm", "gaussian": "norm", "exponential": "expon", "exp": "expon", "lognormal": "lognorm",
    "weibull": "weibull_min", "gumbel": "gumbel_r", "student_t": "t", "student": "t", "geometric": "geom",
    "binomial": "binom", "negative_binomial": "nbinom", "triangular": "triang", "frechet": "invweibull",
    "gev": "genextreme", "chisq": "chi2", "mvn": "multivariate_normal",
}  # fmt: skip

_RECIPES = {
    "levy_stable": "Build it from a uniform and an expon variable by the formula of Chambers, Mallows and Stuck.",
    "studentized_range": "Write (max(z) - min(z))/sqrt(c/df), with a norm vector z and a chi2 variable c.",
    "ksone": "Compute the statistic from sort(u) of a uniform vector.",
    "kstwo": "Use its limit, kstwobign, or compute the statistic from sort(u) of a uniform vector.",
    "poisson_binom": "Use sum(b) of a bernoulli vector.",
}

_ARGUMENT_ADVICE = {
    "mean mu": "In SciPy the location is loc.",
    "sd std sigma stdev stddev": "In SciPy the spread is scale.",
    "var variance": "Give scale, the square root of the variance.",
    "rate lambda lam": "Give scale, which is 1/rate.",
    "low high min max lower upper bounds": "For a bounded distribution see uniform, or give truncate.",
}
_FAMILY_ADVICE = {
    "uniform": "It runs from loc to loc + scale.",
    "lognorm": "If log(x) has mean mu and deviation sigma, then s is sigma and scale is exp(mu).",
    "truncnorm": "Its ends a and b are counted in scales from loc.",
    "poisson": "Its rate is mu.",
    "multivariate_normal": "cov is the covariance matrix.",
    "multivariate_t": "Its centre is loc, and shape is its matrix.",
}

# Found by holding every family against the integral of its density. These lose their digits in a far tail:
_BLUNT_INVERSES = frozenset(
    ["genexpon", "genlogistic", "halfnorm", "invgauss", "levy_l", "pearson3", "powerlognorm", "powernorm", "skewnorm",
     "truncnorm", "wald"]
)  # fmt: skip
_BLUNT_TAILS = frozenset(["burr", "fisk"])
# These take a sum or an integral for each point, and some a long one for each density too.
_SLOW_TAILS = frozenset(["genhyperbolic", "geninvgauss", "hypergeom", "irwinhall", "vonmises_line", "zipfian"])
LARGEST_SHAPES = {
    ("zipfian", "n"): 10_000,
    ("irwinhall", "n"): 100,
    ("nchypergeom_fisher", "N"): 1000,
    ("nchypergeom_wallenius", "N"): 1000,
}
# With a finite upper end, 1 − cdf is as sharp as the values themselves.
_BOUNDED = frozenset(["boltzmann", "bradford", "loguniform", "randint", "reciprocal", "trapezoid", "triang"])


@functools.cache
def _families() -> dict[str, Any]:
    from scipy import stats  # half a second to import, and most jobs never need it

    found = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete) and name not in _RECIPES
    }
    return found | {"vonmises": stats.vonmises_line}  # one turn, where SciPy's density goes round for ever


def is_scipys(name: str) -> bool:
    return name in _families()


def scipy_family(name: str, pointer: str = "") -> Any:
    if not is_scipys(name):
        nearest = _COMMON_NAMES.get(name.lower(), name)
        advice = _RECIPES.get(name) or suggestion(
            nearest, [*_families(), "multivariate_normal", "multivariate_t", "dirichlet"]
        )
        fault = f"Unknown distribution '{name[:80]}'."
        if name in _RECIPES:
            fault = f"SciPy cannot invert '{name}' fast enough."
        raise InvalidJob.at(f"{pointer}/distribution", f"{fault} {advice}")
    return _families()[name]


def is_discrete(family: Any) -> bool:
    return hasattr(family, "pmf")


def has_own(family: Any, method: str) -> bool:
    """Return whether the family defines the method. SciPy's stand-ins, such as 1 − cdf, are slow or blunt."""
    own_classes = (kind for kind in type(family).__mro__ if not kind.__name__.startswith("rv_"))
    return any(f"_{method}" in vars(kind) for kind in own_classes)


def has_sharp(family: Any, inverse: str) -> bool:
    return has_own(family, inverse) and family.name not in _BLUNT_INVERSES and not is_discrete(family)


def needs_density(family: Any) -> bool:
    """Return whether a continuous distribution is better inverted from its density than by SciPy."""
    return family.name in _BLUNT_TAILS or not (has_sharp(family, "ppf") and has_sharp(family, "isf"))


def can_vary(family: Any) -> bool:
    """Return whether quantiles are quick and sharp without a table, so that shapes may vary between points."""
    if family.name in _SLOW_TAILS or not has_own(family, "cdf"):
        return False
    return has_own(family, "sf") or has_own(family, "isf") or family.name in _BOUNDED


def ranges(family: Any) -> str:
    """Describe the valid shape arguments, as far as this SciPy will tell."""
    shapes: list[Any] = getattr(family, "_shape_info", list)()
    parts = [_range_of(shape) for shape in shapes if hasattr(shape, "endpoints")]
    return f"It needs {'; '.join(parts)}. " * bool(parts) + f"See scipy.stats.{family.name}."


def _range_of(shape: Any) -> str:
    low, high = shape.endpoints
    opening = "(["[bool(shape.inclusive[0])]
    closing = ")]"[bool(shape.inclusive[1] and np.isfinite(high))]
    return f"{shape.name} in {opening}{low:g}, {high:g}{closing}" + ", whole" * shape.integrality


def check_one_turn(given: Collection[str], known: Mapping[str, Floats], pointer: str) -> None:
    """Refuse a von Mises distribution that is moved off [−π, π], where SciPy's functions disagree on its range."""
    for name, neutral in (("loc", 0), ("scale", 1)):
        if name in given and not np.all(known.get(name, np.nan) == neutral):
            raise InvalidJob.at(
                f"{pointer}/{name}",
                f"With {name}, SciPy wraps the draws of vonmises into [-pi, pi], but not its quantiles. Use "
                "vonmises_line, which runs from loc - pi*scale to loc + pi*scale. To wrap it, write "
                "(x + pi) % (2*pi) - pi in the integrand.",
            )


def check_argument_names(spec: schema.Law, required: list[str], optional: list[str], pointer: str) -> None:
    takes = f"{spec.distribution} takes {', '.join(required + optional)}."
    for name in spec.arguments:
        if name not in required + optional:
            usual = next((advice for words, advice in _ARGUMENT_ADVICE.items() if name in words.split()), None)
            advice = usual or suggestion(name, [*required, *optional, "size"])
            if usual:
                advice = _FAMILY_ADVICE.get(spec.distribution, advice)
            raise InvalidJob.at(pointer + pointer_to(name), f"Unknown argument '{name[:80]}'. {takes} {advice}")
    for name in required:
        if name not in spec.arguments:
            raise InvalidJob.at(f"{pointer}/{name}", f"The argument '{name}' is missing. {takes}")
