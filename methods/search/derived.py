"""What a search can learn from the graph, through its coordinates and the variables' maps: gradients and ranges."""

from collections.abc import Callable, Hashable

import numpy as np

from integray.methods.graph import GraphError, Node, apply, walk
from integray.methods.graph.derivatives import gradient
from integray.methods.graph.formula import Formula
from integray.methods.graph.intervals import ranges
from integray.methods.graph.layout import concatenate, select
from integray.methods.graph.loops import substituted
from integray.methods.graph.points import PointNodes
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.problem.ledger import Counts
from integray.methods.proposals.draws import MOST_STEERING_ROWS
from integray.methods.proposals.transforms.coordinate_nodes import points_at
from integray.methods.proposals.transforms.coordinates import Coordinates

COST = 3
"""The evaluations that one gradient counts as. Reverse mode takes about that much work, in any dimension."""
_MOST_EXPONENTS = 16
POINT = "<point>"  # no variable can have this name


def in_coordinates(problem: Problem, coordinates: Coordinates, nodes: list[Node]) -> tuple[Node, list[Node], Node]:
    """Return the input that stands for a point, the nodes as functions of it, and the log Jacobian of the way there."""
    point = problem.domain.names.graph.input(POINT, (problem.dimension,))
    on_cube, log_jacobian = points_at(coordinates, point)
    placed = problem.domain.record(on_cube)
    return point, substituted(nodes, placed.values), log_jacobian + placed.log_jacobian


def log_of_first_output(problem: Problem) -> Node:
    assert problem.formula
    result = problem.formula.results[0]
    exponent = _exponent_of(problem, result)
    return select(concatenate([np.log(abs(result)) if exponent is None else exponent]), 0)


def is_one_exponential(problem: Problem) -> bool:
    """Say whether each of a graph's outputs is a product of exponentials and constants, as a likelihood is."""
    assert problem.formula
    with problem.domain.names.graph.unlimited():
        return all(_exponent_of(problem, result) is not None for result in problem.formula.results)


def _exponent_of(problem: Problem, result: Node) -> Node | None:
    """Return the logarithm of such a product's size, in a form that does not underflow."""
    if problem.job.log_integrand is not None:
        return result
    exponents: dict[Node, Node] = {}
    for node in walk([result]):
        if node.constant is not None or node.is_complex:
            continue
        step, parts = node.op.name, node.inputs
        if step == "exp":
            exponents[node] = parts[0]
        elif step in ("multiply", "divide") and all(own in exponents or own.constant is not None for own in parts):
            first, second = (exponents[own] if own in exponents else np.log(abs(own)) for own in parts)
            exponents[node] = first + second if step == "multiply" else first - second
        elif step == "prod" and not node.shape and parts[0] in exponents:
            exponents[node] = reduce("sum", exponents[parts[0]])
    return exponents.get(result)


def of_log_density(problem: Problem, coordinates: Coordinates, summand: int | None = None) -> Formula | None:
    """Return the log density of the first output or of one summand, and then its gradient. None if there is none."""

    def record() -> list[Node]:
        summands = problem.parts.logs_and_margins if summand is not None else None
        logarithm = summands.results[2 * summand] if summands and summand is not None else log_of_first_output(problem)
        point, (moved,), log_jacobian = in_coordinates(problem, coordinates, [logarithm])
        return [moved + log_jacobian, *gradient(moved + log_jacobian, [point])]

    return remembered(problem, (coordinates.kinds.tobytes(), summand), record)


def of_margins(problem: Problem, coordinates: Coordinates) -> Formula | None:
    """Return each of an event's margins followed by its gradient."""

    def record() -> list[Node]:
        assert problem.formula
        point, margins, _ = in_coordinates(problem, coordinates, problem.formula.results[1:])
        return [own for margin in margins for own in (margin, *gradient(margin, [point]))]

    return remembered(problem, (coordinates.kinds.tobytes(), "margins"), record)


def of_heights(problem: Problem) -> Formula | None:
    """Return each output's log size and the intervals' log Jacobian, as functions of the normal scores.

    A last row adds up the exponents within them. They still have a slope where their own bound is level or infinite.
    Of more outputs than steer the proposals, only the first is given.
    """

    def record() -> list[Node]:
        assert problem.searched
        outputs = concatenate(problem.searched.results)
        point = problem.domain.names.graph.input(POINT, (problem.dimension,))
        placed = problem.domain.record(PointNodes.of_scores(point))
        rows = outputs if outputs.size * (1 + outputs.is_complex) <= MOST_STEERING_ROWS else select(outputs, 0)
        logs = np.log(abs(rows)) if problem.job.log_integrand is None else _real(rows)
        exponents = [node.inputs[0] for node in walk([logs]) if node.op.name == "exp" and node.constant is None]
        guide = reduce("sum", concatenate([point.graph.constant(0), *map(_real, exponents[:_MOST_EXPONENTS])]))
        logs, guide = substituted([logs, guide], placed.values)
        return [logs, placed.log_jacobian, guide]

    return remembered(problem, "heights", record, for_slopes=False)


def _real(node: Node) -> Node:
    return apply("real", node) if node.is_complex else node


def enclose(problem: Problem, boxes: Floats) -> Floats:
    """Return the least and then the greatest of `of_heights`, in boxes given as lower ends over upper ends."""
    formula = of_heights(problem)
    assert formula
    problem.charge(Counts(2 * boxes.shape[1]))
    lows, highs = np.vsplit(boxes, 2)
    return np.vstack(ranges(formula, {POINT: lows}, {POINT: highs}))


def evaluate(problem: Problem, formula: Formula, points: Floats) -> Floats:
    assert problem.engine
    count = points.shape[1]
    problem.charge(Counts(cost_of(formula) * count))
    with np.errstate(all="ignore"):
        return problem.engine.rows(formula, {POINT: points}, count).copy()


def cost_of(formula: Formula) -> int:
    return COST * len(formula.results) // 2


def remembered(
    problem: Problem,
    key: Hashable,
    record: Callable[[], list[Node]],
    needs_formula: bool = True,
    for_slopes: bool = True,
) -> Formula | None:
    """Record a graph once for the problem. Return None if some step or variable has no rule for it."""
    # A discrete variable is flat between its atoms, and only differences can see across them.
    is_complex = problem.formula and problem.formula.is_complex
    if (needs_formula and not problem.formula) or (for_slopes and (problem.domain.has_discrete or is_complex)):
        return None
    if key not in problem.derived:
        try:
            with problem.domain.names.graph.unlimited():
                problem.derived[key] = Formula(record())
        except GraphError:
            problem.derived[key] = None
    return problem.derived[key]
