"""The range of a graph's values over boxes, by interval arithmetic (Moore 1966).

Rounding is not directed, so these guide searches and prove nothing. An operation with no rule may take any value.
Arrays hold the lower ends in the first half of their sample axis and the upper ends in the second, so the
reference's own views and loops serve.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.graph.node import Op
from integray.methods.graph.program import Function
from integray.methods.graph.rectangles import complex_range
from integray.methods.numerics.arrays import Floats

Range = tuple[Floats, Floats]
Rule = Callable[..., Range]
"""From an operation's function and its arguments' ranges."""
_TINY = 1e-320


def ranges(
    formula: Formula, lows: Mapping[str, Floats], highs: Mapping[str, Floats], watch: Callable[..., None] | None = None
) -> Range:
    """Return the least and the greatest that each row can be, in each box of the variables.

    `watch` is shown each step's operation and its arguments' ranges.
    """

    def apply(op: Op, function: Function, arguments: list[Floats]) -> Floats:
        if watch:
            watch(op, function, *map(_ends, arguments))
        return _apply(op, function, arguments)

    variables = {name: np.concatenate([low, highs[name]], axis=-1) for name, low in lows.items()}
    with np.errstate(all="ignore"):
        return _ends(formula.rows(variables, next(iter(variables.values())).shape[-1], apply))


def _ends(array: Floats) -> Range:
    half = array.shape[-1] // 2
    return (array[..., :half], array[..., half:]) if half else (array, array)


def _apply(op: Op, function: Function, arguments: list[Floats]) -> Floats:
    if max([own.shape[-1] for own in arguments]) == 1:
        return function(*arguments)
    if "c" in [own.dtype.kind for own in arguments]:
        return np.concatenate(complex_range(op.name, function, *map(_ends, arguments)), axis=-1)
    if op.name in _RISING:
        return function(*arguments)
    if op.name == "not_equal" and arguments[0] is arguments[1]:  # a test for NaN, which is passed over
        return np.zeros(arguments[0].shape)
    low, high = _RULES.get(op.name, _anything)(function, *map(_ends, arguments))
    if low.shape != high.shape:
        low, high = np.broadcast_arrays(low, high)
    return np.concatenate((np.fmax(low, -np.inf), np.fmin(high, np.inf)), axis=-1)


def _hull(values: list[Floats]) -> Range:
    """A NaN lies outside the function's domain, and is passed over."""
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _anything(function: Function, *given: Range) -> Range:
    like = function(*(low for low, _ in given))
    return np.full(like.shape, -np.inf), np.full(like.shape, np.inf)


def _corners(function: Function, *given: Range) -> Range:
    """For a function that is monotone in each argument."""
    return _hull([function(*corner) for corner in itertools.product(*map(_distinct, given))])


def _valid_corners(function: Function, *given: Range) -> Range:
    """The same, for one whose domain may end anywhere between the corners."""
    values = np.broadcast_arrays(*(function(*corner) for corner in itertools.product(*map(_distinct, given))))
    return np.min(values, axis=0), np.max(values, axis=0)


def _distinct(ends: Range) -> tuple[Floats, ...]:
    return ends[:1] if ends[0] is ends[1] else ends


def _turning_at(*turns: float) -> Rule:
    """For one that is monotone between these values of its first argument, which include the ends of its domain."""

    def rule(function: Function, x: Range, *others: Range) -> Range:
        points = [*_distinct(x), *(np.minimum(np.maximum(turn, x[0]), x[1]) for turn in turns)]
        return _hull([function(*corner) for corner in itertools.product(points, *map(_distinct, others))])

    return rule


def _within(least: float, most: float) -> Rule:
    return lambda function, *given: (np.full(_anything(function, *given)[0].shape, least), np.full(1, most))


def _quotient(function: Function, above: Range, below: Range) -> Range:
    if below[0] is below[1]:
        return _corners(function, above, below)
    reciprocals = _turning_at(-_TINY, _TINY)(np.reciprocal, (np.where(below[0] == 0, _TINY, below[0]), below[1]))
    return _corners(np.multiply, above, reciprocals)


def _wave(peak: float) -> Rule:
    def rule(function: Function, x: Range) -> Range:
        low, high = _corners(function, x)
        passes = [np.floor((x[1] - at) / math.tau) >= np.ceil((x[0] - at) / math.tau) for at in (peak + math.pi, peak)]
        return np.where(passes[0], -1.0, low), np.where(passes[1], 1.0, high)

    return rule


