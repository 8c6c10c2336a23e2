"""The log densities that models are written with, under the names and argument order of `scipy.stats`.

As there, each is -inf outside its support and NaN for arguments that are out of range.
"""

import functools
from collections.abc import Callable

import numpy as np

from integray.methods.formula.functions import Signature, standardised
from integray.methods.graph import GraphError, Node, apply, describe
from integray.methods.graph.elementwise import equal, power, replaced
from integray.methods.graph.layout import gather
from integray.methods.graph.matrices import WHITENING, matrix_product
from integray.methods.graph.reductions import reduce
from integray.methods.graph.special import log_beta_density
from integray.methods.numerics.normal import LOG_ROOT_TWO_PI

_betaln, _gammaln, _xlogy, _xlog1py = (functools.partial(apply, op) for op in ("betaln", "gammaln", "xlogy", "xlog1py"))


def _where_defined(logs: Node, outside: Node, *in_range: Node) -> Node:
    """Comparisons are false at a NaN, so a NaN among the arguments gives NaN."""
    logs = replaced(logs, outside, -np.inf)
    for condition in in_range:
        logs = replaced(logs, ~condition, np.nan)
    return logs


def continuous(standard: Callable[..., Node], shapes: int = 0, low: float = -np.inf, high: float = np.inf) -> Signature:
    """Return the table's entry for a family with positive shapes, a location and a scale, given its standard form."""

    def logpdf(x: Node, *arguments: Node) -> Node:
        placing = arguments[shapes:]
        z = standardised(x, *placing)
        logs = standard(z, *arguments[:shapes])
        if placing[1:]:
            logs = logs - np.log(placing[1])
        outside = (z < max(low, -np.finfo(float).max)) | (z > min(high, np.finfo(float).max))
        return _where_defined(logs, outside, *(shape > 0 for shape in arguments[:shapes]))

    return logpdf, 1 + shapes, 3 + shapes


def _t(z: Node, df: Node) -> Node:
    return -_betaln(0.5, df / 2) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(z * z / df)


def _lognorm(z: Node, s: Node) -> Node:
    logs = np.log(z)
    return replaced(-0.5 * np.square(logs / s) - logs - (np.log(s) + LOG_ROOT_TWO_PI), z <= 0, -np.inf)


def _invgamma(z: Node, a: Node) -> Node:
    return replaced(-(a + 1) * np.log(z) - 1 / z - _gammaln(a), z <= 0, -np.inf)


def _is_no_count(k: Node) -> Node:
    return (k < 0) | (k > np.floor(k))


def _is_chance(p: Node) -> Node:
    return (p >= 0) & (p <= 1)


def _binom(k: Node, n: Node, p: Node) -> Node:
    log_choices = -np.log1p(n) - _betaln(n - k + 1, k + 1)
    logs = log_choices + _xlogy(k, p) + _xlog1py(n - k, -p)
    return _where_defined(logs, _is_no_count(k) | (k > n), (n >= 0) & ~_is_no_count(n), _is_chance(p))


def _poisson(k: Node, mu: Node) -> Node:
    logs = replaced(_xlogy(k, mu) - mu - _gammaln(k + 1), equal(mu, np.inf), -np.inf)
    return _where_defined(logs, _is_no_count(k), mu >= 0)


def _nbinom(k: Node, n: Node, p: Node) -> Node:
    logs = -np.log(n + k) - _betaln(n, k + 1) + n * np.log(p) + _xlog1py(k, -p)
    return _where_defined(logs, _is_no_count(k), n > 0, (p > 0) & (p <= 1))


UNIVARIATE: dict[str, Signature] = {
    "t_logpdf": continuous(_t, shapes=1),
    "cauchy_logpdf": continuous(lambda z: -np.log1p(z * z) - np.log(np.pi)),
    "laplace_logpdf": continuous(lambda z: -abs(z) - np.log(2)),
    "logistic_logpdf": continuous(lambda z: -abs(z) - 2 * np.log1p(np.exp(-abs(z)))),
    "lognorm_logpdf": continuous(_lognorm, shapes=1, low=0),
    "expon_logpdf": continuous(np.negative, low=0),
    "gamma_logpdf": continuous(lambda z, a: _xlogy(a - 1, z) - z - _gammaln(a), shapes=1, low=0),
    "invgamma_logpdf": continuous(_invgamma, shapes=1, low=0),
    "beta_logpdf": continuous(log_beta_density, shapes=2, low=0, high=1),
    "weibull_min_logpdf": continuous(lambda z, c: np.log(c) + _xlogy(c - 1, z) - power(z, c), shapes=1, low=0),
    "bernoulli_logpmf": (lambda k, p: _binom(k, k.graph.constant(1), p), 2, 2),
    "binom_logpmf": (_binom, 3, 3),
    "poisson_logpmf": (_poisson, 2, 2),
    "nbinom_logpmf": (_nbinom, 3, 3),
}


def multivariate_normal(x: Node, mean: Node, cov: Node) -> Node:
    """Record the log density of a vector, or of each row of a matrix. The covariance may depend on the variables."""
    deviations = x - mean
    if not deviations.shape or cov.shape != deviations.shape[-1:] * 2:
        raise GraphError(
            f"this takes a vector or a matrix of rows, its mean, and a square covariance to match; "
            f"not {describe(deviations.shape)} and {describe(cov.shape)}."
        )
    graph, size = cov.graph, cov.shape[0]
    graph.spend(100 + size**3 / 1000)
    whitening = graph.record(WHITENING, [cov], cov.shape)
    if whitening.constant is not None and np.isnan(whitening.constant).any():
        raise GraphError("this covariance is not symmetric and positive definite. Check its entries.")
    squares = np.square(matrix_product(deviations, whitening))
    distances = reduce("sum", squares, axis=1 if len(squares.shape) == 2 else None)
    diagonal = gather(whitening, graph.constant(np.arange(size) * (size + 1)))
    return reduce("sum", np.log(diagonal)) - size * LOG_ROOT_TWO_PI - distances / 2
