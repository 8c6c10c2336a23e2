"""Finding out where a formula's NaN came from, by running it again with each step watched."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import flat
from integray.methods.graph.node import Op
from integray.methods.graph.program import Apply, Function
from integray.methods.numerics.arrays import Array

_ROUNDING = 1e-13
_VANISHING = ("add", "subtract", "multiply", "divide", "exp", "square", "whole_power", "fractional_power", "power")
_TINIEST = 1e-300


def leaves_domain(formula: Formula, values: Mapping[str, Array]) -> bool:
    """Return whether some point is NaN only through steps like sqrt(-1), and not through ones like inf*0."""

    def repair(op: Op, function: Function, arguments: list[Array]) -> Array:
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
    repaired = ~np.isnan(_replay(formula, values, repair)).any(axis=0)
    return bool((broken & healed & repaired).any())


def exceeds_doubles(formula: Formula, values: Mapping[str, Array]) -> bool:
    """Return whether some step overflows, underflows or cancels to nothing."""
    found = []

    def watch(op: Op, function: Function, arguments: list[Array]) -> Array:
        result = function(*arguments)
        are_ordinary = all(np.isfinite(own).all() and own.any() for own in arguments)
        is_lost = np.isinf(result).any() or (op.name in _VANISHING and not result.all())
        found.append(are_ordinary and is_lost)
        return result

    _replay(formula, values, watch)
    return any(found)


def _replay(formula: Formula, values: Mapping[str, Array], apply: Apply | None = None) -> Array:
    with np.errstate(all="ignore"):
        return formula.rows(values, next(iter(values.values())).shape[-1], apply)
