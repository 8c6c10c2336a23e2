"""Seeing through rounding: where doubles lose an integrand's digits, it is evaluated again in more bits.

A sixth of the integral of (1 − cos x)/x^2.9 lies where it rounds to 0. Near 1, (1 − x)^−0.8 is lost because x itself
rounds. So the graph here starts from the tail probabilities, which stay sharp at both ends of a range.

Watching for that takes several times the work of the integrand. A survey therefore decides whether a job needs it.
"""

import functools
from collections.abc import Collection
from typing import Any

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain import Domain, Placement
from integray.methods.domain.argument import Scope, select
from integray.methods.domain.interval import Interval
from integray.methods.graph import Node, walk
from integray.methods.graph.elementwise import replaced
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import select as entry_of
from integray.methods.graph.loops import substituted
from integray.methods.graph.points import PointNodes
from integray.methods.graph.rounding import rounding_errors
from integray.methods.numerics.arrays import Array, Floats, uneven_centre
from integray.methods.numerics.points import ScorePoints, UniformPoints
from integray.methods.problem.rays import RUNGS, Rays
from integray.methods.problem.zeros import near_zeros

_TAIL, _IS_UPPER = "<lesser tail>", "<is upper>"
_DOUBTFUL = 1e-11  # a relative error, as `rounding_errors` overstates it
_ROUGHEST = 0.01  # a relative error beyond which its own estimate, of first order, may fail
_MATTERS = 1e-13  # of the integral
_RUNGS = RUNGS[RUNGS <= 55]
_MOST_AXES = 24
_MOST_WORK = 2000
_MOST_SURVEYED = 32
_SINGULAR = {"log": 0, "divide": 1, "fractional_power": 0, "whole_power": 0, "power": 0}
_KEEPING_DIGITS = ("multiply", "negative", "square", "absolute", "exp", "sin", "cos", "prod")
_COMPARISONS = ("less", "less_equal", "greater", "greater_equal")
_REACH = 6.0  # in normal scores; the ends have a survey of their own
_REACH_OF_EVENTS = 37.0
_DISTANCES = 10.0 ** -np.array([0, 0.5, 1, 2, 3, 4.5, 6, 7.5, 9])
_VANISHING = 1e-8
_BLUR = 1e-10


