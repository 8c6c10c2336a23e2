"""The families that SciPy computes by the incomplete gamma function, kept sharp at large shapes.

Beyond 4.5 deviations below the mean SciPy sums a series, and cuts it short: at a shape of 10⁷ the tail is 3% off.
There Temme's (1979) uniform expansion takes over.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from integray.methods.domain.families import has_own
from integray.methods.numerics.arrays import Bools, Floats

_LARGE_SHAPE = 1e5  # from here two terms of the expansion leave an error below 1e-13
_FAR = 4.0  # in deviations below the mean
_NEWTON_STEPS = 3


def _log_tail(a: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the logarithm of the lower tail, far below the mean, and its derivative."""
    excess = (x - a) / a
    eta = -np.sqrt(2 * (excess - np.log1p(excess)))
    terms = 1 / excess - 1 / eta + (eta**-3 - excess**-3 - excess**-2 - 1 / (12 * excess)) / a
    root = np.sqrt(2 * np.pi * a)
    scaled = special.erfcx(-eta * np.sqrt(a / 2)) / 2 - terms / root
    return np.log(scaled) - a * eta**2 / 2, a / (root * x * scaled)


def _far_quantile(a: Floats, tail: Floats) -> Floats:
    x = a * (1 - 1 / (9 * a) + special.ndtri(tail) / (3 * np.sqrt(a))) ** 3  # Wilson and Hilferty (1931)
    for _ in range(_NEWTON_STEPS):
        log_tail, slope = _log_tail(a, x)
        x = x - (log_tail - np.log(tail)) / slope
    return x


class _Map(NamedTuple):
    """A family as a monotone function of a gamma variable. Each member takes the family's shapes last."""

    shape: Callable[..., Floats]
    to_gamma: Callable[..., Floats]
    from_gamma: Callable[..., Floats]
    rises: Callable[..., Bools | bool] = lambda *_: True


_SAME = _Map(lambda a: a, lambda x, a: x, lambda g, a: g)
_MAPS = {
    "gamma": _SAME,
    "erlang": _SAME,
    "chi2": _Map(lambda df: df / 2, lambda x, df: x / 2, lambda g, df: 2 * g),
    "chi": _Map(lambda df: df / 2, lambda x, df: x**2 / 2, lambda g, df: np.sqrt(2 * g)),
    "nakagami": _Map(lambda nu: nu, lambda x, nu: nu * x**2, lambda g, nu: np.sqrt(g / nu)),
    "invgamma": _Map(lambda a: a, lambda x, a: 1 / x, lambda g, a: 1 / g, lambda a: False),
    "loggamma": _Map(lambda c: c, lambda x, c: np.exp(x), lambda g, c: np.log(g)),
    "gengamma": _Map(lambda a, c: a, lambda x, a, c: x**c, lambda g, a, c: g ** (1 / c), lambda a, c: c > 0),
    "pearson3": _Map(
        lambda skew: np.where(abs(skew) > 1.6e-5, 4 / skew**2, 0),  # SciPy takes a smaller skew for none
        lambda x, skew: (4 / skew + 2 * x) / skew,
        lambda g, skew: g * skew / 2 - 2 / skew,
        lambda skew: skew > 0,
    ),
}


@np.errstate(all="ignore")
def _repaired_tail(usual: Floats, a: Floats, x: Floats, applies: Bools | bool = True) -> Floats:
    is_far = applies & (a > _LARGE_SHAPE) & (x > 0) & (x < a - _FAR * np.sqrt(a))
    if not np.any(is_far):
        return usual
    return np.where(is_far, np.exp(_log_tail(a, x)[0]), usual)


def _tail(usual: Callable[..., Floats], own: _Map, is_lower: bool) -> Callable[..., Floats]:
    @np.errstate(all="ignore")
    def tail(self: Any, x: Floats, *shapes: Floats) -> Floats:
        applies = own.rises(*shapes) == is_lower
        return _repaired_tail(usual(self, x, *shapes), own.shape(*shapes), own.to_gamma(x, *shapes), applies)

    return tail


def _inverse(usual: Callable[..., Floats], own: _Map, is_lower: bool) -> Callable[..., Floats]:
    @np.errstate(all="ignore")
    def inverse(self: Any, tail: Floats, *shapes: Floats) -> Floats:
        a = own.shape(*shapes)
        values = usual(self, tail, *shapes)
        is_far = (own.rises(*shapes) == is_lower) & (a > _LARGE_SHAPE) & (tail < special.ndtr(-_FAR))
        if not np.any(is_far):
            return values
        return np.where(is_far, own.from_gamma(_far_quantile(a, tail), *shapes), values)

    return inverse


@functools.cache
def sharpened(family: Any) -> Any:
    """Return a family like SciPy's whose far tail is right, or the family itself if it is of another kind."""
    kind = type(family)
    if family.name == "poisson":
        repaired = {"_sf": lambda self, k, mu: _repaired_tail(kind._sf(self, k, mu), np.floor(k) + 1, mu)}
        return type(kind.__name__, (kind,), repaired)(name=family.name)
    if family.name not in _MAPS:
        return family
    makers = {"cdf": (_tail, True), "sf": (_tail, False), "ppf": (_inverse, True), "isf": (_inverse, False)}
    repaired = {
        f"_{method}": make(getattr(kind, f"_{method}"), _MAPS[family.name], is_lower)
        for method, (make, is_lower) in makers.items()
        if has_own(family, method)
    }
    return type(kind.__name__, (kind,), repaired)(a=family.a, b=family.b, name=family.name, shapes=family.shapes)
