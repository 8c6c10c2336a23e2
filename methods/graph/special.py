"""The table's special functions, under the names of `scipy.special`. The derivatives are those of the DLMF."""

import math
from typing import Any

import numpy as np
from scipy import special

from integray.methods.graph.elementwise import Function, chain, equal, replaced, row
from integray.methods.graph.node import Node, apply
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Array

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)


def _scipy(name: str, partials: Function | None, price: float = 0.3, code: Function | None = None) -> None:
    row(name, getattr(special, name), partials, code or name, price)


def _log_beta(a: Array, b: Array) -> Array:
    """Keep the two digits that `betaln` loses, by cancellation and by rounding a + b, where the gammas are in range."""
    logs = special.betaln(a, b)
    if logs.shape[-1] > 1:  # it is only worth the time in a constant, whose error every point shares
        return logs
    total = a + b
    lost = np.minimum(a, b) - (total - np.maximum(a, b))
    with np.errstate(all="ignore"):
        sharp = np.log(special.gamma(a) / special.gamma(total) * special.gamma(b)) - lost * special.digamma(total)
    return np.where(np.isfinite(sharp), sharp, logs)


def _times_log(factor: Array, x: Array) -> Array:
    if factor.all():
        return factor * np.log(x)
    return special.xlogy(factor, x)


def _times_log_code(logarithm: str) -> Function:
    return lambda w, factor, x: w.where(w.truth(factor) | w.is_nan(x), factor * w.call(logarithm, x), 0.0)


def _log_normal_density(x: Node) -> Node:
    return -0.5 * np.square(x) - normal.LOG_ROOT_TWO_PI


def _log_beta_partials(a: Node, b: Node) -> tuple[Node, Node]:
    return apply("psi", a) - apply("psi", a + b), apply("psi", b) - apply("psi", a + b)


def _binom_partials(y: Node, n: Node, k: Node) -> tuple[Node, Node]:
    rest = apply("psi", n - k + 1)
    return y * (apply("psi", n + 1) - rest), y * (rest - apply("psi", k + 1))


def _gamma_density(a: Node, x: Node) -> Node:
    return np.exp(apply("xlogy", a - 1, x) - x - apply("gammaln", a))


def log_beta_density(x: Node, a: Node, b: Node) -> Node:
    return apply("xlogy", a - 1, x) + apply("xlog1py", b - 1, -x) - apply("betaln", a, b)


def _bessel(name: str, below: float, above: float) -> None:
    """The derivative is a mean of the functions one order below and one above."""

    def partials(y: Node, order: Node, x: Node) -> tuple[None, Node]:
        return None, (below * apply(name, order - 1, x) + above * apply(name, order + 1, x)) / 2

    _scipy(name, partials, 5.0)


def _sinc_code(w: Any, x: Any) -> Any:
    return w.where(w.truth(x), w.call("sin", math.pi * x) / (math.pi * x), 1.0)


row("sinc", np.sinc, lambda y, x: replaced((np.cos(math.pi * x) - y) / x, ~x, 0.0), _sinc_code)
row("xlogy", _times_log, lambda y, a, x: (np.log(x), chain(a, 1 / x)), _times_log_code("log"))
_scipy("xlog1py", lambda y, a, x: (np.log1p(x), chain(a, 1 / (1 + x))), code=_times_log_code("log1p"))
_scipy("expit", lambda y, x: y * apply("expit", -x), code=lambda w, x: 1 / (1 + w.call("exp", -x)))
_scipy("logit", lambda y, x: 1 / (x * (1 - x)))

