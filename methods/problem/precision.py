"""Seeing through rounding: where doubles lose an integrand's digits, it is evaluated again in more bits.

A sixth of the integral of (1 − cos x)/x^2.9 lies where it rounds to 0. Near 1, (1 − x)^−0.8 is lost because x itself
rounds. So the graph here starts from the tail probabilities, which stay sharp at both ends of a range.

Watching for that takes several times the work of the integrand. A survey therefore decides whether a job needs it.
"""

import functools
from typing import Any

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain import Domain, Placement
from integray.methods.domain.argument import Scope, select
from integray.methods.domain.interval import Interval
from integray.methods.graph import Node, walk
from integray.methods.graph.elementwise import replaced
from integray.methods.graph.formula import Formula
from integray.methods.graph.intervals import ranges
from integray.methods.graph.layout import select as entry_of
from integray.methods.graph.loops import substituted
from integray.methods.graph.points import PointNodes
from integray.methods.graph.rounding import rounding_errors
from integray.methods.numerics.arrays import Array, Bools, Floats, uneven_fractions
from integray.methods.numerics.points import UniformPoints

_LOWER, _UPPER = "<lower>", "<upper>"
_DOUBTFUL = 1e-11  # a relative error, as `rounding_errors` overstates it
_ROUGH = 0.03
_MATTERS = 1e-13  # of the integral
_DEPTHS = 10.0 ** -np.array([0.7, 1.3, 2, 3, 4.5, 6, 8, 10, 13, 15.5, 18, 25, 50])
_MOST_AXES = 24
_MOST_WORK = 2000
_MOST_SURVEYED = 32
_SINGULAR = {"log": 0, "divide": 1, "fractional_power": 0, "whole_power": 0, "power": 0}
_KEEPING_DIGITS = ("multiply", "negative", "square", "absolute", "exp", "sin", "cos", "prod")
_KEEPING_ZEROS = ("absolute", "negative", "sqrt", "square", "multiply")
_LEVELLING = ("cos", "sin", "cosh", "exp", "tanh", "erf", "ndtr", "expit")