def _truth(x: Range) -> Range:
    return ((x[0] > 0) | (x[1] < 0)).astype(float), ((x[0] != 0) | (x[1] != 0)).astype(float)


def _equality(a: Range, b: Range) -> Range:
    return ((a[0] == b[1]) & (a[1] == b[0])).astype(float), ((a[0] <= b[1]) & (a[1] >= b[0])).astype(float)


def _choice(condition: Range, if_true: Range, if_false: Range) -> Range:
    must, may = _truth(condition)
    return _hull([np.where(holds, *ends) for holds in (must, may) for ends in zip(if_true, if_false, strict=True)])


def _product(function: Function, x: Range) -> Range:
    largest = function(np.maximum(-x[0], x[1]))
    return np.where(function(1.0 * (x[0] >= 0)) > 0, function(x[0]), -largest), largest


def _matrix_product(function: Function, *given: Range) -> Range:
    (a, da), (b, db) = (((high + low) / 2, (high - low) / 2) for low, high in given)
    middle, radius = function(a, b), function(abs(a) + da, db) + function(da, abs(b))
    return middle - radius, middle + radius


def _squared_distance(function: Function, x: Range, centre: Range) -> Range:
    low, high = _turning_at(0.0)(np.square, (x[0] - centre[1], x[1] - centre[0]))
    return low.sum(axis=0), high.sum(axis=0)


def _of_positive(rule: Rule) -> Rule:
    def guarded(function: Function, x: Range) -> Range:
        low, high = rule(function, x)
        return np.where(x[0] < 0, -np.inf, low), np.where(x[0] < 0, np.inf, high)

    return guarded


def _each(names: str, rule: Any) -> dict[str, Any]:
    return dict.fromkeys(names.split(), rule)


_RISING = _each(
    "add maximum minimum logaddexp exp expm1 cbrt arctan sinh tanh arcsinh floor ceil trunc rint sign expit erf ndtr "
    "log_ndtr normal_tail quantile atom sum max min logsumexp cumsum cummax cummin sort concatenate scatter",
    None,
)
_RULES: dict[str, Rule] = {
    **_each("multiply negative less less_equal greater greater_equal erfc erfcx normal_score", _corners),
    **_each("square sqrt absolute cosh log log2 log10 fractional_power power i0 k0 k1 k0e k1e exp1", _turning_at(0.0)),
    **_each("arcsin arccos arctanh erfinv log1p arccosh ellipk ellipe", _turning_at(-1.0, 1.0)),
    **_each("logit ndtri", _turning_at(0.0, 1.0)),
    **_each("gamma gammaln", _of_positive(_turning_at(1.4616321449683623))),
    **_each("heaviside gammainc gammaincc betainc i0e", _within(0.0, 1.0)),
    **_each("j0 j1 sinc dawsn", _within(-1.0, 1.0)),
    **_each(
        "logical_and logical_or logical_not any all", lambda function, *given: _corners(function, *map(_truth, given))
    ),
    **_each("prod cumprod", _product),
    "xlogy": lambda function, factor, x: _turning_at(0.0)(lambda x, factor: function(factor, x), x, factor),
    "xlog1py": lambda function, factor, x: _turning_at(-1.0)(lambda x, factor: function(factor, x), x, factor),
    "subtract": lambda function, a, b: (a[0] - b[1], a[1] - b[0]),
    "equal": lambda function, a, b: _equality(a, b),
    "not_equal": lambda function, a, b: _corners(lambda x: 1 - x, _equality(a, b)),
    "divide": _quotient,
    "inverse": _valid_corners,
    "whole_power": _turning_at(-_TINY, _TINY),
    "hypot": lambda function, *given: _corners(function, *(_turning_at(0.0)(np.abs, own) for own in given)),
    "arctan2": _within(-math.pi, math.pi),
    "sin": _wave(math.pi / 2),
    "cos": _wave(0.0),
    "where": lambda function, condition, a, b: _choice(condition, a, b),
    "replaced": lambda function, value, condition, by: _choice(condition, by, value),
    "matmul": _matrix_product,
    "squared_distance": _squared_distance,
}
