"""Points of the unit cube as nodes, in the forms that `numerics.points` has for arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from integray.methods.graph.layout import concatenate, gather, select
from integray.methods.graph.node import Node, apply
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Ints
from integray.methods.numerics.normal import LOG_ROOT_TWO_PI


class PointNodes(NamedTuple):
    """Vectors of u, 1 − u and Φ⁻¹(u). A form that nothing reads costs nothing."""

    lower: Node
    upper: Node
    scores: Node

    @classmethod
    def of_tails(cls, lower: Node, upper: Node | None = None) -> "PointNodes":
        upper = 1 - lower if upper is None else upper
        return cls(lower, upper, apply("normal_score", lower, upper))

    @classmethod
    def of_scores(cls, scores: Node) -> "PointNodes":
        return cls(apply("normal_tail", scores), apply("normal_tail", -scores), scores)

    def take(self, rows: range | Ints) -> "PointNodes":
        """Each form is worked out again from the chosen rows, and so for no others."""
        if self.scores.op.name != "normal_score" or self.scores.inputs != self[:2]:
            if self.lower.op.name == "normal_tail":
                return PointNodes.of_scores(rows_of(self.scores, rows))
            return PointNodes(*(rows_of(form, rows) for form in self))
        if self.upper is 1 - self.lower:
            return PointNodes.of_tails(rows_of(self.lower, rows))
        return PointNodes.of_tails(rows_of(self.lower, rows), rows_of(self.upper, rows))


def log_normal_density(scores: Node) -> Node:
    return -0.5 * reduce("sum", np.square(scores)) - scores.size * LOG_ROOT_TWO_PI


def rows_of(vector: Node, rows: range | Ints) -> Node:
    if not vector.shape:
        return vector
    if isinstance(rows, range) or (np.diff(rows) == 1).all():
        return select(vector, range(int(rows[0]), int(rows[-1]) + 1))
    return gather(vector, vector.graph.constant(rows))


def in_order(parts: Sequence[Node], rows: Sequence[Ints]) -> Node:
    """Undo `rows_of`, for parts that hold every row once between them."""
    return rows_of(concatenate(parts), np.argsort(np.concatenate(rows)))
