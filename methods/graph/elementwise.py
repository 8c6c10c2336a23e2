"""The table's elementwise operations. Each has the name of NumPy's ufunc, where there is one.

A row gives the function, its partial derivatives in terms of its value `y` and its arguments, and its code.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from integray.methods.graph import kernels
from integray.methods.graph.node import Node, Op, apply, define
from integray.methods.numerics.arrays import Array

Function = Callable[..., Any]
_LARGEST_WHOLE_POWER = 32
_USUAL_PRICE = 0.3

equal, not_equal, maximum, minimum = (
    functools.partial(apply, name) for name in ("equal", "not_equal", "maximum", "minimum")
)


def elementwise_op(
    name: str, evaluate: Function, partials: Function | None, code: str | Function | None, price: float = _USUAL_PRICE
) -> Op:
    """`partials` gives a tuple for a function of several arguments, with None for any that is unknown."""
    derivative = functools.partial(_chain_rule, partials) if partials else None
    return Op(name, "elementwise", evaluate, derivative, code, price)


def row(name: str, evaluate: Function, partials: Function | None, code: Any, price: float = _USUAL_PRICE) -> Op:
    return define(elementwise_op(name, evaluate, partials, code, price))


def _chain_rule(partials: Function, cotangent: Node, node: Node) -> list[Node | None]:
    found = partials(node, *node.inputs, *node.attributes)
    return [None if own is None else chain(cotangent, own) for own in (found if isinstance(found, tuple) else [found])]


def chain(cotangent: Node, partial: Node | int | float) -> Node:
    """Multiply, but let 0 win over NaN and infinity, as in the branch that `where` did not take."""
    if isinstance(partial, Node):
        return apply("chain", cotangent, partial)
    return cotangent if partial == 1 else cotangent * partial


def where(condition: Any, if_true: Any, if_false: Any) -> Node:
    return apply("where", condition, if_true, if_false)


def replaced(value: Node, condition: Node, by: Node | float) -> Node:
    """Do as `where` does, for a function's own edge cases. No analysis takes these for the formula's branches."""
    if condition.constant is not None and not condition.constant.any() and condition.shape in ((), value.shape):
        return value
    return apply("replaced", value, condition, by)


def power(base: Node, exponent: Node) -> Node:
    """A few products cost far less than `pow`, so a fixed exponent chooses the operation."""
    if exponent.constant is None or exponent.shape or exponent.is_complex:
        return apply("power", base, exponent)
    value = float(exponent.constant[0])
    if value in (2, 0.5):
        return apply("square" if value == 2 else "sqrt", base)
    if value == -0.5 or (value.is_integer() and 1 <= abs(value) <= _LARGEST_WHOLE_POWER):
        return apply("whole_power", base, attributes=(value,))
    return apply("fractional_power" if value % 1 > 0 else "power", base, exponent)


def _whole_power(x: Any, exponent: float, root: Function = np.sqrt) -> Any:
    """By repeated squaring; −0.5 counts as whole."""
    result = root(x) if exponent == -0.5 else x
    for digit in f"{int(abs(exponent)):b}"[1:]:
        result = result * result
        if digit == "1":
            result = result * x
    return 1.0 / result if exponent < 0 else result


def _power_partials(y: Node, x: Node, exponent: Node) -> tuple[Node, Node]:
    return chain(exponent, power(x, exponent - 1)), chain(y, np.log(x))


def _chained(a: Array, b: Array) -> Array:
    product = a * b
    if np.isnan(product.sum()):
        return np.where((a == 0) | (b == 0), 0.0, product)
    return product


def _piecewise_constant(name: str, evaluate: Function, code: str | Function, price: float = 0.025) -> None:
    define(Op(name, "elementwise", evaluate, None, code, price, is_piecewise_constant=True))


def _truth(test: np.ufunc, code: Function) -> None:
    _piecewise_constant(test.__name__, lambda *values: test(*values).astype(float), code)


def _sign_code(w: Any, x: Any) -> Any:
    return w.where(x > 0, 1.0, w.where(x < 0, -1.0, x * 0.0))


def _remainder_code(w: Any, a: Any, b: Any) -> Any:
    rest = w.call("fmod", a, b)
    return w.where(w.unequal(rest, 0.0) & ((rest < 0) ^ (b < 0)), rest + b, rest)


def _floor_divide_code(w: Any, a: Any, b: Any) -> Any:
    w.doubt(~(abs(b) < np.inf))
    return w.where(w.equal(b, 0.0), a / b, w.call("rint", (a - _remainder_code(w, a, b)) / b))


_CHEAP = 0.025
row("add", np.add, lambda y, a, b: (1, 1), lambda w, a, b: a + b, _CHEAP)
row("subtract", np.subtract, lambda y, a, b: (1, -1), lambda w, a, b: a - b, _CHEAP)
row("multiply", np.multiply, lambda y, a, b: (b, a), lambda w, a, b: a * b, _CHEAP)
row("divide", np.divide, lambda y, a, b: (1 / b, -y / b), lambda w, a, b: a / b, _CHEAP)
row("negative", np.negative, lambda y, x: -1, lambda w, x: -x, _CHEAP)
row("square", np.square, lambda y, x: 2 * x, lambda w, x: x * x, _CHEAP)
row("sqrt", np.sqrt, lambda y, x: 0.5 / y, "sqrt", _CHEAP)
row("absolute", np.abs, lambda y, x: np.sign(x), "fabs", _CHEAP)
row(
    "maximum", np.maximum, lambda y, a, b: (a >= b, a < b), lambda w, a, b: w.where((a > b) | w.is_nan(a), a, b), _CHEAP
)
row(
    "minimum", np.minimum, lambda y, a, b: (a <= b, a > b), lambda w, a, b: w.where((a < b) | w.is_nan(a), a, b), _CHEAP
)
row(
    "where",
    lambda condition, a, b: np.where(condition != 0, a, b),
    lambda y, condition, a, b: (0, not_equal(condition, 0), ~condition),
    lambda w, condition, a, b: w.where(condition, a, b),
    _CHEAP,
)
row(
    "replaced",
    lambda value, condition, by: np.where(condition != 0, by, value),
    lambda y, value, condition, by: (~condition, 0, not_equal(condition, 0)),
    lambda w, value, condition, by: w.where(condition, by, value),
    _CHEAP,
)
row("chain", _chained, lambda y, a, b: (b, a), lambda w, a, b: w.where(~w.truth(a) | ~w.truth(b), 0.0, a * b), _CHEAP)

row("power", np.power, _power_partials, "pow", 0.1)
row("fractional_power", np.power, _power_partials, "fractional_power", 0.1)
row(
    "whole_power",
    _whole_power,
    lambda y, x, exponent: exponent * power(x, x.graph.constant(exponent - 1)),
    lambda w, x, exponent: _whole_power(x, exponent, functools.partial(w.call, "sqrt")),
    _CHEAP,
)
row("cbrt", np.cbrt, lambda y, x: 1 / (3 * y * y), "cbrt")
row("hypot", np.hypot, lambda y, a, b: (a / y, b / y), "hypot")
row("exp", kernels.exp, lambda y, x: y, "exp", 0.1)
row("expm1", np.expm1, lambda y, x: np.exp(x), "expm1")
row("log", np.log, lambda y, x: 1 / x, "log", 0.1)
row("log1p", np.log1p, lambda y, x: 1 / (1 + x), "log1p")
# These two stay exact at whole powers, which log(x)/log(10) is not.
row("log2", np.log2, lambda y, x: 1 / (math.log(2) * x), "log2")
row("log10", np.log10, lambda y, x: 1 / (math.log(10) * x), "log10")
row("logaddexp", np.logaddexp, lambda y, a, b: (np.exp(a - y), np.exp(b - y)), "logaddexp")

row("sin", kernels.sin, lambda y, x: np.cos(x), "sin")
row("cos", kernels.cos, lambda y, x: -np.sin(x), "cos")
row("tan", np.tan, lambda y, x: 1 + y * y, "tan")
row("arcsin", np.arcsin, lambda y, x: 1 / np.sqrt((1 - x) * (1 + x)), "asin")
row("arccos", np.arccos, lambda y, x: -1 / np.sqrt((1 - x) * (1 + x)), "acos")
row("arctan", np.arctan, lambda y, x: 1 / (1 + x * x), "atan")
row("arctan2", np.arctan2, lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)), "atan2")
row("sinh", np.sinh, lambda y, x: np.cosh(x), "sinh")
row("cosh", np.cosh, lambda y, x: np.sinh(x), "cosh")
row("tanh", np.tanh, lambda y, x: 1 / np.square(np.cosh(x)), "tanh")
row("arcsinh", np.arcsinh, lambda y, x: 1 / apply("hypot", x, 1), "asinh")
row("arccosh", np.arccosh, lambda y, x: 1 / np.sqrt((x - 1) * (x + 1)), "acosh")
row("arctanh", np.arctanh, lambda y, x: 1 / ((1 - x) * (1 + x)), "atanh")

row("remainder", np.remainder, lambda y, a, b: (1, -apply("floor_divide", a, b)), _remainder_code, 5.0)
_piecewise_constant("floor_divide", np.floor_divide, _floor_divide_code, 5.0)
for _rounding in (np.floor, np.ceil, np.trunc, np.rint):
    _piecewise_constant(_rounding.__name__, _rounding, _rounding.__name__)
_piecewise_constant("sign", np.sign, _sign_code)
row(
    "heaviside",
    np.heaviside,
    lambda y, x, at_zero: (0, equal(x, 0)),
    lambda w, x, at_zero: w.where(w.equal(x, 0.0), at_zero, (_sign_code(w, x) + 1) * 0.5),
    _CHEAP,
)

_truth(np.less, lambda w, a, b: a < b)
_truth(np.less_equal, lambda w, a, b: a <= b)
_truth(np.greater, lambda w, a, b: a > b)
_truth(np.greater_equal, lambda w, a, b: a >= b)
_truth(np.equal, lambda w, a, b: w.equal(a, b))
_truth(np.not_equal, lambda w, a, b: w.unequal(a, b))
_truth(np.logical_and, lambda w, *values: operator.and_(*map(w.truth, values)))
_truth(np.logical_or, lambda w, *values: operator.or_(*map(w.truth, values)))
_truth(np.logical_not, lambda w, x: ~w.truth(x))

# Only complex values need these, and those have neither derivatives nor kernels.
for _part in (np.real, np.imag, np.conjugate, np.angle):
    row(_part.__name__, _part, None, None)
