"""A graph in as many bits as it takes, by the ball arithmetic of Arb (Johansson 2017), through python-flint.

Each number carries a bound of its own error, so the precision is raised until each result is good to 53 bits.
"""

import functools
import operator
import threading
from collections.abc import Callable, Mapping
from typing import Any

import flint
import numpy as np
from flint import acb, arb

from integray.methods.graph.formula import Formula
from integray.methods.graph.node import Op
from integray.methods.graph.program import Function
from integray.methods.numerics.arrays import Array, Floats

_PRECISIONS = (192, 768, 3072)
_IN_USE = threading.Lock()  # the precision is global
_NAN = arb("nan")


class NoBalls(Exception):
    """An operation has no rule."""


def precisely(formula: Formula, variables: Mapping[str, Floats], count: int, moves_constants: bool = False) -> Floats:
    """Return the rows, taking the variables as exact, or NaN where no precision settles them.

    `moves_constants` moves each that looks rounded by half a unit in its last place, to show how much rests on that.
    """
    rows = np.full((formula.row_count, count), np.nan)
    waiting = np.arange(count)
    apply = functools.partial(_apply, _moved if moves_constants else arb)
    for precision in _PRECISIONS:
        with _IN_USE, flint.ctx.workprec(precision), np.errstate(all="ignore"):
            balls = {name: _each(arb, values[..., waiting]) for name, values in variables.items()}
            rows[:, waiting] = _each(_settled, formula.rows(balls, len(waiting), apply))
        if not (waiting := waiting[np.isnan(rows[:, waiting]).any(axis=0)]).size:
            break
    return rows


def _each(function: Callable[..., Any], *arrays: Array) -> Array:
    return np.frompyfunc(function, len(arrays), 1)(*arrays)


def _settled(ball: Any) -> float:
    ball = arb(ball)
    is_sharp = ball.rel_accuracy_bits() >= 53 or float(ball.rad()) == 0
    return float(ball) if ball.is_finite() and is_sharp else np.nan


def _moved(number: float) -> arb:
    digits = abs(number).as_integer_ratio()[0] if np.isfinite(number) else 0
    odd_part = digits // (digits & -digits or 1)
    return arb(number) * (1 + arb(2) ** -53 * (odd_part % 1009 / 504 - 1) * (odd_part > 2**32))


def _apply(of_constant: Callable[[float], arb], op: Op, function: Function, arguments: list[Array]) -> Array:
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
    if op.name not in _RULES:
        raise NoBalls(op.name)
    return _each(_RULES[op.name], *balls)


def _comparison(test: Callable[[arb, arb], bool]) -> Callable[[arb, arb], arb]:
    return lambda a, b: arb(int(test(a.mid(), b.mid())))


def _power(x: arb, y: arb) -> arb:
    return arb(0) if x.is_zero() and y > 0 else x**y


def _ndtr(x: arb) -> arb:
    return (-x / arb(2).sqrt()).erfc() / 2


def _real(value: acb) -> arb:
    return value.real if value.imag.contains(0) else _NAN


_AS_THEY_ARE = {"add", "subtract", "multiply", "divide", "negative", "square", "absolute", "matmul", "concatenate"}
_AS_THEY_ARE |= {"sum", "prod", "cumsum", "cumprod"}
_METHODS = "sqrt exp expm1 log log1p sin cos tan sinh cosh tanh erf erfc erfinv erfcinv gamma floor ceil"
_RULES: dict[str, Callable[..., Any]] = {
    **{name: getattr(arb, name) for name in _METHODS.split()},
    **{f"arc{name}": getattr(arb, f"a{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"{kind}v": lambda n, x, kind=kind: getattr(x, f"bessel_{kind}")(n) for kind in "jyik"},
    **{f"{kind}{n}": operator.methodcaller(f"bessel_{kind}", n) for kind in "jyik" for n in (0, 1)},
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
    "gammainc": lambda a, x: x.gamma_lower(a, regularized=1),
    "gammaincc": lambda a, x: x.gamma_upper(a, regularized=1),
    "betainc": lambda a, b, x: x.beta_lower(a, b, regularized=1),
    "exp1": lambda x: x.expint(1),
    "expi": arb.ei,
    "ellipk": lambda m: _real(acb(m).elliptic_k()),
    "ellipe": lambda m: _real(acb(m).elliptic_e()),
}
