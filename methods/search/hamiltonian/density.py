"""The first output as a density on all of space, with its gradient.

A coordinate is a variable's own value where that ranges over the whole line, the score of a normal variable, and
otherwise the logit of its place in the cube. Near 0 that is the logarithm of a scale, in which funnels are simplest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from integray.methods.domain.argument import Scope
from integray.methods.domain.interval import Interval
from integray.methods.domain.variable import Variable
from integray.methods.graph import Node
from integray.methods.graph.derivatives import gradient
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import concatenate, select
from integray.methods.graph.loops import substituted
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.problem.python import PythonIntegrand
from integray.methods.proposals.transforms.coordinate_nodes import points_at
from integray.methods.proposals.transforms.coordinates import LINE, LOG_HALF_LINE, SCORE, Coordinates, is_normal
from integray.methods.search import derived

_SLOPES = "<slopes>"


class Slopes(NamedTuple):
    """At points that are columns. Where either is not finite, the log density is −∞ and the gradient 0."""

    logs: Floats
    gradients: Floats


def has_gradients(problem: Problem) -> bool:
    return _graph_of(problem) is not None


def slopes_at(problem: Problem, points: Floats) -> Slopes:
    problem.charge(Counts(derived.COST * points.shape[1]))
    blocks = np.array_split(points, -(-points.shape[1] // problem.block_size), axis=1)
    with np.errstate(all="ignore"):
        parts = [_rows(problem, own) for own in blocks]
        rows = parts[0] if len(parts) == 1 else np.hstack(parts)
        if (is_lost := ~np.isfinite(rows.sum(axis=0))).any():
            rows[0, is_lost], rows[1:, is_lost] = -np.inf, 0.0
    return Slopes(rows[0], rows[1:])


def _rows(problem: Problem, points: Floats) -> Floats:
    formula, count = _graph_of(problem), points.shape[1]
    assert formula
    if problem.engine:
        return problem.engine.rows(formula, {derived.POINT: points}, count, is_constantly_used=True).copy()
    gradients = _own_gradients(problem)
    assert gradients
    on_cube, log_jacobian = coordinates_of(problem).forward(points)
    values = problem.domain.place(on_cube).values
    found = gradients(values, count)
    if problem.job.log_integrand is None:
        found = np.vstack([np.log(abs(found[0])), found[1:] / found[0]])
    rows = formula.rows({derived.POINT: points, _SLOPES: found[1:]}, count).copy()
    rows[0] += np.where(log_jacobian > -np.inf, found[0], -np.inf)
    return rows


def _own_gradients(problem: Problem) -> Callable[[Scope, int], Floats] | None:
    return problem.integrand.gradients if isinstance(problem.integrand, PythonIntegrand) else None


def _graph_of(problem: Problem) -> Formula | None:
    """For a black box the graph leaves out the function's value, and takes its slopes as an input."""

    def record() -> list[Node]:
        graph = problem.domain.names.graph
        point = graph.input(derived.POINT, (problem.dimension,))
        values: dict[Node, Node] = {}
        log_density = graph.constant(0)
        for name, variable in problem.domain.variables.items():
            own = select(point, range(problem.dimension)[problem.domain.rows[name]])
            if (kind := _kind_of(variable)) != LINE:
                on_cube, log_jacobian = points_at(Coordinates(np.full(variable.width, kind)), own)
                placed = variable.record(on_cube, values)
                own, log_density = placed.values, log_density + placed.log_jacobian + log_jacobian
            own = own if variable.size else select(own, 0)
            values[graph.input(name, own.shape)] = own
        if not problem.formula:
            entries = concatenate(list(values.values()))
            tangent = reduce("sum", entries * graph.input(_SLOPES, entries.shape))
            return [log_density, *gradient(log_density + tangent, [point])]
        log_density = log_density + substituted([derived.log_of_first_output(problem)], values)[0]
        return [log_density, *gradient(log_density, [point])]

    if problem.domain.copula:
        return None
    return derived.remembered(problem, "on all of space", record, needs_formula=not _own_gradients(problem))


def coordinates_of(problem: Problem) -> Coordinates:
    return Coordinates(np.concatenate([np.full(own.width, _kind_of(own)) for own in problem.domain.variables.values()]))


def _kind_of(variable: Variable) -> int:
    if isinstance(variable, Interval) and (variable.infinite_ends == 2).all():
        return LINE
    return SCORE if is_normal(variable) else LOG_HALF_LINE
