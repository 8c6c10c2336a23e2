"""The nominal distribution along other axes, so that the best coordinates of a point set get those that matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.methods.graph.layout import select
from integray.methods.graph.points import PointNodes
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem.source import Recorded
from integray.methods.proposals.proposal import Drawn, Proposal
from integray.methods.proposals.transforms.transform import Rotation


@dataclass(frozen=True)
class Rotated(Proposal):
    """Along the first of its axes, the normal may be moved and widened."""

    rotation: Rotation
    shift: float = 0.0
    scale: float = 1.0

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        inputs = normal.quantile(uniforms)
        if self.shift == 0 and self.scale == 1:
            return Drawn(ScorePoints(self.rotation.forward(inputs)[0]), 0.0)
        inputs[0] = self.shift + self.scale * inputs[0]
        return Drawn(ScorePoints(self.rotation.forward(inputs)[0]), -self.log_density_along(inputs[0]))

    def record(self, points: PointNodes, part: int, shares: Floats) -> Recorded:
        if self.shift == 0 and self.scale == 1:
            return Recorded(PointNodes.of_scores(self.rotation.record(points.scores)[0]))
        is_first = np.arange(points.scores.size) == 0
        inputs = points.scores * np.where(is_first, self.scale, 1.0) + self.shift * is_first
        return Recorded(
            PointNodes.of_scores(self.rotation.record(inputs)[0]), -self.log_density_along(select(inputs, 0))
        )

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        return self.log_density_along(self.rotation.axes[:, 0] @ scores)

    def log_density_along(self, first: Any) -> Any:
        """Return the log density on the cube, which depends only on the first of the new coordinates."""
        return (np.square(first) - np.square((first - self.shift) / self.scale)) / 2 - np.log(self.scale)
