"""The mean of R independently randomised copies of a point set, with a Student-t interval.

    estimate = (1/R) Σᵣ Îᵣ        variance = Σᵣ (Îᵣ − estimate)² / (R (R − 1))

Îᵣ is the mean of f over copy r. Each point of a copy is uniform, so each Îᵣ is unbiased.
"""

import functools
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

from integray.methods.algorithms.shared.single_stage import Once, SingleStage
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.tallies import GroupSums, merge_all
from integray.methods.method import Batch, Options, Stage
from integray.methods.numerics.scaled import Values
from integray.methods.point_sets.balanced import BalancedSource
from integray.methods.point_sets.dither import bends_of, normalised, with_weights
from integray.methods.point_sets.point_set import PointSet, is_folded
from integray.methods.problem import Problem

_MOST_GROUPS = 4096
_POOLED_GROUPS = 256
_FEWEST_PREVIEWED_GROUPS = 8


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

    def evaluate(self, problem: Problem, batch: Batch) -> Iterator[tuple[GroupSums, Values]]:
        """Yield the sums and the values of each block of a batch of the copies, which lie end to end."""
        dimension, seed = problem.dimension, batch.stage_seed
        points = BalancedSource(
            self.point_set, dimension, seed, self.set_size, self.copies_a_group, batch.start, batch.stop
        )
        if self.dithered:
            points = replace(
                points, bent_axes=dimension, bends=functools.partial(bends_of, dimension, seed, self.set_size)
            )
        for block in problem.blocks(points):
            runs = block.source.sets
            sums = GroupSums.of(block.values, self.groups, *runs)
            yield (sums if block.slopes is None else with_weights(sums, block.slopes, *runs)), block.values

    def tally(self, problem: Problem, batch: Batch) -> GroupSums:
        return merge_all(sums for sums, _ in self.evaluate(problem, batch))

    def estimate(self, sums: GroupSums) -> Estimate:
        if self.dithered:
            sums = normalised(sums, self.points)
        return replace(sums.estimate(self.copies_a_group * self.set_size), is_folded=is_folded(self.point_set))


class Replicated(SingleStage[Options, GroupSums]):
    @abstractmethod
    def copies(self, budget: int) -> Copies: ...

    def stage(self, budget: int) -> Stage:
        return replace(Stage.of(self.problem, self.copies(budget).points), has_previews=True)

    def tally(self, budget: int, batch: Batch) -> GroupSums:
        return self.copies(budget).tally(self.problem, batch)

    def estimate(self, budget: int, tally: GroupSums) -> Estimate:
        return self.copies(budget).estimate(tally)

    def preview(self, state: Once, tally: GroupSums, units: int, magnitudes: Magnitudes) -> Estimate | None:
        """Return the estimate of the copies that are whole, once there are enough to show their scatter."""
        copies = self.copies(state.budget)
        whole = units // (copies.set_size * copies.copies_a_group)
        if whole < _FEWEST_PREVIEWED_GROUPS:
            return None
        return replace(copies, groups=whole).estimate(replace(tally, sums=tally.sums[:, :whole]))
