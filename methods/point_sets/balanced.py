"""Consecutive points of balanced sets that lie end to end, for arrays and for kernels."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from integray.methods.graph import Graph
from integray.methods.graph.points import PointNodes
from integray.methods.kernels.device import Call
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.point_sets.dither import bend, bent_nodes
from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.point_sets.point_set import PointSet, is_periodised, periodised, stretches_of
from integray.methods.point_sets.sobol import RUN_IN_A_KERNEL, SobolPoints
from integray.methods.problem.source import Recorded, Sample, Sets, Source

_SMALLEST_FUSED_SET = 1024  # each stretch is a call of its own


@dataclass(frozen=True)
class BalancedSource(Source):
    point_set: PointSet
    dimension: int
    seed: int
    set_size: int
    sets_a_group: int
    start: int
    stop: int
    bent_axes: int = 0
    bends: Callable[[Ints], Floats] | None = None
    """From some sets to what `bend` takes for them."""
    first_set: int = 0
    """The number of the set at whose first point the count begins."""

    @property
    def sets(self) -> Sets:
        stretches = self._stretches()
        return (stretches[:, 0] - self.first_set) // self.sets_a_group, stretches[:, 2] - stretches[:, 1]

    @property
    def structure(self) -> Hashable | None:
        is_aligned = not (self.start % RUN_IN_A_KERNEL or self.set_size % RUN_IN_A_KERNEL)
        if not (is_aligned and self.set_size >= _SMALLEST_FUSED_SET):
            return None
        if not isinstance(self.point_set, SobolPoints | LatticePoints):
            return None
        return self.point_set, self.set_size, self.bent_axes

    def sample(self, columns: Ints | None = None) -> Sample:
        stretches = self._stretches()
        if columns is not None:
            sets, places = np.divmod(self.indices(columns), self.set_size)
            stretches = np.stack([sets + self.first_set, places, places + 1], axis=1)
        uniforms = self.point_set.uniforms(self.dimension, self.seed, stretches, np.full(len(stretches), self.set_size))
        slopes = bend(uniforms, self.bends(stretches[:, 0]), stretches[:, 2] - stretches[:, 1]) if self.bends else None
        return Sample(*periodised(self.point_set, uniforms), slopes)

    def record(self, graph: Graph) -> Recorded:
        assert isinstance(self.point_set, SobolPoints | LatticePoints)
        uniforms, slopes = self.point_set.record(graph, self.dimension, self.set_size), None
        if self.bends:
            uniforms, slopes = bent_nodes(uniforms, self.bent_axes)
        if isinstance(self.point_set, LatticePoints) and is_periodised(self.point_set):
            return Recorded(*self.point_set.periodised_nodes(uniforms), slopes)
        return Recorded(PointNodes.of_tails(uniforms), None, slopes)

    def calls(self) -> list[Call]:
        assert isinstance(self.point_set, SobolPoints | LatticePoints)
        stretches = self._stretches()
        arguments = self.point_set.arguments(self.dimension, self.seed, stretches, self.set_size)
        if self.bends:
            for own, bends in zip(arguments, self.bends(stretches[:, 0]), strict=True):
                own["bends"] = bends
        return [Call(int(stop - first), own) for (_, first, stop), own in zip(stretches, arguments, strict=True)]

    def _stretches(self) -> Ints:
        return stretches_of(np.array([self.set_size]), self.start, self.stop) + np.array([self.first_set, 0, 0])
