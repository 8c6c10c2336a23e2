"""The constants and the elementwise functions that a formula may name, each in terms of the graph's operations."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from integray.methods.graph import Node, apply
from integray.methods.graph.elementwise import maximum, minimum, power, replaced, where
from integray.methods.graph.special import log_beta_density
from integray.methods.numerics.normal import LOG_ROOT_TWO_PI

Signature = tuple[Callable[..., Node], int, int]
"""How to record a function, and its fewest and most arguments."""

CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "inf": np.inf, "Inf": np.inf, "Infinity": np.inf}

_OPERATIONS = {
    1: "exp expm1 log2 log10 log1p sqrt cbrt square sign floor ceil trunc sin cos tan arcsin arccos arctan sinh cosh "
    "tanh arcsinh arccosh arctanh sinc erf erfc erfcx erfinv erfcinv gamma gammaln expit logit j0 j1 y0 y1 i0 i1 k0 k1 "
    "i0e i1e k0e k1e loggamma dawsn exp1 expi spence ellipk ellipe ndtr ndtri log_ndtr",
    2: "arctan2 hypot minimum maximum logaddexp beta betaln binom xlogy jv yv iv kv gammainc gammaincc",
    3: "betainc where",
}
_OTHER_NAMES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"abs": "absolute", "fabs": "absolute", "round": "rint", "ln": "log", "lgamma": "gammaln", "digamma": "psi"},
}


def _operation(name: str, arguments: int = 1) -> Signature:
    return functools.partial(apply, name), arguments, arguments


def _of_complex(name: str, of_real: Callable[[Node], Node]) -> Signature:
    return lambda x: apply(name, x) if x.is_complex else of_real(x), 1, 1


def _log(x: Node, base: Node | None = None) -> Node:
    if base is None:
        return np.log(x)
    return np.log(x) / np.log(base)


def _zeta(s: Node, q: Node | None = None) -> Node:
    if q is None:
        return apply("riemann_zeta", s)
    return apply("hurwitz_zeta", s, q)


def positive(value: Node) -> Node:
    """A scale or a shape that is not positive gives NaN, as in SciPy."""
    return replaced(value, value <= 0, np.nan)


def standardised(x: Node, loc: Node | None = None, scale: Node | None = None) -> Node:
    if loc is not None:
        x = x - loc
    return x if scale is None else x / positive(scale)


def _norm_logpdf(x: Node, *placing: Node) -> Node:
    log_scale: Any = np.log(placing[1]) if placing[1:] else 0.0
    return -0.5 * np.square(standardised(x, *placing)) - (log_scale + LOG_ROOT_TWO_PI)


def _norm_ppf(p: Node, loc: Node | float = 0.0, scale: Node | None = None) -> Node:
    score = apply("ndtri", p)
    return loc + (score if scale is None else positive(scale) * score)


def _beta_pdf(x: Node, a: Node, b: Node) -> Node:
    logs = replaced(log_beta_density(x, a, b), (x < 0) | (x > 1), -np.inf)
    return np.exp(replaced(logs, (a <= 0) | (b <= 0), np.nan))


ELEMENTWISE: dict[str, Signature] = {
    **{name: _operation(name, count) for count, names in _OPERATIONS.items() for name in names.split()},
    **{name: _operation(operation) for name, operation in _OTHER_NAMES.items()},
    "atan2": _operation("arctan2", 2),
    "mod": _operation("remainder", 2),
    "power": (power, 2, 2),
    "pow": (power, 2, 2),
    "exp2": (lambda x: apply("power", 2, x), 1, 1),
    "log": (_log, 1, 2),
    "cot": (lambda x: 1 / np.tan(x), 1, 1),
    "sec": (lambda x: 1 / np.cos(x), 1, 1),
    "csc": (lambda x: 1 / np.sin(x), 1, 1),
    "coth": (lambda x: 1 / np.tanh(x), 1, 1),
    "sech": (lambda x: 1 / np.cosh(x), 1, 1),
    "heaviside": (lambda x, at_zero=0.5: apply("heaviside", x, at_zero), 1, 2),
    "clip": (lambda x, low, high: minimum(maximum(x, low), high), 3, 3),
    "real": _of_complex("real", lambda x: x),
    "conj": _of_complex("conjugate", lambda x: x),
    "imag": _of_complex("imag", lambda x: where(x, 0, 0)),
    "angle": _of_complex("angle", lambda x: apply("arctan2", 0, x)),
    "zeta": (_zeta, 1, 2),
    "factorial": (lambda x: apply("gamma", x + 1), 1, 1),
    "norm_pdf": (lambda *arguments: np.exp(_norm_logpdf(*arguments)), 1, 3),
    "norm_logpdf": (_norm_logpdf, 1, 3),
    "norm_cdf": (lambda *arguments: apply("ndtr", standardised(*arguments)), 1, 3),
    "norm_logcdf": (lambda *arguments: apply("log_ndtr", standardised(*arguments)), 1, 3),
    "norm_sf": (lambda *arguments: apply("ndtr", -standardised(*arguments)), 1, 3),
    "norm_ppf": (_norm_ppf, 1, 3),
    "beta_pdf": (_beta_pdf, 3, 3),
}
