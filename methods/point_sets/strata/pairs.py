"""Sampling strata in pairs of independent draws. A draw is a point, or the mean of a cluster of points."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from integray.methods.diagnostics.floors import at_least
from integray.methods.diagnostics.steps import Jumps
from integray.methods.estimation.estimate import Estimate, Floor
from integray.methods.estimation.pairs import PairSums
from integray.methods.estimation.tallies import Fieldwise, merge_all
from integray.methods.method import Batch, Stage
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.scaled import Values
from integray.methods.point_sets.strata.allocation import owners
from integray.methods.point_sets.strata.boxes import Boxes
from integray.methods.problem import Problem
from integray.methods.problem.source import Sets


def draws_of(values: Values, cluster: int) -> Floats:
    """Return the draws as (rows, 2, pairs), given values that are laid out as (rows, cluster, 2, pairs)."""
    return values.rows.reshape(len(values.rows), cluster, 2, -1).mean(axis=1)


def clusters_of(first_pair: int, pairs: int, cluster: int) -> Sets:
    """Return which independent draw each point belongs to, for points in the layout of `draws_of`."""
    draws = np.tile(2 * first_pair + np.arange(2 * pairs), cluster)
    return draws, np.ones(len(draws), np.int64)


class Line(NamedTuple):
    """Pairs that follow one another through neighbouring strata."""

    weights: Floats
    """One a pair. They are already in the values."""
    members: Bools | slice = slice(None)
    unbroken: Bools | bool = True
    """For each member, whether the members before and after it are both its neighbours."""


@dataclass(frozen=True)
class StratifiedSums(Fieldwise):
    sums: PairSums
    jumps: Jumps | None

    @classmethod
    def of(cls, values: Values, cluster: int = 1, line: Line | None = None) -> "StratifiedSums":
        draws = draws_of(values, cluster)
        sums = PairSums.of(draws.sum(axis=(1, 2)), draws[:, 0] - draws[:, 1], values.exponent)
        if line is None:
            return cls(sums, None)
        means = (draws[:, 0] + draws[:, 1]) / (2 * line.weights)
        return cls(sums, Jumps.of(means[:, line.members], line.weights[line.members] * line.unbroken, values.exponent))

    def estimate(self, jump_leeway: float = 0.0) -> Estimate:
        """Return the mean, with the error of one draw across any jump that exceeds `jump_leeway` standard errors."""
        estimate = self.sums.estimate()
        if self.jumps is None:
            return estimate
        floors = self.jumps.largest / (2 * self.sums.pairs)
        floors[floors**2 <= jump_leeway**2 * estimate.noise] = 0.0
        estimate = at_least(estimate, floors, Floor.STEPS)
        if not (floors[0] and estimate.noise[0]):
            return estimate
        # A jump is one stratum's doing, so as its share of the variance grows the degrees of freedom fall to 1.
        share = floors[0] ** 2 / estimate.noise[0]
        return replace(estimate, degrees_of_freedom=min(estimate.degrees_of_freedom, 1 / max(share**2, 1e-300)))


@dataclass(frozen=True)
class Partition:
    """Boxes that fill the cube, and the number of pairs that each is to get."""

    boxes: Boxes
    pairs: Ints

    @classmethod
    def of(cls, boxes: Boxes, pairs: Ints) -> "Partition":
        order = np.argsort(boxes.low[0], kind="stable")
        return cls(boxes[order], pairs[order])

    def stage(self, problem: Problem) -> Stage:
        return Stage.of(problem, int(self.pairs.sum()), 2)

    def sample(self, problem: Problem, batch: Batch) -> StratifiedSums:
        ends = np.cumsum(self.pairs)
        weights = self.boxes.volumes * ends[-1] / self.pairs

        def block(start: int, stop: int) -> StratifiedSums:
            box = owners(ends, start, stop)
            points = self.boxes[box].points(batch.rng.random((problem.dimension, 2, stop - start)))
            values = problem.evaluate(points, np.tile(np.log(weights[box]), 2))
            if problem.dimension > 1:
                return StratifiedSums.of(values)
            return StratifiedSums.of(values, line=Line(weights[box]))

        return merge_all(block(*stretch) for stretch in batch.blocks(problem.block_size, 2))
