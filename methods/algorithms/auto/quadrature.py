"""Adaptive quadrature of a graph in a few dimensions, by tensor rules of Clenshaw and Curtis (1960).

A box's error is judged from its last Chebyshev coefficients if the graph is tame there. If it is not, the nodes prove
nothing, and the error is all that interval arithmetic allows. So boxes are cut until they meet any narrow peak.

An axis is in normal scores, which tame the ends of any range, unless it is one of several and its range is finite.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from integray.methods.domain.interval import Interval
from integray.methods.graph import GraphError
from integray.methods.graph.formula import Formula
from integray.methods.graph.intervals import ranges
from integray.methods.graph.points import PointNodes
from integray.methods.graph.tameness import tame_ranges
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import UniformPoints
from integray.methods.numerics.scaled import Values
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts

_NODES = {1: 21, 2: 15, 3: 13}
_SCORE_EDGES = {1: [0, 1, 2, 3, 4, 5, 6, 7, 8.2, 9.5, 11, 13, 15, 18, 21, 25], 2: [0, 2, 4, 6.5, 9, 13, 18, 25]}
_INSET = 1e-18  # of the nodes on a finite axis, whose very ends may be singular
_BLURRED_TAIL = 1e-10
_LAST_TERMS = 3
_ALIASED = 0.1
_MOST_ROUNDS = 30
_ROUNDING = 1e-14  # of a box's mass
_MARGIN = 0.25  # of the half-width that is wanted


class Boxes(NamedTuple):
    """As (dimension, boxes)."""

    lows: Floats
    highs: Floats

    def take(self, columns: Any) -> "Boxes":
        return Boxes(self.lows[:, columns], self.highs[:, columns])

    def cut(self, axes: Any, shares: Floats) -> "Boxes":
        """Cut each along its own axis, at these shares of its length, which run from 0 to 1."""
        is_cut = (np.arange(len(self.lows))[:, None] == axes)[..., None]
        lows, highs = self.lows[..., None], self.highs[..., None]
        edges = lows * (1 - shares) + highs * shares
        ends = np.where(is_cut, edges[..., :-1], lows), np.where(is_cut, edges[..., 1:], highs)
        return Boxes(*(own.reshape(len(own), -1) for own in ends))


class Enclosure(NamedTuple):
    """For each box: the least and the greatest of each output times the Jacobian, and whether the graph is tame."""

    least: Floats
    most: Floats
    is_tame: Bools


def enclose(problem: Problem, lowers: tuple[Floats, Floats], uppers: tuple[Floats, Floats]) -> Enclosure | None:
    """Take the ranges of u and of 1 − u. Return None if the variables' graph cannot be made."""
    assert problem.formula
    graph = problem.domain.names.graph
    if "on the cube" not in problem.derived:
        try:
            with graph.unlimited():
                tails = (graph.input(name, (problem.dimension,)) for name in ("<lower>", "<upper>"))
                placed = problem.domain.record(PointNodes.of_tails(*tails))
                inputs = Formula([*placed.values.values(), placed.log_jacobian])
            problem.derived["on the cube"] = inputs
        except GraphError:
            problem.derived["on the cube"] = None
    if not (variables := problem.derived["on the cube"]):
        return None
    problem.charge(Counts(2 * lowers[0].shape[1]))
    ends = [{"<lower>": lower, "<upper>": upper} for lower, upper in zip(lowers, uppers, strict=True)]
    rows = ranges(variables, ends[0], ends[1])
    shapes = problem.domain.names.variables
    edges = np.cumsum([own.size or 1 for own in problem.domain.variables.values()])
    values = [
        {name: part.reshape(*shapes[name], -1) for name, part in zip(shapes, np.split(own, edges), strict=False)}
        for own in rows
    ]
    least, most, is_tame = tame_ranges(problem.formula, *values)
    corners = np.array([own * np.exp(side[-1]) for own in (least, most) for side in rows])
    corners[np.isnan(corners)] = 0
    return Enclosure(corners.min(axis=0), corners.max(axis=0), is_tame)


