"""A sweep of uniform points, to find narrow peaks in the tails of known ones.

A narrow peak beside a broad one holds almost none of any sample's weight. But its foothills stand far
above the broad one's tail, and are many times larger than the region that holds its mass.
"""

import math
from dataclasses import dataclass

import numpy as np

from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Floats, highest
from integray.methods.numerics.points import UniformPoints
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import blend, steering_logs
from integray.methods.proposals.gaussian_mixture import GaussianMixture

_HIGH_SHARE = 1 / 6
_SURPRISING_SHARE = 1 / 150
_MOST_SURPRISES = 4096


@dataclass(frozen=True)
class Surprises:
    """The points that stand highest above a model, highest first."""

    scores: Floats
    excess: Floats
    capacity: int

    @classmethod
    def of(cls, scores: Floats, excess: Floats, capacity: int) -> "Surprises":
        best = highest(excess, capacity)
        return cls(scores[:, best], excess[best], capacity)

    def merge(self, other: "Surprises") -> "Surprises":
        return Surprises.of(np.hstack([self.scores, other.scores]), np.r_[self.excess, other.excess], self.capacity)


@dataclass(frozen=True)
class Sweep:
    size: int
    model: GaussianMixture
    """What it expects to see."""
    log_scales: Floats

    def stage(self, problem: Problem) -> Stage:
        return Stage(self.size, problem.batch_size(self.size), weight=0.0)

    def sample(self, problem: Problem, batch: Batch) -> Surprises:
        return merge_all(self._block(problem, batch.stage_seed, *ends) for ends in batch.blocks(problem.block_size))

    def _block(self, problem: Problem, seed: int, start: int, stop: int) -> Surprises:
        uniforms = SobolPoints().uniforms(problem.dimension, seed, np.array([[0, start, stop]]), np.array([self.size]))
        logs = blend(steering_logs(problem, problem.evaluate(UniformPoints(uniforms), probe=True)), self.log_scales)
        if len(self.log_scales) == 1:
            logs = logs - self.log_scales[0]
        count = math.ceil(_HIGH_SHARE * len(logs))
        high = np.argpartition(-logs, count - 1)[:count]
        high = high[logs[high] > -np.inf]
        capacity = min(int(_SURPRISING_SHARE * self.size), _MOST_SURPRISES)
        if not high.size:
            return Surprises(np.empty((problem.dimension, 0)), np.empty(0), capacity)
        points = UniformPoints(uniforms.take(high, axis=1))
        values, log_jacobian = self.model.coordinates.inverse(points)
        expected = self.model.log_model(values)
        # The model's own error grows with the depth, so the excess is measured against that.
        top = max(np.log(self.model.masses) - [gaussian.log_normaliser for gaussian in self.model.gaussians])
        depth = np.maximum(top - expected, 0) + problem.dimension
        return Surprises.of(points.scores(), (logs[high] + log_jacobian - expected) / depth, capacity)
