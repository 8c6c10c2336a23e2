"""The interface of a distribution to sample from, and the simplest ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from integray.methods.graph import GraphError
from integray.methods.graph.points import PointNodes, log_normal_density
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points, ScorePoints, UniformPoints
from integray.methods.problem.source import Recorded
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.transforms.transform import Recordable

_WEIGHT_ROUNDING = 2e-12


class Drawn(NamedTuple):
    points: Points
    log_weight: Floats | float
    """Minus the log density with respect to the uniform measure on the unit cube."""
    controls: Floats | None = None
    """Other densities over the sampling density, one a row. Each row has mean 1."""


class Proposal(ABC):
    """A density q on the unit cube. The mean of f/q at points drawn from it estimates the integral of f.

    It may be made of parts, each of which gets point sets of its own. Subclasses are frozen dataclasses.
    """

    @property
    def is_smooth(self) -> bool:
        """Whether its weighted values can be smooth functions of the uniform points, as a lattice needs."""
        return True

    @property
    def is_weighted(self) -> bool:
        """Whether it moves the points. It then goes by normal scores, which are singular at the cube's faces."""
        return True

    def active_axes(self, dimension: int) -> int:
        """Return how many of the leading uniform coordinates the weighted values depend on."""
        return dimension

    @property
    def rounding(self) -> float:
        """The relative error of its weights. Most end a long chain of logarithms, inverses and polynomials."""
        return _WEIGHT_ROUNDING

    def wanted_shares(self) -> Floats:
        """Return the share of the points that each part should get."""
        return np.ones(1)

    @abstractmethod
    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        """Turn uniform points into draws: the first `counts[0]` from part 0, and so on.

        `shares` are the parts' true shares of the whole sample.
        """

    def record(self, points: PointNodes, part: int, shares: Floats) -> Recorded:
        """Give `draw` from one part as a graph, so that a kernel can make the points."""
        raise GraphError("this proposal has no graph.")

    @abstractmethod
    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        """Return the log density with respect to the uniform measure on the unit cube, at these normal scores."""

    def refitted(self, draws: Draws, log_masses: Floats) -> "Proposal | None":
        """Return a better proposal, given its own draws and the integrand's mass at each; None if it cannot learn."""
        return None


@dataclass(frozen=True)
class Uniform(Proposal):
    """The nominal distribution."""

    @property
    def is_weighted(self) -> bool:
        return False

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        return Drawn(UniformPoints(uniforms), 0.0)

    def record(self, points: PointNodes, part: int, shares: Floats) -> Recorded:
        return Recorded(points)

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        return np.zeros(scores.shape[1])


class TransformedNormal(Proposal):
    """Normal scores that are the image of a standard normal vector under a transform."""

    @property
    @abstractmethod
    def transform(self) -> Recordable: ...

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        inputs = normal.quantile(uniforms)
        scores, log_jacobian = self.transform.forward(inputs)
        return Drawn(ScorePoints(scores), normal.log_density(scores) - normal.log_density(inputs) + log_jacobian)

    def record(self, points: PointNodes, part: int, shares: Floats) -> Recorded:
        scores, log_jacobian = self.transform.record(points.scores)
        log_weight = log_normal_density(scores) - log_normal_density(points.scores) + log_jacobian
        return Recorded(PointNodes.of_scores(scores), log_weight)

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        inputs, log_jacobian = self.transform.inverse(scores)
        return normal.log_density(inputs) - normal.log_density(scores) - log_jacobian
