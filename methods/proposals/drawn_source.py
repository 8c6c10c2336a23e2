"""Balanced sets, drawn through one part of a proposal."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from integray.methods.graph import Graph
from integray.methods.graph.elementwise import minimum
from integray.methods.graph.points import PointNodes
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.point_sets.balanced import BalancedSource
from integray.methods.point_sets.point_set import is_periodised
from integray.methods.problem.source import Recorded, Sample
from integray.methods.proposals.proposal import Proposal

BELOW_ONE = 1 - 2.0**-53


@dataclass(frozen=True, kw_only=True)
class DrawnSource(BalancedSource):
    """The slopes of the sets' own maps count among its weights."""

    proposal: Proposal
    shares: Floats
    part: int
    fingerprint: bytes = field(repr=False)
    """Of the proposal and the shares, whose numbers are constants of the graph."""

    @property
    def structure(self) -> Hashable | None:
        of_sets = super().structure
        return of_sets and (of_sets, self.fingerprint, self.part)

    def sample(self, columns: Ints | None = None) -> Sample:
        points, log_slopes, slopes, _ = super().sample(columns)
        uniforms = np.minimum(points.uniforms(), BELOW_ONE) if is_periodised(self.point_set) else points.uniforms()
        counts = points.count * (np.arange(len(self.shares)) == self.part)
        drawn, log_weight, controls = self.proposal.draw(uniforms, counts, self.shares)
        if slopes is not None:
            log_slopes = log_slopes + np.log(slopes)
        return Sample(drawn, log_weight + log_slopes, None, None if controls is None else controls * np.exp(log_slopes))

    def record(self, graph: Graph) -> Recorded:
        points, log_slopes, slopes, _ = super().record(graph)
        if is_periodised(self.point_set):
            points = PointNodes.of_tails(minimum(points.lower, BELOW_ONE))
        drawn, log_weight, _, controls = self.proposal.record(points, self.part, self.shares)
        if slopes is not None:
            log_slopes = np.log(slopes) if log_slopes is None else log_slopes + np.log(slopes)
        if log_slopes is None:
            return Recorded(drawn, log_weight, None, controls)
        log_weight = log_slopes if log_weight is None else log_weight + log_slopes
        return Recorded(drawn, log_weight, None, None if controls is None else controls * np.exp(log_slopes))
