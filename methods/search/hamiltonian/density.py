"""The first output as a density on all of space, with its gradient.

A coordinate is a variable's own value where that ranges over the whole line, and a normal score otherwise.
"""

from typing import NamedTuple

import numpy as np

from integray.methods.domain import Placement
from integray.methods.domain.interval import Interval
from integray.methods.graph import Node
from integray.methods.graph.derivatives import gradient
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import select
from integray.methods.graph.loops import substituted
from integray.methods.graph.points import PointNodes, log_normal_density
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.proposals.transforms.coordinates import LINE, SCORE, Coordinates
from integray.methods.search import derived


class Slopes(NamedTuple):
    """At points that are columns. Where either is not finite, the log density is −∞ and the gradient 0."""

    logs: Floats
    gradients: Floats


def graph_of(problem: Problem) -> Formula | None:
    def record() -> list[Node]:
        graph = problem.domain.names.graph
        point = graph.input(derived.POINT, (problem.dimension,))
        values: dict[Node, Node] = {}
        log_density = graph.constant(0)
        for name, variable in problem.domain.variables.items():
            own = select(point, range(problem.dimension)[problem.domain.rows[name]])
            if not _is_the_line(variable):
                placed = variable.record(PointNodes.of_scores(own), values)
                own, log_density = placed.values, log_density + placed.log_jacobian + log_normal_density(own)
            own = own if variable.size else select(own, 0)
            values[graph.input(name, own.shape)] = own
        log_density = log_density + substituted([derived.log_of_first_output(problem)], values)[0]
        return [log_density, *gradient(log_density, [point])]

    return None if problem.domain.copula else derived.remembered(problem, "on all of space", record)


def slopes_at(problem: Problem, points: Floats) -> Slopes:
    formula = graph_of(problem)
    assert formula and problem.engine
    problem.charge(Counts(derived.COST * points.shape[1]))
    blocks = np.array_split(points, -(-points.shape[1] // problem.block_size), axis=1)
    with np.errstate(all="ignore"):
        parts = [
            problem.engine.rows(formula, {derived.POINT: own}, own.shape[1], is_constantly_used=True) for own in blocks
        ]
        rows = parts[0] if len(parts) == 1 else np.hstack(parts)
        if (is_lost := ~np.isfinite(rows.sum(axis=0))).any():
            rows[0, is_lost], rows[1:, is_lost] = -np.inf, 0.0
    return Slopes(rows[0], rows[1:])


def placed(problem: Problem, points: Floats) -> tuple[Placement, Floats]:
    """Return the variables at these points, and the log density that uniform points of the cube have there."""
    variables = problem.domain.variables.values()
    kinds = np.concatenate([np.full(own.width, LINE if _is_the_line(own) else SCORE) for own in variables])
    on_cube, log_jacobian = Coordinates(kinds).forward(points)
    return problem.domain.place(on_cube), log_jacobian


def _is_the_line(variable: object) -> bool:
    return isinstance(variable, Interval) and bool((variable.infinite_ends == 2).all())