@dataclass(frozen=True)
class Quadrature:
    problem: Problem

    @functools.cached_property
    def _in_scores(self) -> Bools:
        variables = self.problem.domain.variables.values()
        is_finite = [
            own.infinite_ends == 0 if isinstance(own, Interval) else np.zeros(own.width, bool) for own in variables
        ]
        return ~np.concatenate(is_finite) | (self.problem.dimension == 1)

    @property
    def applies(self) -> bool:
        return self.problem.dimension in _NODES and self._in_scores.sum() <= max(_SCORE_EDGES)

    @np.errstate(all="ignore")
    def partition(self, budget: int) -> tuple[Boxes, Floats, Floats] | None:
        """Return boxes that meet the tolerance, with their integrals and errors; or None if the budget does not."""
        boxes = new = self._first_boxes()
        found = np.empty((2, self.problem.formula.row_count, 0))  # type: ignore[union-attr]
        axes = np.empty(0)
        shares = np.linspace(0, 1, 13 if self.problem.dimension == 1 else 3)
        for _ in range(_MOST_ROUNDS):
            budget -= self.cost(new)
            if budget < 0 or (measured := self._measured(new)) is None:
                return None
            found, axes = np.concatenate([found, measured[:2]], axis=-1), np.append(axes, measured[2])
            integrals, errors = found
            wanted = _MARGIN * wanted_widths(self.problem, integrals.sum(axis=1))[:, None]
            if (errors.sum(axis=1, keepdims=True) <= wanted).all():
                return (boxes, integrals, errors) if self._dies_away(boxes, integrals, wanted) else None
            is_cut = ~(errors <= wanted / len(axes)).all(axis=0)
            if (_ROUNDING * abs(integrals).sum(axis=1, keepdims=True) > wanted).any():
                return None
            new = boxes.take(is_cut).cut(axes[is_cut], shares)
            boxes = Boxes(*np.concatenate([boxes.take(~is_cut), new], axis=-1))
            found, axes = found[..., ~is_cut], axes[~is_cut]
        return None

    def cost(self, boxes: Boxes) -> int:
        return boxes.lows.shape[1] * (_NODES[self.problem.dimension] ** self.problem.dimension + 2)

    @np.errstate(all="ignore")
    def values(self, boxes: Boxes, probe: bool) -> Floats:
        """Return the integrand at the nodes, in each box's own coordinates from −1 to 1: (outputs, boxes, *nodes)."""
        dimension = self.problem.dimension
        nodes = _rule(_NODES[dimension])[0]
        radii = (boxes.highs - boxes.lows) / 2
        places = boxes.lows[..., None] + radii[..., None] * (nodes + 1)
        lower, upper = self._tails(places)
        densities = np.where(self._in_scores[:, None, None], -(places**2) / 2 - normal.LOG_ROOT_TWO_PI, 0.0)
        logs = functools.reduce(np.add, _along_own_axes(densities + np.log(radii[..., None]))).ravel()
        values: Values = self.problem.evaluate(
            UniformPoints(_on_the_grid(lower), _on_the_grid(upper)), logs, probe=probe
        )
        return np.ldexp(values.rows, values.exponent.clip(-9999).astype(int)[:, None]).reshape(
            len(values.rows), -1, *[len(nodes)] * dimension
        )

    def integrals(self, values: Floats) -> Floats:
        weights = _rule(values.shape[-1])[1]
        return functools.reduce(np.matmul, [weights] * self.problem.dimension, values)

    def _measured(self, boxes: Boxes) -> tuple[Floats, Floats, Floats] | None:
        """Return each box's integrals and errors, and the axis along which to cut it."""
        dimension = self.problem.dimension
        (lower_from, upper_from), (lower_to, upper_to) = self._tails(boxes.lows), self._tails(boxes.highs)
        if not (enclosure := enclose(self.problem, (lower_from, lower_to), (upper_to, upper_from))):
            return None
        is_tame = enclosure.is_tame
        if self.problem.precision and self.problem.precision.is_needed:  # the bounds are in doubles, and blind there
            is_tame = is_tame | (np.minimum(lower_to, upper_from) < _BLURRED_TAIL).any(axis=0)
        values = self.values(boxes, probe=True)
        integrals, last_terms = self.integrals(values), _rule(values.shape[-1])[2]
        others = tuple(range(2, dimension + 2))
        sizes = [abs(np.moveaxis(values, axis, -1) @ last_terms) for axis in others]
        by_axis = _beyond(np.array([own.mean(axis=others[:-1]) for own in sizes]))
        lengths = np.where(lower_to < 0.5, lower_to - lower_from, upper_from - upper_to)
        most, least = (own * lengths.prod(axis=0) for own in (enclosure.most, enclosure.least))
        allowed = np.fmin(np.fmax(abs(abs(integrals) - np.fmax(most, -least)), most - least), np.inf)
        errors = np.where(is_tame, np.fmin(_LAST_TERMS * 2**dimension * by_axis.sum(axis=0), allowed), allowed)
        roughest = (by_axis / (abs(integrals).sum(axis=1, keepdims=True) + 1e-300)).sum(axis=1).argmax(axis=0)
        widest = ((boxes.highs - boxes.lows) / np.where(self._in_scores, 4, 1)[:, None]).argmax(axis=0)
        return integrals, errors + _ROUNDING * abs(integrals), np.where(is_tame, roughest, widest)

    def _tails(self, places: Floats) -> tuple[Floats, Floats]:
        in_scores = self._in_scores.reshape(-1, *[1] * (places.ndim - 1))
        lower, upper = normal.tails(places) if self._in_scores.any() else (places, places)
        return np.where(in_scores, lower, places + _INSET), np.where(in_scores, upper, (1 - places).clip(0) + _INSET)

    def _first_boxes(self) -> Boxes:
        reach = np.array(_SCORE_EDGES.get(int(self._in_scores.sum()), [0]), float)
        edges = [np.r_[-reach[:0:-1], reach] if own else np.array([0.0, 1.0]) for own in self._in_scores]
        return Boxes(
            *(
                np.array(list(itertools.product(*(own[side] for own in edges)))).T
                for side in (slice(-1), slice(1, None))
            )
        )

    def _dies_away(self, boxes: Boxes, integrals: Floats, wanted: Floats) -> bool:
        """Say whether there is no sign of mass beyond the outermost boxes."""
        is_outermost = (np.maximum(-boxes.lows, boxes.highs) > _SCORE_EDGES[1][-2]).any(axis=0)
        return bool((abs(integrals[:, is_outermost]).sum(axis=1, keepdims=True) <= 1e-3 * wanted).all())


