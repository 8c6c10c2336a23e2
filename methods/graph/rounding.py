"""How much of a graph's value is rounding error, by stochastic arithmetic (Vignes 1993).

The graph is run again with each step's result moved by a few units in its last place. What that does to the answer is
what rounding may have done. It is an estimate, and no bound.
"""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.graph.node import Op
from integray.methods.graph.program import Function
from integray.methods.numerics.arrays import Array, Floats

_EXACT = {
    "where",
    "replaced",
    "maximum",
    "minimum",
    "max",
    "min",
    "negative",
    "absolute",
    "concatenate",
    "sort",
    "real",
    "imag",
    "scatter",
}
# Each step's moves in the two runs have a ratio of their own, so no two steps' can cancel in both.
_MOVES = [
    (a * (-1) ** b, b * sign) for a in range(1, 8) for b in range(1, 8) for sign in (1, -1) if math.gcd(a, b) == 1
]
_FACTORS = 1 + 2.0**-52 * np.random.default_rng(0).permutation(_MOVES).T


def rounding_errors(
    formula: Formula, variables: Mapping[str, Array], rows: Array, rounded: Collection[str] = ()
) -> Floats:
    """Return the likely error of each of the formula's `rows`. It is infinite where they may not even be finite.

    The variables are taken as exact, but for those that are named as `rounded`.
    """
    errors = np.zeros(rows.shape)
    for own, side in zip(_FACTORS, (1, -1), strict=True):
        factors = itertools.cycle(own.tolist())

        def nudged(op: Op, function: Function, arguments: list[Array], factors: Any = factors) -> Array:
            result = function(*arguments)
            if op.is_piecewise_constant or op.name in _EXACT or all(_are_whole(own) for own in arguments):
                return result
            return result * next(factors)

        with np.errstate(all="ignore"):
            inputs = {**variables, **{name: variables[name] * (1 + side * 2.0**-49) for name in rounded}}
            moved = formula.rows(inputs, rows.shape[1], nudged)
            errors = np.maximum(errors, np.where(moved == rows, 0.0, abs(moved - rows)))
    return np.where(np.isnan(errors), np.inf, errors)


def _are_whole(values: Array) -> bool:
    """Counts add and multiply exactly, and may then be compared for equality."""
    return bool(values.flat[0].real % 1 == 0 and np.all((np.floor(values.real) == values.real) & (abs(values) < 2**26)))
