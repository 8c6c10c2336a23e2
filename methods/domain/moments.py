"""Distributions that are given by their mean and standard deviation, as engineers give them."""

from collections.abc import Callable

import numpy as np
from scipy import special

from integray.api_schemas import variables as schema
from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.methods.domain.argument import Argument, common_size, spend
from integray.methods.domain.families import scipy_family
from integray.methods.formula import Names
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.solvers.bisection import bisect

Arguments = dict[str, Floats]
_GUMBEL_SCALE = np.sqrt(6) / np.pi
_WEIBULL_SHAPES = (0.01, 1e7)
_BISECTIONS = 60
_MOMENTS = {"mean": "mean avg average", "std": "std sd stdev stddev std_dev"}  # with their usual misspellings


def _gumbel(side: int) -> Callable[[Floats, Floats], Arguments]:
    return lambda mean, std: {"loc": mean - side * np.euler_gamma * _GUMBEL_SCALE * std, "scale": _GUMBEL_SCALE * std}


def _lognorm(mean: Floats, std: Floats) -> Arguments:
    variance_of_log = np.log1p((std / mean) ** 2)
    return {"s": np.sqrt(variance_of_log), "scale": mean * np.exp(-variance_of_log / 2)}


def _invgamma(mean: Floats, std: Floats) -> Arguments:
    shape = (mean / std) ** 2 + 2
    return {"a": shape, "scale": mean * (shape - 1)}


def _weibull_min(mean: Floats, std: Floats) -> Arguments:
    """The ratio std/mean falls as the shape rises, so bisection finds the shape."""
    wanted = np.log1p((std / mean) ** 2)

    def is_too_wide(log_shape: Floats) -> Bools:
        inverse = np.exp(-log_shape)
        return special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) > wanted

    least, most = (np.full(wanted.shape, end) for end in np.log(_WEIBULL_SHAPES))
    low, _ = bisect(is_too_wide, least, most, _BISECTIONS)
    shape = np.exp(low)
    found = is_too_wide(least) & ~is_too_wide(most)
    return {"c": np.where(found, shape, np.nan), "scale": mean / special.gamma(1 + 1 / shape)}


_ON_THE_LINE: dict[str, Callable[[Floats, Floats], Arguments]] = {
    "norm": lambda mean, std: {"loc": mean, "scale": std},
    "gumbel_r": _gumbel(1),
    "gumbel_l": _gumbel(-1),
    "uniform": lambda mean, std: {"loc": mean - np.sqrt(3) * std, "scale": np.sqrt(12) * std},
    "logistic": lambda mean, std: {"loc": mean, "scale": np.sqrt(3) / np.pi * std},
    "laplace": lambda mean, std: {"loc": mean, "scale": std / np.sqrt(2)},
}
_POSITIVE: dict[str, Callable[[Floats, Floats], Arguments]] = {
    "lognorm": _lognorm,
    "gamma": lambda mean, std: {"a": (mean / std) ** 2, "scale": std * (std / mean)},
    "invgamma": _invgamma,
    "weibull_min": _weibull_min,
}
_FAMILIES = _ON_THE_LINE | _POSITIVE


def with_scipy_arguments(spec: schema.Law, names: Names, pointer: str) -> schema.Law:
    """Return the distribution with SciPy's arguments in place of `mean` and `std`, if it was given by those."""
    family, moments = spec.distribution, _MOMENTS.keys() & spec.arguments.keys()
    if not moments or (len(moments) == 1 and family not in _FAMILIES):
        return spec
    if family not in _FAMILIES:
        if family not in names.attached:
            scipy_family(family, pointer)  # a misspelt name is the first thing to mend
        raise InvalidJob.at(
            f"{pointer}/mean",
            f"A mean and a std do not fix '{family[:80]}'. Give its arguments, or use one of {', '.join(_FAMILIES)}.",
        )
    _check_moment_names(spec, pointer)
    given = [Argument(spec.arguments[name], names, f"{pointer}/{name}") for name in ("mean", "std")]
    spend(names, 1000 + 20 * (common_size(spec.size, given) or 1), pointer)
    mean, std = np.broadcast_arrays(*map(_fixed, given))
    if (std <= 0).any():
        raise given[1].error(f"std must be positive, not {std.min():g}. For a fixed value, use a parameter.")
    if family in _POSITIVE and (mean <= 0).any():
        raise given[0].error(f"{family} is positive, so its mean cannot be {mean.min():g}. Use norm or gumbel_r.")
    with np.errstate(all="ignore"):
        arguments = _FAMILIES[family](mean, std)
    if not all(np.isfinite(value).all() and (name == "loc" or value.all()) for name, value in arguments.items()):
        raise given[1].error(f"This is too extreme beside the mean for {family}. Check the units of both.")
    values = {name: value.tolist() for name, value in arguments.items()}
    return schema.Law.model_validate({"distribution": family, "size": spec.size} | values)


def _check_moment_names(spec: schema.Law, pointer: str) -> None:
    ways = f"Give {spec.distribution} mean and std together, or else SciPy's arguments alone."
    for name in spec.arguments:
        if name not in _MOMENTS:
            meant = next((moment for moment, words in _MOMENTS.items() if name.lower() in words.split()), None)
            if meant is None or meant in spec.arguments:
                beside = " and ".join(moment for moment in _MOMENTS if moment in spec.arguments)
                raise InvalidJob.at(pointer + pointer_to(name), f"'{name[:80]}' does not go with {beside}. {ways}")
            raise InvalidJob.at(pointer + pointer_to(name), f"Unknown argument '{name}'. Did you mean '{meant}'?")
    for name in _MOMENTS:
        if name not in spec.arguments:
            raise InvalidJob.at(f"{pointer}/{name}", f"The argument '{name}' is missing. {ways}")


def _fixed(argument: Argument) -> Floats:
    if argument.constant is None or not np.isfinite(argument.constant).all():
        raise argument.error("Give finite numbers that do not depend on other variables, or use SciPy's arguments.")
    return argument.constant[..., 0]