def _beyond(last_terms: Floats) -> Floats:
    """Return what the terms that a rule lacks may add, given the sizes of its last ones along the last axis.

    They are taken to go on falling as they have. The rule errs by under a tenth of the next few, which it mistakes
    for terms of nearly the same integral.
    """
    earlier, last = last_terms[..., :_LAST_TERMS].mean(axis=-1), last_terms[..., _LAST_TERMS:].mean(axis=-1)
    fall = np.fmin(last / earlier, 1)
    return last * np.fmin(fall * (_ALIASED + fall), 1)


def _on_the_grid(by_axis: Floats) -> Floats:
    """From (dimension, boxes, nodes) to (dimension, points), with each box's whole grid in turn."""
    dimension, count, nodes = by_axis.shape
    grid = np.empty((dimension, count, *[nodes] * dimension))
    for axis, own in enumerate(_along_own_axes(by_axis)):
        grid[axis] = own
    return grid.reshape(dimension, -1)


def _along_own_axes(by_axis: Floats) -> list[Floats]:
    dimension, count, nodes = by_axis.shape
    return [own.reshape(count, *[1] * axis, nodes, *[1] * (dimension - 1 - axis)) for axis, own in enumerate(by_axis)]


def wanted_widths(problem: Problem, totals: Floats) -> Floats:
    assert problem.job.tolerance
    relative, absolute = np.array(problem.job.tolerance.of_outputs(len(totals))).T
    return np.maximum(relative * abs(totals), absolute)


@functools.cache
def _rule(count: int) -> tuple[Floats, Floats, Floats]:
    """Return the nodes, the weights, and the matrix from values to the last Chebyshev coefficients."""
    nodes = chebyshev.chebpts2(count)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, count - 1)).astype(float)
    moments = [0.0 if degree % 2 else 2 / (1 - degree**2) for degree in range(count)]
    return nodes, moments @ to_coefficients, to_coefficients[-2 * _LAST_TERMS :].T
