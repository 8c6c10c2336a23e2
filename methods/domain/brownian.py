"""The increments of Brownian paths, as an orthogonal matrix times normal scores.

The matrix gives the path's coarse shape to the first coordinates, in which point sets are best. Its columns are the
principal components over a few long spans, and then the Brownian bridge's, which halve those and cost next to nothing
(Acworth, Broadie and Glasserman 1998). Several paths take turns, so that each has early coordinates.
"""

import collections
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy  # it loads `sparse` at first use

from integray.api_schemas import variables as schema
from integray.methods.domain.argument import Argument, Scope
from integray.methods.domain.variable import Placed, PlacedNodes, Variable
from integray.methods.formula import Names
from integray.methods.graph import GraphError, Node
from integray.methods.graph.layout import gather, reshape, select
from integray.methods.graph.matrices import matrix_product
from integray.methods.graph.points import PointNodes
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import Points

_AMPLE_SPANS = 64
_MOST_DENSE_SPANS = 512


def principal_components(steps: int) -> Floats:
    """Return the increments of each eigenvector of the path's covariance, the largest first, with length 1."""
    odd = 2 * np.arange(steps) + 1
    return np.cos(np.outer(odd, odd) * (np.pi / (4 * steps + 2))) * (2 / math.sqrt(2 * steps + 1))


def bridge(steps: int) -> Any:
    """Return the increments that set the end point, then the midpoint, then the quarters and so on, with length 1."""
    rows, heights = [np.arange(steps)], [np.full(steps, steps**-0.5)]
    spans = collections.deque([(0, steps)] * (steps > 1))
    while spans:
        start, stop = spans.popleft()
        middle = (start + stop) // 2
        before, after = middle - start, stop - middle
        rows.append(np.arange(start, stop))
        heights.append(np.repeat([after, -before], [before, after]) / math.sqrt(before * after * (before + after)))
        spans += [span for span in ((start, middle), (middle, stop)) if span[1] - span[0] > 1]
    columns = np.repeat(np.arange(steps), [len(own) for own in rows])
    return scipy.sparse.csr_array((np.concatenate(heights), (np.concatenate(rows), columns)))


class Brownian(Variable):
    """Its values are held row by row, as a vector: formulas and functions see them in their `layout`."""

    uses_scores = True

    def __init__(self, spec: schema.Process, names: Names, pointer: str) -> None:
        time, steps = (_positive_number(getattr(spec, name), names, f"{pointer}/{name}") for name in ("time", "steps"))
        if abs(steps - round(steps)) > 1e-9 * steps:
            raise Argument(steps, names, f"{pointer}/steps").error(f"Give a whole number of steps, not {steps:g}.")
        self._steps = round(steps)
        self._deviation = math.sqrt(time / self._steps)
        self._spans = self._steps
        while self._spans > _AMPLE_SPANS and self._spans % 2 == 0:
            self._spans //= 2
        self.size = self._steps * (spec.size or 1)
        self.layout = (self._steps, spec.size) if spec.size else None

    @functools.cached_property
    def _basis(self) -> Any:
        return principal_components(self._spans) if self._spans <= _MOST_DENSE_SPANS else bridge(self._spans)

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        scores = points.scores(rows)
        return Placed(self._increments(scores, self._deviation).reshape(scores.shape))

    def coarsened(self, scores: Floats, coarse: "Brownian") -> Floats:
        """Return the scores at which a variable of fewer steps, each a whole number of these, has the same path."""
        if coarse._spans == self._spans:
            return scores[: coarse.width]
        increments = self._increments(scores, math.sqrt(coarse._steps / self._steps))
        sums = increments.reshape(coarse._steps, -1, increments.shape[1]).sum(axis=1)
        return coarse._scores(sums).reshape(coarse.width, -1)

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        if self._spans > _MOST_DENSE_SPANS:
            raise GraphError("a long Brownian path has no graph.")
        graph, paths = points.lower.graph, self.width // self._steps
        scale = self._deviation * math.sqrt(self._spans / self._steps)
        leading = reshape(select(points.scores, range(self._spans * paths)), self._spans, paths)
        increments = reshape(matrix_product(graph.constant(scale * self._basis), leading), self._spans * paths)
        while (count := increments.size) < self.width:
            steps, path = np.divmod(np.arange(2 * count), paths)
            parents = graph.constant(steps // 2 * paths + path)
            signs = graph.constant(self._deviation * math.sqrt(count / self.width) * (1 - 2 * (steps % 2)))
            details = select(points.scores, range(count, 2 * count))
            increments = gather(increments, parents) + signs * gather(details, parents)
        return PlacedNodes(increments)

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        return normal.tails(self._scores(values.reshape(self._steps, -1) / self._deviation).reshape(values.shape))

    def _increments(self, scores: Floats, deviation: float) -> Floats:
        """Return them as (steps, paths × points). Each stage holds the mean increment of each of its spans."""
        scores = scores.reshape(self._steps, -1)
        means = self._basis @ scores[: self._spans] * (deviation * math.sqrt(self._spans / self._steps))
        while (count := len(means)) < self._steps:
            details = scores[count : 2 * count] * (deviation * math.sqrt(count / self._steps))
            halves = np.empty((count, 2, means.shape[1]))
            np.add(means, details, out=halves[:, 0])
            np.subtract(means, details, out=halves[:, 1])
            means = halves.reshape(2 * count, -1)
        return means

    def _scores(self, increments: Floats) -> Floats:
        """Undo `_increments`, for a deviation of 1."""
        details = []
        while len(increments) > self._spans:
            details.append((increments[::2] - increments[1::2]) / math.sqrt(2))
            increments = (increments[::2] + increments[1::2]) / math.sqrt(2)
        return np.vstack([self._basis.T @ increments, *details[::-1]])

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        return normal.log_density(values / self._deviation) - self.width * math.log(self._deviation)


def _positive_number(value: Any, names: Names, pointer: str) -> float:
    given = Argument(value, names, pointer)
    if given.constant is None or given.shape or not 0 < given.constant.item() < np.inf:
        raise given.error("Give one positive number, or a formula of the parameters.")
    return given.constant.item()
