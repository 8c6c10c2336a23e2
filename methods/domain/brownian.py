"""The increments of Brownian paths, as an orthogonal matrix times normal scores.

The matrix gives the path's coarse shape to the first coordinates, in which point sets are best. Its columns are the
path's principal components, or for a long path the Brownian bridge's, which are sparse (Acworth, Broadie and Glasserman
1998). Several paths take turns, so that each has its share of the first coordinates.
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
from integray.methods.domain.variable import NEAR_EDGE, Placed, PlacedNodes, Variable
from integray.methods.formula import Names
from integray.methods.graph import GraphError, Node
from integray.methods.graph.layout import reshape
from integray.methods.graph.matrices import matrix_product
from integray.methods.graph.points import PointNodes
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import Points

_MOST_DENSE_STEPS = 512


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
        self.size = self._steps * (spec.size or 1)
        self.layout = (self._steps, spec.size) if spec.size else None

    @functools.cached_property
    def _basis(self) -> Any:
        return principal_components(self._steps) if self._steps <= _MOST_DENSE_STEPS else bridge(self._steps)

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        scores = points.scores(rows)
        return Placed(self._deviation * (self._basis @ scores.reshape(self._steps, -1)).reshape(scores.shape))

    def coarsened(self, scores: Floats, coarse: "Brownian") -> Floats:
        """Return the scores at which a variable of fewer steps, each a whole number of these, has the same path."""
        increments = self._basis @ scores.reshape(self._steps, -1)
        sums = increments.reshape(coarse._steps, -1, increments.shape[1]).sum(axis=1)
        return (coarse._basis.T @ sums * math.sqrt(coarse._steps / self._steps)).reshape(coarse.width, -1)

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        if self._steps > _MOST_DENSE_STEPS:
            raise GraphError("a long Brownian path has no graph.")
        factor = points.lower.graph.constant(self._deviation * self._basis)
        scores = reshape(points.scores, *(self.layout or (self._steps,)))
        return PlacedNodes(reshape(matrix_product(factor, scores), self.width))

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        scores = self._basis.T @ values.reshape(self._steps, -1) / self._deviation
        return normal.tails(scores.reshape(values.shape))

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        return normal.log_density(values / self._deviation) - self.width * math.log(self._deviation)

    def extremes(self, values: Floats, scope: Scope) -> tuple[Bools, Bools]:
        return np.zeros(values.shape, bool), np.minimum(*self.locate(values, scope)) < NEAR_EDGE


def _positive_number(value: Any, names: Names, pointer: str) -> float:
    given = Argument(value, names, pointer)
    if given.constant is None or given.shape or not 0 < given.constant.item() < np.inf:
        raise given.error("Give one positive number, or a formula of the parameters.")
    return given.constant.item()
