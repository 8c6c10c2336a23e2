"""Several proposals as one, by the balance heuristic (Veach and Guibas 1995)."""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.proposal import Drawn, Proposal


@dataclass(frozen=True)
class Blend(Proposal):
    """Its parts are those of each proposal in turn."""

    proposals: list[Proposal]
    masses: Floats

    @property
    def is_smooth(self) -> bool:
        return False

    def wanted_shares(self) -> Floats:
        return np.hstack([mass * each.wanted_shares() for mass, each in zip(self.masses, self.proposals, strict=True)])

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        """A point keeps its own proposal's weight, which may be sharper than the density, times its part of all."""
        scores, log_weights, owners = [], [], []
        for index, (proposal, parts) in enumerate(zip(self.proposals, self._parts(), strict=True)):
            if count := int(counts[parts].sum()):
                own, uniforms = np.ascontiguousarray(uniforms[:, :count]), uniforms[:, count:]
                drawn = proposal.draw(own, counts[parts], shares[parts] / shares[parts].sum())
                scores.append(drawn.points.scores())
                log_weights.append(np.broadcast_to(drawn.log_weight - np.log(shares[parts].sum()), count))
                owners.append(np.full(count, index))
        points = np.hstack(scores)
        table = self.log_densities(points, shares)
        with np.errstate(invalid="ignore"):
            log_parts = table[np.hstack(owners), np.arange(points.shape[1])] - log_sum_exp(table)
        return Drawn(ScorePoints(points), np.hstack(log_weights) + np.nan_to_num(log_parts))

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        return log_sum_exp(self.log_densities(scores, shares))

    def log_densities(self, scores: Floats, shares: Floats) -> Floats:
        """Return the logarithm of each proposal's density times its share."""
        table = np.empty((len(self.proposals), scores.shape[1]))
        for row, proposal, parts in zip(table, self.proposals, self._parts(), strict=True):
            row[:] = np.log(shares[parts].sum()) + proposal.log_density(scores, shares[parts] / shares[parts].sum())
        return table

    def _parts(self) -> list[slice]:
        sizes = [len(each.wanted_shares()) for each in self.proposals]
        return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]
