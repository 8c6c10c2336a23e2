"""How much of a graph's value is rounding error, by stochastic arithmetic (Vignes 1993).

The graph is run again with each step's result moved by a few units in its last place. What that does to the answer is
what rounding may have done. It is an estimate, and no bound.
"""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.graph.node import Op
from integray.methods.graph.program import Function
from integray.methods.numerics.arrays import Array, Floats

_RUNS = 2
_NUDGE = 2.0**-51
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
_FACTORS = 1 + _NUDGE * np.random.default_rng(0).choice([-2, -1, 1, 2], (_RUNS, 251))
_FACTORS[:, :2] = 1 + _NUDGE * np.array([[1, -2], [-2, -1]])


def rounding_errors(
    formula: Formula, variables: Mapping[str, Array], rows: Array, rounded: Collection[str] = ()
) -> Floats:
    """Return the likely error of each of the formula's `rows`. It is infinite where they may not even be finite.

    The variables are taken as exact, but for those that are named as `rounded`.
    """
    errors = np.zeros(rows.shape)
    for own in _FACTORS:
        factors = itertools.cycle(own.tolist())

        def nudged(op: Op, function: Function, arguments: list[Array], factors: Any = factors) -> Array:
            result = function(*arguments)
            if op.is_piecewise_constant or op.name in _EXACT or all(_are_whole(own) for own in arguments):
                return result
            return result * next(factors)

        with np.errstate(all="ignore"):
            inputs = {**variables, **{name: variables[name] * own[0] for name in rounded}}
            moved = formula.rows(inputs, rows.shape[1], nudged)
            errors = np.maximum(errors, np.where(moved == rows, 0.0, abs(moved - rows)))
    return np.where(np.isnan(errors), np.inf, errors)


def _are_whole(values: Array) -> bool:
    """Counts add and multiply exactly, and may then be compared for equality."""
    return bool(values.flat[0].real % 1 == 0 and np.all((values.real % 1 == 0) & (abs(values) < 2**26)))