_scipy("erf", lambda y, x: _TWO_OVER_ROOT_PI * np.exp(-x * x))
_scipy("erfc", lambda y, x: -_TWO_OVER_ROOT_PI * np.exp(-x * x))
_scipy("erfcx", lambda y, x: 2 * x * y - _TWO_OVER_ROOT_PI)
_scipy("erfinv", lambda y, x: np.exp(y * y) / _TWO_OVER_ROOT_PI)
_scipy("erfcinv", lambda y, x: np.exp(y * y) / -_TWO_OVER_ROOT_PI)
_scipy("dawsn", lambda y, x: 1 - 2 * x * y)
_scipy("ndtr", lambda y, x: np.exp(_log_normal_density(x)))
_scipy("ndtri", lambda y, x: np.exp(-_log_normal_density(y)))
_scipy("log_ndtr", lambda y, x: math.sqrt(2 / math.pi) / apply("erfcx", x * -math.sqrt(0.5)))

_scipy("gamma", lambda y, x: y * apply("psi", x), 0.1)
_scipy("gammaln", lambda y, x: apply("psi", x), 0.1)
_scipy("loggamma", lambda y, x: apply("psi", x))
_scipy("psi", lambda y, x: apply("hurwitz_zeta", 2, x))
_scipy("beta", lambda y, a, b: tuple(y * own for own in _log_beta_partials(a, b)))
row("betaln", _log_beta, lambda y, a, b: _log_beta_partials(a, b), "betaln")
_scipy("binom", _binom_partials, 5.0)
_scipy("gammainc", lambda y, a, x: (None, _gamma_density(a, x)), 20.0)
_scipy("gammaincc", lambda y, a, x: (None, -_gamma_density(a, x)), 20.0)
_scipy("betainc", lambda y, a, b, x: (None, None, np.exp(log_beta_density(x, a, b))), 20.0)

_scipy("j0", lambda y, x: -apply("j1", x))
_scipy("j1", lambda y, x: (apply("j0", x) - apply("jv", 2, x)) / 2)
_scipy("y0", lambda y, x: -apply("y1", x))
_scipy("y1", lambda y, x: apply("y0", x) - y / x)
_scipy("i0", lambda y, x: apply("i1", x))
_scipy("i1", lambda y, x: (apply("i0", x) + apply("iv", 2, x)) / 2)
_scipy("k0", lambda y, x: -apply("k1", x))
_scipy("k1", lambda y, x: -apply("k0", x) - y / x)
_scipy("i0e", lambda y, x: apply("i1e", x) - np.sign(x) * y)
_scipy("i1e", lambda y, x: replaced(apply("i0e", x) - y * (np.sign(x) + 1 / x), ~x, 0.5))
_scipy("k0e", lambda y, x: y - apply("k1e", x))
_scipy("k1e", lambda y, x: y - apply("k0e", x) - y / x)
_bessel("jv", 1, -1)
_bessel("yv", 1, -1)
_bessel("iv", 1, 1)
_bessel("kv", -1, -1)

_scipy("exp1", lambda y, x: -np.exp(-x) / x)
_scipy("expi", lambda y, x: np.exp(x) / x)
_scipy("spence", lambda y, x: replaced(np.log(x) / (1 - x), equal(x, 1), -1.0))
_scipy("ellipk", lambda y, m: (apply("ellipe", m) / (1 - m) - y) / (2 * m))
_scipy("ellipe", lambda y, m: (y - apply("ellipk", m)) / (2 * m))
row("riemann_zeta", special.zeta, None, None, 5.0)
row("hurwitz_zeta", special.zeta, lambda y, s, q: (None, -s * apply("hurwitz_zeta", s + 1, q)), None, 5.0)

# The maps between normal scores and tail probabilities, as `numerics.normal` has them.
row("normal_tail", lambda z: normal.tails(z)[0], lambda y, z: np.exp(_log_normal_density(z)), "normal_tail")
row(
    "normal_score",
    lambda lower, upper: normal.quantile(*np.broadcast_arrays(lower, upper)),
    # It follows the smaller tail, whose changes do not round away.
    lambda z, lower, upper: tuple(chain(np.exp(-_log_normal_density(z)), side) for side in (z < 0, -(z >= 0))),
    "normal_score",
)