class Precision:
    def __init__(self, formula: Formula, domain: Domain, is_event: bool) -> None:
        self._given = formula
        self._domain = domain
        self._is_event = is_event

    @functools.cached_property
    def is_needed(self) -> bool:
        if self._given.program.work > _MOST_WORK or _keeps_digits(self._given):
            return False
        try:
            with np.errstate(all="ignore"):
                loses_mass = not self._is_event and (self._loses_mass() or self._loses_mass_on_a_peak())
                return loses_mass or self._blurs_a_comparison() or self._is_blurred_inside()
        except JobFailed:  # the run will meet this too, if it matters
            return False

    def sharpens(self, axis: int) -> bool:
        """Say whether the integrand is right however near this coordinate's variable lies to an end."""
        name = next(name for name, rows in self._domain.rows.items() if rows.start <= axis < rows.stop)
        if not (self.is_needed and isinstance(self._domain.variables[name], Interval)):
            return False
        inside = self._domain.place(UniformPoints(uneven_centre(self._domain.dimension)[:, None]))
        return not np.isnan(_precisely(self._formula, self._inputs(inside), 1)).any()

    def refined(
        self, placement: Placement, raw: Array, log_weights: Floats | float | None
    ) -> tuple[Array, Floats | None]:
        """Return the values, and the share of each that rests on the last bit of its point or of a constant.

        `log_weights` are given if the values will only be summed. A light one then needs fewer digits.
        """
        variables = self._inputs(placement)
        is_doubtful, errors = _are_doubtful(self._formula, variables, raw)
        is_known = (errors < _ROUGHEST * abs(raw)) & np.isfinite(raw)
        slack = _slack(np.where(is_known, abs(raw), 0.0), log_weights)
        is_doubtful &= ~(is_known & (errors <= slack)).all(axis=0)
        if margins := self._margins:  # noise may well give the same verdict in every run
            sides = margins.rows(variables, placement.count)
            is_doubtful |= (rounding_errors(margins, variables, sides) > _ROUGHEST * abs(sides)).any(axis=0)
        points = np.flatnonzero(is_doubtful)
        if not points.size:
            return raw, None
        doubtful = select(variables, points)
        sharp = _precisely(self._formula, doubtful, len(points))
        raw = raw.copy()
        raw[:, points] = np.where(np.isnan(sharp), raw[:, points], sharp)
        if self._is_event:
            return raw, None
        moved = _precisely(self._formula, doubtful, len(points), is_moved=True)
        doubts = np.zeros(raw.shape)
        doubts[:, points] = np.where(np.isnan(sharp) | (moved == sharp), 0.0, np.fmin(abs(moved / sharp - 1), 1.0))
        return raw, doubts

    def rows(self, variables: Scope, count: int) -> Array:
        """Do as `Integrand.rows` does, taking the variables as exact."""
        sharp = _precisely(self._given, variables, count)
        return np.where(np.isnan(sharp), self._given.rows(variables, count), sharp)

    @functools.cached_property
    def _formula(self) -> Formula:
        domain, graph = self._domain, self._domain.names.graph
        with graph.unlimited():
            tail, is_upper = (graph.input(name, (domain.dimension,)) for name in (_TAIL, _IS_UPPER))
            points = PointNodes.of_tails(replaced(tail, is_upper, 1 - tail), replaced(1 - tail, is_upper, tail))
            values: dict[Node, Node] = {}
            for name, variable in domain.variables.items():
                if isinstance(variable, Interval):
                    own = variable.record_by_tails(
                        points.take(range(domain.dimension)[domain.rows[name]]), values
                    ).values
                    own = own if variable.size else entry_of(own, 0)
                    values[graph.input(name, own.shape)] = own
            return Formula(substituted(self._given.results, values))

    @functools.cached_property
    def _margins(self) -> Formula | None:
        """The numbers whose signs decide the comparisons. True and false show nothing of their rounding."""
        with self._domain.names.graph.unlimited():
            margins = [
                node.inputs[0] - node.inputs[1] if node.op.name in _COMPARISONS else node.inputs[0]
                for node in walk(self._given.results)
                if node.op.name in (*_COMPARISONS, "sign", "heaviside") and node.constant is None
            ]
            return Formula(margins) if margins else None

    def _inputs(self, placement: Placement) -> Scope:
        lower, upper = self._domain.tails_of(placement)
        return {**placement.values, _TAIL: np.minimum(lower, upper), _IS_UPPER: 1.0 * (upper < lower)}

    def _loses_mass(self) -> bool:
        """Look along a line to each end of each axis. A point stands for the mass at its depth."""
        dimension, centre = self._domain.dimension, uneven_centre(self._domain.dimension)
        rays = Rays.towards(np.arange(min(dimension, _MOST_AXES)))
        tails, log_volumes = rays.walk(np.array([centre, 1 - centre]), _RUNGS)
        placement = self._domain.place(UniformPoints(*tails.reshape(2, dimension, -1)))
        weights = np.exp(np.resize(log_volumes, placement.count) + placement.log_jacobian)
        variables, raw = self._inputs(placement), self._given.rows(placement.values, placement.count)
        # Most jobs end here, and the graph from the tails takes longer to build than all the rest.
        intervals = {name: own for name, own in self._domain.variables.items() if isinstance(own, Interval)}
        formula = self._given if all(own.is_fixed for own in intervals.values()) else self._formula
        is_doubtful, errors = _are_doubtful(formula, variables, raw, intervals)
        masses = np.nan_to_num(abs(raw) * weights * (errors < abs(raw)), posinf=0)
        least = _MATTERS * masses.max(axis=1, keepdims=True)
        points = np.flatnonzero(is_doubtful & ~((errors * weights <= least) & np.isfinite(raw)).all(axis=0))
        if not points.size:
            return False
        points = points[:: -(-len(points) // _MOST_SURVEYED)]
        sharp = _precisely(self._formula, select(variables, points), len(points))
        known = np.where(np.isfinite(raw[:, points]), raw[:, points], 0.0)
        # Between a rung that matters and the next, which overflows, lies mass that no rung shows.
        follows_mass = (
            np.roll(masses > least, 1, axis=1) & ~np.isfinite(raw) & (np.arange(placement.count) % len(_RUNGS) > 0)
        )
        differs = abs(sharp - known) * weights[points] > least
        return bool(((differs | follows_mass[:, points]) & np.isfinite(sharp)).any())

    def _loses_mass_on_a_peak(self) -> bool:
        """A factor that all but vanishes on the lines hides what it multiplies, so look again with 1 in its place."""
        products = [node for node in walk(self._given.results) if node.op.name == "multiply"]
        factors = [own for node in products for own in node.inputs if own.constant is None and not own.shape]
        if not factors:
            return False
        centre = self._domain.place(UniformPoints(uneven_centre(self._domain.dimension)[:, None]))
        graph = self._domain.names.graph
        with graph.unlimited():
            ones: dict[Node, Node] = {}
            for factor, (value,) in zip(factors, Formula(factors).rows(centre.values, 1), strict=True):
                if abs(value) < _VANISHING and ones.keys().isdisjoint(walk([factor])):
                    ones[factor] = graph.constant(1.0)
            if not ones:
                return False
            bare = Formula(substituted(self._given.results, ones))
        return not _keeps_digits(bare) and Precision(bare, self._domain, is_event=False)._loses_mass()

    def _blurs_a_comparison(self) -> bool:
        return self._margins is not None and Precision(self._margins, self._domain, is_event=False)._loses_mass()

    def _is_blurred_inside(self) -> bool:
        """Approach each place where a pole's argument or an event's margin is least, along every axis.

        Rounding the variables blurs any such place by about 1e-16. Cancellation blurs it by far more.
        """
        nodes = self._given.results[1:] if self._is_event else _singular_arguments(self._given)
        if not nodes or self._domain.dimension > _MOST_AXES or (self._domain.has_discrete and self._is_event):
            return False
        centres = near_zeros(Formula(nodes), self._domain, _REACH_OF_EVENTS if self._is_event else _REACH)
        if not centres.size:
            return False
        steps = np.eye(len(centres))[..., None] * np.r_[_DISTANCES, -_DISTANCES]
        scores = (centres[:, :, None, None] + steps[:, None]).reshape(len(centres), -1)
        variables = self._domain.place(ScorePoints(scores)).values
        compared = slice(int(self._is_event), None)
        raw = self._given.rows(variables, scores.shape[1])
        errors = rounding_errors(self._given, variables, raw)[compared]
        allowed = _BLUR / np.resize(_DISTANCES, scores.shape[1])
        points = np.flatnonzero((errors >= allowed * abs(raw[compared])).any(axis=0))
        if not points.size:
            return False
        points = points[:: -(-len(points) // _MOST_SURVEYED)]
        sharp = _precisely(self._given, select(variables, points), len(points))[compared]
        return bool((abs(sharp - np.nan_to_num(raw[compared, points])) > allowed[points] * abs(sharp)).any())


def _keeps_digits(formula: Formula) -> bool:
    return all(node.op.name in _KEEPING_DIGITS or node.op.kind in ("leaf", "view") for node in walk(formula.results))


def _singular_arguments(formula: Formula) -> list[Node]:
    """Return the values at whose zeros a step has a pole."""
    found = []
    for node in walk(formula.results):
        if node.op.name in _SINGULAR and node.constant is None:
            argument = node.inputs[_SINGULAR[node.op.name]]
            exponent = node.attributes[0] if node.attributes else node.inputs[-1].constant
            is_regular = "power" in node.op.name and exponent is not None and np.all(np.real(exponent) >= 0)
            if argument.constant is None and not is_regular:
                found.append(argument)
    return list(dict.fromkeys(found))


def _are_doubtful(formula: Formula, variables: Scope, raw: Array, rounded: Collection[str] = ()) -> tuple[Any, Floats]:
    errors = rounding_errors(formula, variables, raw, rounded)
    return ~(errors <= _DOUBTFUL * abs(raw)).all(axis=0) | ~np.isfinite(raw).all(axis=0), errors


def _slack(sizes: Floats, log_weights: Floats | float | None) -> Floats:
    """Return the error that each value may have: once weighted, no more than a typical point's may be."""
    if log_weights is None:
        return np.zeros(sizes.shape)
    weights = np.broadcast_to(np.exp(log_weights - np.max(log_weights)), sizes.shape)
    return _DOUBTFUL * (sizes * weights).mean(axis=1, keepdims=True) / weights


def _precisely(formula: Formula, variables: Scope, count: int, is_moved: bool = False) -> Array:
    from integray.methods.graph import balls  # few jobs need it, and it is slow to load

    try:
        return balls.precisely(formula, variables, count, is_moved)
    except balls.NoBalls:
        return np.full((formula.row_count, count), np.nan)
