"""The functions and constants a formula may name. Arrays carry the sample on their last axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from integray.methods.formula import kernels
from integray.methods.numerics.arrays import Array, log_sum_exp
from integray.methods.numerics.normal import LOG_ROOT_TWO_PI

Function = Callable[..., Any]

CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "inf": np.inf, "Inf": np.inf, "Infinity": np.inf}
_LARGEST_QUICK_POWER = 32
_FEW_SAMPLES = 64


def _norm_logpdf(x: Array, loc: Any = 0.0, scale: Any = 1.0) -> Array:
    return -0.5 * np.square((x - loc) / scale) - (np.log(scale) + LOG_ROOT_TWO_PI)


def _times_log(factor: Array, x: Array) -> Array:
    if factor.all():
        return factor * np.log(x)
    return special.xlogy(factor, x)


def _quick_power(shape: Array) -> Function | None:
    """Return a quick way to raise to `shape - 1`, if that is one positive constant with such a way."""
    if shape.size == 1 and shape > 1:
        return power_by_constant(float(shape.item()) - 1)
    return None


def _log_beta(a: Array, b: Array) -> Array:
    """Keep the two digits that `betaln` loses, by cancellation and by rounding a + b, where the gammas are in range."""
    total = a + b
    lost = np.minimum(a, b) - (total - np.maximum(a, b))
    with np.errstate(all="ignore"):
        sharp = np.log(special.gamma(a) / special.gamma(total) * special.gamma(b)) - lost * special.digamma(total)
    if np.isfinite(sharp).all():
        return sharp
    return np.where(np.isfinite(sharp), sharp, special.betaln(a, b))


def _beta_pdf(x: Array, a: Array, b: Array) -> Array:
    log_beta = np.where((a > 0) & (b > 0), _log_beta(a, b), np.nan)
    left, right = map(_quick_power, (a, b))
    if not (left and right):
        density = kernels.exp(_times_log(a - 1, x) + _times_log(b - 1, 1 - x) - log_beta)
    elif a == b:
        density = left(x * (1 - x)) * np.exp(-log_beta)
    else:
        density = left(x) * right(1 - x) * np.exp(-log_beta)
    if x.min() >= 0 and x.max() <= 1:
        return density
    return np.where((x < 0) | (x > 1), 0 * log_beta, density)


def _log(x: Array, base: Array | None = None) -> Array:
    if base is None:
        return np.log(x)
    return np.log(x) / np.log(base)


def where(condition: Array, a: Array, b: Array) -> Array:
    return np.where(condition != 0, a, b)


def _cumulative(step: np.ufunc) -> Function:
    def accumulate(vector: Array) -> Array:
        if vector.shape[-1] < _FEW_SAMPLES:
            return step.accumulate(vector, axis=0)
        result = vector.copy()  # row by row is several times faster than NumPy's strided loop
        for row in range(1, len(result)):
            step(result[row - 1], result[row], out=result[row])
        return result

    return accumulate


def _squared_norm(vector: Array) -> Array:
    return np.einsum("in,in->n", vector, vector.conj()).real


@dataclass(frozen=True)
class _ConstantPower:
    """A whole power by repeated squaring, or the reciprocal square root."""

    exponent: float

    def __call__(self, x: Array) -> Array:
        result = np.sqrt(x) if self.exponent == -0.5 else x
        for digit in f"{int(abs(self.exponent)):b}"[1:]:
            result = np.square(result)
            if digit == "1":
                result = result * x
        if self.exponent < 0:
            return 1 / result
        return result


_POWER_UFUNCS: dict[float, Function] = {2: np.square, 0.5: np.sqrt}


def power_by_constant(exponent: float) -> Function | None:
    """Return a quicker `x**exponent` where there is one: a few products cost far less than `pow`."""
    if exponent in _POWER_UFUNCS:
        return _POWER_UFUNCS[exponent]
    if exponent == -0.5 or (exponent.is_integer() and 1 <= abs(exponent) <= _LARGEST_QUICK_POWER):
        return _ConstantPower(exponent)
    return None


def constant_exponent(function: Function | None) -> float | None:
    """Return the exponent of a function that `power_by_constant` gives."""
    if isinstance(function, _ConstantPower):
        return function.exponent
    return next((exponent for exponent, ufunc in _POWER_UFUNCS.items() if function is ufunc), None)


_FROM_NUMPY = (
    "exp2 expm1 log2 log10 log1p sqrt cbrt square abs sign floor ceil trunc round tan arcsin arccos "
    "arctan sinh cosh tanh arcsinh arccosh arctanh sinc real imag conj angle"
)
_FROM_SCIPY = (
    "erf erfc erfcx erfinv erfcinv gamma gammaln digamma expit logit j0 j1 y0 y1 i0 i1 k0 k1 i0e i1e k0e k1e "
    "loggamma dawsn exp1 expi spence ellipk ellipe ndtr ndtri log_ndtr"
)

# name: (function, fewest arguments, most arguments)
ELEMENTWISE: dict[str, tuple[Function, int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in _FROM_NUMPY.split()},
    **{name: (getattr(special, name), 1, 1) for name in _FROM_SCIPY.split()},
    **{f"a{name}": (getattr(np, f"arc{name}"), 1, 1) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: (getattr(np, name), 2, 2) for name in ("arctan2", "hypot", "minimum", "maximum", "logaddexp", "power")},
    **{name: (getattr(special, name), 2, 2) for name in ("beta", "betaln", "binom", "xlogy", "jv", "yv", "iv", "kv")},
    **{name: (getattr(special, name), 2, 2) for name in ("gammainc", "gammaincc")},
    "betainc": (special.betainc, 3, 3),
    "exp": (kernels.exp, 1, 1),
    "sin": (kernels.sin, 1, 1),
    "cos": (kernels.cos, 1, 1),
    "cot": (lambda x: 1 / np.tan(x), 1, 1),
    "sec": (lambda x: 1 / kernels.cos(x), 1, 1),
    "csc": (lambda x: 1 / kernels.sin(x), 1, 1),
    "coth": (lambda x: 1 / np.tanh(x), 1, 1),
    "sech": (lambda x: 1 / np.cosh(x), 1, 1),
    "log": (_log, 1, 2),
    "ln": (np.log, 1, 1),
    "mod": (np.mod, 2, 2),
    "heaviside": (lambda x, at_zero=0.5: np.heaviside(x, at_zero), 1, 2),
    "zeta": (special.zeta, 1, 2),
    "fabs": (np.abs, 1, 1),
    "lgamma": (special.gammaln, 1, 1),
    "factorial": (lambda x: special.gamma(x + 1), 1, 1),
    "atan2": (np.arctan2, 2, 2),
    "pow": (np.power, 2, 2),
    "clip": (np.clip, 3, 3),
    "where": (where, 3, 3),
    "norm_pdf": (lambda *arguments: kernels.exp(_norm_logpdf(*arguments)), 1, 3),
    "norm_logpdf": (_norm_logpdf, 1, 3),
    "norm_cdf": (lambda x, loc=0.0, scale=1.0: special.ndtr((x - loc) / scale), 1, 3),
    "norm_logcdf": (lambda x, loc=0.0, scale=1.0: special.log_ndtr((x - loc) / scale), 1, 3),
    "norm_sf": (lambda x, loc=0.0, scale=1.0: special.ndtr((loc - x) / scale), 1, 3),
    "norm_ppf": (lambda p, loc=0.0, scale=1.0: loc + scale * special.ndtri(p), 1, 3),
    "beta_pdf": (_beta_pdf, 3, 3),
}

REDUCTIONS: dict[str, Function] = {
    "sum": lambda v: v.sum(axis=0),
    "prod": lambda v: v.prod(axis=0),
    "mean": lambda v: v.mean(axis=0),
    "var": lambda v: v.var(axis=0),
    "std": lambda v: v.std(axis=0),
    "min": lambda v: v.min(axis=0),
    "max": lambda v: v.max(axis=0),
    "any": lambda v: v.any(axis=0).astype(float),
    "all": lambda v: v.all(axis=0).astype(float),
    "norm": lambda v: np.sqrt(_squared_norm(v)),
    "logsumexp": log_sum_exp,
}

ALONG_VECTOR: dict[str, Function] = {
    "cumsum": _cumulative(np.add),
    "cumprod": _cumulative(np.multiply),
    "cummax": _cumulative(np.maximum),
    "cummin": _cumulative(np.minimum),
    "sort": lambda v: np.sort(v, axis=0),
}

_UNORDERED = "min max minimum maximum clip sort cummax cummin logsumexp beta_pdf"
REAL_ONLY = frozenset(_UNORDERED.split())  # NumPy would order complex numbers by their real parts

PRICES: dict[Function, float] = {
    **{ELEMENTWISE[name][0]: 0.3 for name in ELEMENTWISE if name not in ("where", "abs", "square", "sqrt")},
    **{ELEMENTWISE[name][0]: 0.1 for name in ("exp", "log", "ln", "power", "gammaln", "factorial")},
    **{ELEMENTWISE[name][0]: 5.0 for name in ("mod", "jv", "yv", "iv", "kv", "binom", "zeta")},
    **{ELEMENTWISE[name][0]: 20.0 for name in ("gammainc", "gammaincc", "betainc")},
    ALONG_VECTOR["sort"]: 0.1,
    np.floor_divide: 5.0,
}


def price(function: Function) -> float:
    """Return microseconds a number, at awkward arguments. The least price bounds the memory that constants take."""
    return PRICES.get(function, 0.025)
