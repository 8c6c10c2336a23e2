"""A graph in as many bits as it takes, by the ball arithmetic of Arb (Johansson 2017), through python-flint.

Each number carries a bound of its own error, so the precision is raised until each result is good to 53 bits.
"""

import functools
import math
import operator
import threading
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import flint
import numpy as np
from flint import acb, arb

from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import flat
from integray.methods.graph.node import Op
from integray.methods.graph.program import Function
from integray.methods.numerics.arrays import Array, Floats

_PRECISIONS = (192, 768, 3072)
_MOST_EXACT_DIGITS = 2**32  # a double with so short a fraction was not rounded
_MOST_DECIMAL_DIGITS = 10
_SIMPLE = 1000
_IN_USE = threading.Lock()  # the precision is global
_NAN = arb("nan")


class NoBalls(Exception):
    """An operation has no rule."""


def precisely(formula: Formula, variables: Mapping[str, Floats], count: int, is_moved: bool = False) -> Array:
    """Return the rows, taking the variables as exact, or NaN where no precision settles them.

    `is_moved` moves each number that looks rounded by up to a unit in its last place, to show how much rests on that.
    """
    rows = np.full((formula.row_count, count), np.nan, complex if formula.is_complex else float)
    waiting = np.arange(count)
    for precision in _PRECISIONS:
        apply = functools.partial(_apply, functools.partial(_constant, precision, is_moved))
        with _IN_USE, flint.ctx.workprec(precision), np.errstate(all="ignore"):
            balls = {name: _balls(variables[name][..., waiting], is_moved) for name in formula.inputs}
            rows[:, waiting] = _each(_settled, formula.rows(balls, len(waiting), apply))
        if not (waiting := waiting[np.isnan(rows[:, waiting]).any(axis=0)]).size:
            break
    return rows


def _each(function: Callable[..., Any], *arrays: Array) -> Array:
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


def _settled(ball: Any) -> complex:
    if not isinstance(ball, arb | acb):
        return ball
    if not (ball.is_finite() and (ball.rel_accuracy_bits() >= 53 or float(ball.rad()) == 0)):
        return np.nan
    return complex(ball) if isinstance(ball, acb) else float(ball)


@functools.lru_cache(4096, typed=True)
def _constant(precision: int, is_moved: bool, number: complex) -> Any:
    """Take 0.3 for 3/10 and 1.5707963267948966 for π/2, as whoever wrote them did."""
    if isinstance(number, complex):
        return acb(*(_constant(precision, is_moved, part) for part in (number.real, number.imag)))
    if _are_exact(float(number), _odd_parts(float(number))):
        return arb(number)
    if meant := _as_meant(float(number)):
        ratio, power_of_pi = meant
        return arb.pi() ** power_of_pi * ratio.numerator / ratio.denominator
    return _balls(np.array([number]), is_moved)[0]


def _balls(numbers: Floats, is_moved: bool) -> Array:
    if not is_moved:
        return _each(arb, numbers)
    odd_parts = _odd_parts(numbers)
    shifts = np.where(_are_exact(numbers, odd_parts), 0.0, 2.0**-52 * (odd_parts % 1009 / 504 - 1))
    balls = _each(arb, numbers)
    return np.add(balls, balls * shifts, out=balls, where=shifts != 0)


def _are_exact(numbers: Any, odd_parts: Any) -> Any:
    return (odd_parts < _MOST_EXACT_DIGITS) | ((numbers % 1 == 0) & (abs(numbers) < 2**53))


def _odd_parts(numbers: Any) -> Any:
    digits = np.ldexp(np.nan_to_num(np.frexp(abs(numbers))[0], posinf=0), 53).astype(np.int64)
    return digits // np.maximum(digits & -digits, 1)


def _as_meant(number: float) -> tuple[Fraction, int] | None:
    """Return a simple fraction and a power of π whose product rounds to the number, if there are any."""
    if len(Decimal(repr(number)).normalize().as_tuple().digits) <= _MOST_DECIMAL_DIGITS:
        return Fraction(repr(number)), 0
    for power in (0, 1, -1):
        ratio = Fraction(number / math.pi**power).limit_denominator(_SIMPLE)
        if abs(ratio.numerator) <= _SIMPLE and abs(ratio * math.pi**power - number) <= abs(power) * math.ulp(number):
            return ratio, power
    return None


def _apply(of_constant: Callable[[complex], Any], op: Op, function: Function, arguments: list[Array]) -> Array:
    if all(own.dtype != object for own in arguments):
        return function(*arguments)
    balls = [own if own.dtype == object else _each(of_constant, own) for own in arguments]
    if op.name in _AS_THEY_ARE:
        return function(*balls)
    if op.name == "whole_power":
        (exponent,) = function.args[1]  # type: ignore[attr-defined]
        return _each(lambda x: x**exponent, *balls)
    if op.name == "squared_distance":
        return np.square(balls[0] - balls[1]).sum(axis=0)
    if op.name in _JOINED_BY:
        (axis,) = function.args[1]  # type: ignore[attr-defined]
        join = np.frompyfunc(_RULES[_JOINED_BY[op.name]], 2, 1)
        return join.reduce(flat(balls[0]) if axis is None else balls[0], axis=axis or 0)
    try:
        return _each(_RULES[op.name], *balls)
    except (KeyError, AttributeError, TypeError):  # the last two from a rule for real numbers alone
        raise NoBalls(op.name) from None


