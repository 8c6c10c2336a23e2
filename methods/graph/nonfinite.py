"""Finding out where a formula's NaN came from, by running it again with each step watched."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import flat
from integray.methods.graph.node import Op
from integray.methods.graph.program import Apply, Function
from integray.methods.numerics.arrays import Array, Bools

_ROUNDING = 1e-13
_NEGLIGIBLE = 1e-150
_TINIEST = 1e-300


def leaves_domain(formula: Formula, values: Mapping[str, Array]) -> bool:
    """Return whether some point is NaN only through steps like sqrt(-1), and not through ones like inf*0."""

    def mend(op: Op, function: Function, arguments: list[Array]) -> Array:
        result = function(*arguments)
        if op.name in ("add", "subtract"):  # what is left after total cancellation has no sign to trust
            return np.where(abs(result) < _ROUNDING * abs(arguments[0]), 0.0, result)
        if op.name == "exp":  # a scale that has underflowed is not truly 0
            return np.where(result == 0, _TINIEST, result)
        if op.name in ("multiply", "divide") or not np.isnan(result).any():
            return result
        faulty = np.isnan(result) & np.isnan(function(*(a * (1 - _ROUNDING) for a in arguments)))
        for argument in arguments[:2] if op.name == "replaced" else arguments:  # whose last may be NaN itself
            ordinary: Any = np.isfinite(argument)
            if op.kind != "elementwise":  # it may mix the entries of one point
                ordinary = flat(ordinary).all(axis=0)
            faulty &= ordinary
        healed[...] |= flat(faulty).any(axis=0)
        return np.where(faulty, 0.5, result)

    broken = np.isnan(_replay(formula, values)).any(axis=0)
    healed = np.zeros(broken.shape, bool)
    mended = ~np.isnan(_replay(formula, values, mend)).any(axis=0)
    return bool((broken & healed & mended).any())


def vanishes(formula: Formula, values: Mapping[str, Array]) -> Bools:
    """Return where extended precision, if the processor has it, shows results that overflow to be as good as 0."""

    def extended(op: Op, function: Function, arguments: list[Array]) -> Array:
        try:
            return function(*(argument * np.longdouble(1) for argument in arguments))
        except TypeError:  # SciPy's functions take doubles only
            return function(*(a.astype(complex if np.iscomplexobj(a) else float) for a in arguments))

    overflowed = ~np.isfinite(_replay(formula, values)).all(axis=0)
    return np.logical_and(overflowed, (abs(_replay(formula, values, extended)) < _NEGLIGIBLE).all(axis=0))


def _replay(formula: Formula, values: Mapping[str, Array], apply: Apply | None = None) -> Array:
    with np.errstate(all="ignore"):
        return formula.rows(values, next(iter(values.values())).shape[-1], apply)
