"""The mean of R independently randomised copies of a point set, with a Student-t interval.

    estimate = (1/R) Σᵣ Îᵣ        variance = Σᵣ (Îᵣ − estimate)² / (R (R − 1))

Îᵣ is the mean of f over copy r. Each point of a copy is uniform, so each Îᵣ is unbiased.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.algorithms.shared.single_stage import SingleStage
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.tallies import GroupSums, merge_all
from integray.methods.method import Batch, Options, Stage
from integray.methods.numerics.scaled import Values
from integray.methods.point_sets.dither import dither, normalised, with_weights
from integray.methods.point_sets.point_set import PointSet, is_folded, periodised, stretches_of
from integray.methods.problem import Problem

_MOST_GROUPS = 4096
_POOLED_GROUPS = 256


@dataclass(frozen=True)
class Copies:
    point_set: PointSet
    set_size: int
    groups: int
    copies_a_group: int = 1
    """More than 1 only where there are too many copies to keep a sum for each."""
    dithered: bool = False
    """Whether each copy is bent by `dither`."""

    @classmethod
    def of(cls, point_set: PointSet, set_size: int, count: int, dithered: bool = False) -> "Copies":
        if count <= _MOST_GROUPS:
            return cls(point_set, set_size, count, 1, dithered)
        copies_a_group = count // _POOLED_GROUPS
        return cls(point_set, set_size, count // copies_a_group, copies_a_group, dithered)

    @property
    def count(self) -> int:
        return self.groups * self.copies_a_group

    @property
    def points(self) -> int:
        return self.count * self.set_size

    def evaluate(self, problem: Problem, seed: int, start: int, stop: int) -> tuple[GroupSums, Values]:
        """Return the sums and the values of points `start` to `stop` of the copies laid end to end."""
        stretches = stretches_of(np.array([self.set_size]), start, stop)
        uniforms = self.point_set.uniforms(problem.dimension, seed, stretches, np.full(len(stretches), self.set_size))
        runs = stretches[:, 0] // self.copies_a_group, stretches[:, 2] - stretches[:, 1]
        slopes = dither(uniforms, seed, stretches, self.set_size) if self.dithered else None
        values = problem.evaluate(*periodised(self.point_set, uniforms), sets=runs, slopes=slopes)
        sums = GroupSums.of(values, self.groups, *runs)
        return (sums if slopes is None else with_weights(sums, slopes, *runs)), values

    def tally(self, problem: Problem, batch: Batch) -> GroupSums:
        blocks = batch.blocks(problem.block_size)
        return merge_all(self.evaluate(problem, batch.stage_seed, *ends)[0] for ends in blocks)

    def estimate(self, sums: GroupSums) -> Estimate:
        if self.dithered:
            sums = normalised(sums, self.points)
        return replace(sums.estimate(self.copies_a_group * self.set_size), is_folded=is_folded(self.point_set))


class Replicated(SingleStage[Options, GroupSums]):
    @abstractmethod
    def copies(self, budget: int) -> Copies: ...

    def stage(self, budget: int) -> Stage:
        return Stage.of(self.problem, self.copies(budget).points)

    def tally(self, budget: int, batch: Batch) -> GroupSums:
        return self.copies(budget).tally(self.problem, batch)

    def estimate(self, budget: int, tally: GroupSums) -> Estimate:
        return self.copies(budget).estimate(tally)