def _comparison(test: Callable[[arb, arb], bool]) -> Callable[[arb, arb], arb]:
    """Numbers that agree in all their bits are equal, as 3*0.1 and 0.3 are."""
    return lambda a, b: arb(int(test(a.mid(), a.mid() if a.overlaps(b) else b.mid())))


def _power(x: arb, y: arb) -> arb:
    return arb(0) if x.is_zero() and y.real > 0 else x**y


def _ndtr(x: arb) -> arb:
    return (-x / arb(2).sqrt()).erfc() / 2


def _real(value: acb) -> arb:
    return value.real if value.imag.contains(0) else _NAN


_AS_THEY_ARE = {"add", "subtract", "multiply", "divide", "negative", "square", "absolute", "matmul", "concatenate"}
_AS_THEY_ARE |= {"sum", "prod", "cumsum", "cumprod"}
_JOINED_BY = {"max": "maximum", "min": "minimum", "logsumexp": "logaddexp", "any": "logical_or", "all": "logical_and"}
_METHODS = "sqrt exp expm1 log log1p sin cos tan sinh cosh tanh erf erfc erfinv erfcinv gamma floor ceil"
_RULES: dict[str, Callable[..., Any]] = {
    **{name: operator.methodcaller(name) for name in _METHODS.split()},
    **{f"arc{name}": operator.methodcaller(f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"{kind}v": lambda n, x, kind=kind: getattr(x, f"bessel_{kind}")(n) for kind in "jyik"},
    **{f"{kind}{n}": operator.methodcaller(f"bessel_{kind}", n) for kind in "jyik" for n in (0, 1)},
    **{f"i{n}e": lambda x, n=n: x.bessel_i(n) * (-abs(x)).exp() for n in (0, 1)},
    **{f"k{n}e": lambda x, n=n: x.bessel_k(n) * x.exp() for n in (0, 1)},
    **dict.fromkeys(["power", "fractional_power"], _power),
    "less": _comparison(operator.lt),
    "less_equal": _comparison(operator.le),
    "greater": _comparison(operator.gt),
    "greater_equal": _comparison(operator.ge),
    "equal": _comparison(operator.eq),
    "not_equal": _comparison(operator.ne),
    "logical_and": lambda a, b: arb(int(not (a.is_zero() or b.is_zero()))),
    "logical_or": lambda a, b: arb(int(not (a.is_zero() and b.is_zero()))),
    "logical_not": lambda a: arb(int(a.is_zero())),
    "where": lambda condition, a, b: b if condition.is_zero() else a,
    "replaced": lambda value, condition, by: value if condition.is_zero() else by,
    "maximum": arb.max,
    "minimum": arb.min,
    "sign": arb.sgn,
    "heaviside": lambda x, at_zero: at_zero if x.is_zero() else (x.sgn() + 1) / 2,
    "real": operator.attrgetter("real"),
    "imag": operator.attrgetter("imag"),
    "conjugate": lambda x: x.conjugate() if isinstance(x, acb) else x,
    "arctan2": arb.atan2,
    "hypot": lambda a, b: (a * a + b * b).sqrt(),
    "cbrt": lambda x: x.sgn() * abs(x).root(3),
    "log2": lambda x: x.log() / arb(2).log(),
    "log10": lambda x: x.log() / arb(10).log(),
    "logaddexp": lambda a, b: (a.exp() + b.exp()).log(),
    "xlogy": lambda a, x: a if a.is_zero() else a * x.log(),
    "xlog1py": lambda a, x: a if a.is_zero() else a * x.log1p(),
    "expit": lambda x: 1 / (1 + (-x).exp()),
    "logit": lambda x: (x / (1 - x)).log(),
    "sinc": arb.sinc_pi,
    "ndtr": _ndtr,
    "log_ndtr": lambda x: _ndtr(x).log(),
    "ndtri": lambda p: -arb(2).sqrt() * (2 * p).erfcinv(),
    "erfcx": lambda x: (x * x).exp() * x.erfc(),
    "gammaln": arb.lgamma,
    "psi": arb.digamma,
    "beta": lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(),
    "betaln": lambda a, b: a.lgamma() + b.lgamma() - (a + b).lgamma(),
    "binom": lambda n, k: (n + 1).gamma() * (k + 1).rgamma() * (n - k + 1).rgamma(),
    "spence": lambda x: _real(acb(1 - x).polylog(2)),
    "riemann_zeta": lambda x: x.zeta(),
    "hurwitz_zeta": lambda x, q: x.zeta(q) if x > 1 else _NAN,
    "gammainc": lambda a, x: x.gamma_lower(a, regularized=1),
    "gammaincc": lambda a, x: x.gamma_upper(a, regularized=1),
    "betainc": lambda a, b, x: x.beta_lower(a, b, regularized=1),
    "exp1": lambda x: x.expint(1),
    "expi": arb.ei,
    "ellipk": lambda m: _real(acb(m).elliptic_k()),
    "ellipe": lambda m: _real(acb(m).elliptic_e()),
}
