"""Whether a few points can stand for a graph within a box.

They can if no step of it has room there to do anything sudden: to change branch, to near a pole, to rise by many powers
of e, or to oscillate many times. That is judged from the ranges of the steps' arguments. It is a heuristic.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.graph.intervals import Range, ranges
from integray.methods.graph.node import Op
from integray.methods.graph.program import Function
from integray.methods.graph.rectangles import Rectangle
from integray.methods.numerics.arrays import Bools, Floats

_EXPONENT_SPAN = 40.0
_ARGUMENT_SPAN = 12.0  # of any function that is not named below
_RATIO = 300.0  # of the argument of a root, a logarithm or a reciprocal
_POLYNOMIAL = {"add", "subtract", "multiply", "negative", "square", "sum", "prod", "cumsum", "cumprod", "matmul"}
_POLYNOMIAL |= {"concatenate", "scatter", "squared_distance", "det", "where", "replaced", "logical_and", "logical_or"}
_POLYNOMIAL |= {"logical_not", "any", "all"}
_BRANCHING = {"maximum", "minimum", "less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
_AT_ZERO = {"absolute", "sign", "heaviside"}
_ROUNDING = {"floor", "ceil", "trunc", "rint"}
_SINGULAR = {"sqrt", "cbrt", "log", "log2", "log10", "fractional_power", "whole_power", "power"}


def tame_ranges(
    formula: Formula, lows: Mapping[str, Floats], highs: Mapping[str, Floats]
) -> tuple[Floats, Floats, Bools]:
    """Do as `ranges` does, and also return in which boxes every step is tame."""
    is_tame = np.ones(next(iter(lows.values())).shape[-1], bool)

    def watch(op: Op, function: Function, *arguments: Range) -> None:
        if op.name not in _POLYNOMIAL:
            verdict = np.asarray(_is_tame(op.name, function, *arguments))
            is_tame[:] &= verdict.all(axis=tuple(range(verdict.ndim - 1)))

    return *ranges(formula, lows, highs, watch), is_tame


def _is_tame(name: str, function: Function, x: Range, *others: Range) -> Any:
    if any(low.dtype.kind == "c" for low, _ in (x, *others)):
        return _is_tame_if_complex(name, Rectangle.between(*(x, *others)[name == "divide"]))
    if name in _BRANCHING:
        return (x[0] >= others[0][1]) | (x[1] <= others[0][0])
    if name in _AT_ZERO:
        return (x[0] >= 0) | (x[1] <= 0)
    if name in _ROUNDING:
        return function(x[0]) == function(x[1])
    if name == "divide":
        return _log_ratio(others[0]) < math.log(_RATIO)
    if name == "whole_power" and function(np.full(1, 2.0))[0] > 1:
        return True
    if name in _SINGULAR:
        values = [function(base, *exponent) for base in x for exponent in zip(*others, strict=True)] or list(
            map(function, x)
        )
        spread = _log_ratio((np.min(np.broadcast_arrays(*values), 0), np.max(np.broadcast_arrays(*values), 0)))
        return (_log_ratio(x) < math.log(_RATIO)) & (name.startswith("log") | (spread < _EXPONENT_SPAN))
    if name in ("max", "min", "sort", "cummax", "cummin", "remainder", "floor_divide", "hypot", "arctan2"):
        return False
    if name in ("exp", "expm1", "cosh", "sinh"):
        return x[1] - x[0] < _EXPONENT_SPAN
    return np.all(np.broadcast_arrays(*(high - low < _ARGUMENT_SPAN for low, high in (x, *others))), axis=0)


def _is_tame_if_complex(name: str, z: Rectangle) -> Any:
    if name in ("divide", "absolute", "whole_power"):
        return _log_ratio(tuple(z.size)) < math.log(_RATIO)
    is_short = (np.ptp(z.real, axis=0) < _EXPONENT_SPAN) & (np.ptp(z.imag, axis=0) < _ARGUMENT_SPAN)
    return (is_short & (name == "exp")) | (name in ("real", "imag", "conjugate"))


def _log_ratio(x: Range) -> Floats:
    """It is NaN if the range holds 0."""
    return abs(np.log(x[1] / x[0]))
