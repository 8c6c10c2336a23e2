"""`Coordinates` as graphs, for kernels and for derivatives."""

import numpy as np

from integray.methods.domain.interval import line_log_jacobian, line_value
from integray.methods.graph import Node, apply
from integray.methods.graph.elementwise import maximum, minimum, replaced
from integray.methods.graph.points import PointNodes, in_order, log_normal_density, rows_of
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Ints
from integray.methods.proposals.transforms import coordinates as kinds
from integray.methods.proposals.transforms.coordinates import FARTHEST_VALUE, LEAST_TAIL, STAND_IN, Coordinates


def coordinates_of(coordinates: Coordinates, points: PointNodes) -> Node:
    """Do as `Coordinates.of` does."""
    groups = _groups(coordinates)
    return in_order([_of_kind(kind, points.take(rows)) for kind, rows in groups.items()], list(groups.values()))


def points_at(coordinates: Coordinates, values: Node) -> tuple[PointNodes, Node]:
    """Do as `Coordinates.forward` does."""
    if coordinates.are_scores:
        return PointNodes.of_scores(values), log_normal_density(values)
    groups = _groups(coordinates)
    lowers, uppers, logs = zip(*(_tails(kind, rows_of(values, rows)) for kind, rows in groups.items()), strict=True)
    lower, upper = (in_order(tails, list(groups.values())) for tails in (lowers, uppers))
    outside = ~reduce("all", (lower > 0) & (upper > 0))
    points = PointNodes.of_tails(replaced(lower, outside, STAND_IN), replaced(upper, outside, 1 - STAND_IN))
    return points, replaced(sum(logs[1:], logs[0]), outside, -np.inf)


def _groups(coordinates: Coordinates) -> dict[int, Ints]:
    return {kind: np.flatnonzero(coordinates.kinds == kind) for kind in np.unique(coordinates.kinds).tolist()}


def _of_kind(kind: int, points: PointNodes) -> Node:
    lower, upper = maximum(points.lower, LEAST_TAIL), maximum(points.upper, LEAST_TAIL)
    if kind == kinds.SCORE:
        return points.scores
    if kind == kinds.SEGMENT:
        return lower
    if kind == kinds.LINE:
        return line_value(lower, upper)
    return lower / upper if kind == kinds.HALF_LINE else np.log(lower / upper)


def _tails(kind: int, values: Node) -> tuple[Node, Node, Node]:
    if kind == kinds.SCORE:
        return *PointNodes.of_scores(values)[:2], log_normal_density(values)
    if kind == kinds.SEGMENT:
        return values, 1 - values, values.graph.constant(0)
    if kind == kinds.HALF_LINE:
        upper = 1 / (1 + abs(values))
        return values * upper, upper, 2 * reduce("sum", np.log(upper))
    if kind == kinds.LOG_HALF_LINE:
        logs = minimum(maximum(values, -700), 340)
        lower, upper = apply("expit", logs), apply("expit", -logs)
        return lower, upper, reduce("sum", np.log(lower * upper))
    within = 1.5 * minimum(maximum(values, -FARTHEST_VALUE), FARTHEST_VALUE)
    is_below = within < 0
    size = replaced(within, is_below, -within)  # `abs` would have no slope at 0
    tail = 1 / (1 + size + np.sqrt(1 + size * size))
    lower, upper = replaced(1 - tail, is_below, tail), replaced(tail, is_below, 1 - tail)
    return lower, upper, -reduce("sum", line_log_jacobian(lower, upper))