class Precision:
    def __init__(self, formula: Formula, domain: Domain) -> None:
        self._given = formula
        self._domain = domain

    @functools.cached_property
    def is_needed(self) -> bool:
        if self._given.is_complex or self._given.program.work > _MOST_WORK:
            return False
        if all(
            node.op.name in _KEEPING_DIGITS or node.op.kind in ("leaf", "view") for node in walk(self._given.results)
        ):
            return False
        with np.errstate(all="ignore"):
            return self._loses_mass() or self._has_blunt_pole()

    def sharpens(self, axis: int) -> bool:
        """Say whether the integrand is right however near this coordinate's variable lies to an end."""
        name = next(name for name, rows in self._domain.rows.items() if rows.start <= axis < rows.stop)
        if not (self.is_needed and isinstance(self._domain.variables[name], Interval)):
            return False
        inside = self._domain.place(UniformPoints(0.2 + 0.6 * uneven_fractions(self._domain.dimension)[:, None]))
        return not np.isnan(self._precisely(self._inputs(inside), 1)).any()

    def refined(self, placement: Placement, raw: Array) -> tuple[Array, Bools | None]:
        """Return the values, and those of them that rest on the last bit of a constant, as sin x does beside π."""
        variables = self._inputs(placement)
        points = np.flatnonzero(self._are_doubtful(variables, raw)[0])
        if not points.size:
            return raw, None
        sharp, moved = (self._precisely(select(variables, points), len(points), own) for own in (False, True))
        raw, is_rough = raw.copy(), np.zeros(raw.shape, bool)
        raw[:, points] = np.where(np.isnan(sharp), raw[:, points], sharp)
        is_rough[:, points] = ~np.isnan(sharp) & ~(abs(moved - sharp) <= _ROUGH * abs(sharp))
        return raw, is_rough if is_rough.any() else None

    @functools.cached_property
    def _formula(self) -> Formula:
        domain, graph = self._domain, self._domain.names.graph
        with graph.unlimited():
            lower, upper = (graph.input(name, (domain.dimension,)) for name in (_LOWER, _UPPER))
            points = PointNodes.of_tails(
                replaced(lower, lower > upper, 1 - upper), replaced(upper, lower <= upper, 1 - lower)
            )
            values: dict[Node, Node] = {}
            for name, variable in domain.variables.items():
                if isinstance(variable, Interval):
                    own = variable.record_by_tails(
                        points.take(range(domain.dimension)[domain.rows[name]]), values
                    ).values
                    own = own if variable.size else entry_of(own, 0)
                    values[graph.input(name, own.shape)] = own
            return Formula(substituted(self._given.results, values))

    def _inputs(self, placement: Placement) -> Scope:
        lower, upper = (placement.points or self._domain.locate(placement.values)).tails()
        return {**placement.values, _LOWER: lower, _UPPER: upper}

    def _are_doubtful(self, variables: Scope, raw: Array) -> tuple[Any, Floats]:
        errors = rounding_errors(self._formula, variables, raw)
        return ~(errors <= _DOUBTFUL * abs(raw)).all(axis=0) | ~np.isfinite(raw).all(axis=0), errors

    def _precisely(self, variables: Scope, count: int, moves_constants: bool = False) -> Floats:
        from integray.methods.graph import balls  # few jobs need it, and it is slow to load

        try:
            return balls.precisely(self._formula, variables, count, moves_constants)
        except balls.NoBalls:
            return np.full((self._formula.row_count, count), np.nan)

    def _loses_mass(self) -> bool:
        """Look along a line to each end of each axis. A point stands for the mass at its depth."""
        dimension = self._domain.dimension
        axes = np.arange(min(dimension, _MOST_AXES))
        lower = np.empty((dimension, len(axes), 2, len(_DEPTHS)))
        lower[:] = (0.2 + 0.6 * uneven_fractions(dimension))[:, None, None, None]
        upper = 1 - lower
        lower[axes, axes], upper[axes, axes] = [_DEPTHS, 1 - _DEPTHS], [1 - _DEPTHS, _DEPTHS]
        try:
            placement = self._domain.place(UniformPoints(lower.reshape(dimension, -1), upper.reshape(dimension, -1)))
        except JobFailed:  # the run will meet this too, if it matters
            return False
        weights = np.resize(_DEPTHS, placement.count) * np.exp(placement.log_jacobian)
        variables, raw = self._inputs(placement), self._given.rows(placement.values, placement.count)
        is_doubtful, errors = self._are_doubtful(variables, raw)
        masses = np.nan_to_num(abs(raw) * weights * (errors < abs(raw)), posinf=0)
        least = _MATTERS * masses.max(axis=1, keepdims=True)
        points = np.flatnonzero(is_doubtful & ~(errors * weights <= least).all(axis=0))
        if not points.size:
            return False
        points = points[:: -(-len(points) // _MOST_SURVEYED)]
        sharp = self._precisely(select(variables, points), len(points))
        known = np.where(np.isfinite(raw[:, points]), raw[:, points], 0.0)
        return bool((abs(sharp - known) * weights[points] > least).any())

    def _has_blunt_pole(self) -> bool:
        """Say whether a pole may lie where a function that levels off cancels, as that of log(1 − cos x) does.

        Such a pole is far wider than a double, and draws points into its noise.
        """
        singular = (node for node in walk(self._formula.results) if node.op.name in _SINGULAR and node.constant is None)
        differences = [own for node in singular for own in _levelling_differences(node.inputs[_SINGULAR[node.op.name]])]
        if not differences:
            return False
        formula = Formula(differences)
        shapes = {name: (*node.shape, 1) for name, node in formula.inputs.items()}
        lows = {name: np.full(shape, 0.0 if name in (_LOWER, _UPPER) else -np.inf) for name, shape in shapes.items()}
        highs = {name: np.full(shape, 1.0 if name in (_LOWER, _UPPER) else np.inf) for name, shape in shapes.items()}
        least, most = ranges(formula, lows, highs)
        return bool(((least <= 0) & (most >= 0)).any())


def _levelling_differences(node: Node, depth: int = 3) -> list[Node]:
    if node.constant is not None or not depth:
        return []
    if node.op.name in _KEEPING_ZEROS:
        return [own for part in node.inputs for own in _levelling_differences(part, depth - 1)]
    terms = [own for part in node.inputs for own in (part.inputs if part.op.name == "multiply" else [part])]
    levels_off = any(term.op.name in _LEVELLING and term.constant is None for term in terms)
    return [node] if node.op.name in ("add", "subtract") and levels_off else []
