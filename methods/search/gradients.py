"""Exact gradients of what a search reads, through the coordinates, the variables' maps and the integrand."""

from collections.abc import Callable, Hashable

import numpy as np

from integray.methods.graph import GraphError, Node
from integray.methods.graph.derivatives import gradient
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import concatenate, select
from integray.methods.graph.loops import substituted
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.proposals.transforms.coordinate_nodes import points_at
from integray.methods.proposals.transforms.coordinates import Coordinates

COST = 3
"""The evaluations that one gradient counts as. Reverse mode takes about that much work, in any dimension."""
POINT = "<point>"  # no variable can have this name


def in_coordinates(problem: Problem, coordinates: Coordinates, nodes: list[Node]) -> tuple[Node, list[Node], Node]:
    """Return the input that stands for a point, the nodes as functions of it, and the log Jacobian of the way there."""
    point = problem.domain.names.graph.input(POINT, (problem.dimension,))
    on_cube, log_jacobian = points_at(coordinates, point)
    placed = problem.domain.record(on_cube)
    return point, substituted(nodes, placed.values), log_jacobian + placed.log_jacobian


def log_of_first_output(problem: Problem) -> Node:
    assert problem.formula
    first = select(concatenate(problem.formula.results[:1]), 0)
    return np.log(abs(first)) if problem.job.log_integrand is None else first


def of_log_density(problem: Problem, coordinates: Coordinates, piece: int | None = None) -> Formula | None:
    """Return the log density of the first output or of one piece, and then its gradient. None if there is none."""

    def record() -> list[Node]:
        pieces = problem.parts.logs_and_margins if piece is not None else None
        logarithm = pieces.results[2 * piece] if pieces and piece is not None else log_of_first_output(problem)
        point, (moved,), log_jacobian = in_coordinates(problem, coordinates, [logarithm])
        return [moved + log_jacobian, *gradient(moved + log_jacobian, [point])]

    return _derived(problem, (coordinates.kinds.tobytes(), piece), record)


def of_margins(problem: Problem, coordinates: Coordinates) -> Formula | None:
    """Return each of an event's margins followed by its gradient."""

    def record() -> list[Node]:
        assert problem.formula
        point, margins, _ = in_coordinates(problem, coordinates, problem.formula.results[1:])
        return [own for margin in margins for own in (margin, *gradient(margin, [point]))]

    return _derived(problem, (coordinates.kinds.tobytes(), "margins"), record)


def evaluate(problem: Problem, formula: Formula, points: Floats) -> Floats:
    assert problem.engine
    count = points.shape[1]
    problem.charge(Counts(cost_of(formula) * count))
    with np.errstate(all="ignore"):
        return problem.engine.rows(formula, {POINT: points}, count).copy()


def cost_of(formula: Formula) -> int:
    return COST * len(formula.results) // 2


def _derived(problem: Problem, key: Hashable, record: Callable[[], list[Node]]) -> Formula | None:
    # A discrete variable is flat between its atoms, and only differences can see across them.
    if (
        not problem.formula
        or problem.formula.is_complex
        or any(v.is_discrete for v in problem.domain.variables.values())
    ):
        return None
    if key not in problem.derived:
        try:
            with problem.domain.names.graph.unlimited():
                problem.derived[key] = Formula(record())
        except GraphError:
            problem.derived[key] = None
    return problem.derived[key]
