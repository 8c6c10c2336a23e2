"""Refitting transport maps to their own weighted draws, as in population Monte Carlo (Cappé et al. 2008).

Chains are slow to fill a region that the map seldom proposes, such as a funnel's neck, and the map is slow to
learn a region that they have not filled. Importance weights show such mass at once, but only work near a good fit.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.estimation.priority_sampling import thin
from integray.methods.method import Stage
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws, blend
from integray.methods.proposals.fits import frames
from integray.methods.proposals.fits.conditionals import fitted_map
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.mixture import mix
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.effort import Effort
from integray.methods.search.modes import Mode
from integray.methods.search.round import Round

_ROUND_PILOTS = 4
_MOST_ROUNDS = 8
_POOLED_ROUNDS = 3
_MOST_FITTED_NUMBERS = 3 * 2**19
_NECK = 0.01  # the share of the points, highest first, that count as deep in a neck
_TELLING_POINTS = 4
_SMOOTH = 8.0  # times the mean weight: with none larger, more rounds have no tail to mend
_FEWEST_POINTS_A_DIMENSION = 10


@dataclass(frozen=True)
class Refinement:
    effort: Effort
    budget: int
    log_scales: Floats
    mixture: TransportMixture
    particles: Draws
    """Those of the tempered run. They did not come from the mixture's draws, so they can test its reach."""
    spent: int
    is_steady: bool
    """Whether the particles had stopped drifting when the run ended."""
    has_lost_modes: bool
    """Whether the run missed modes that the search had found."""
    unseeded_modes: list[Mode]
    """Those of them that have no map even now."""
    task: Round | None = None
    """What the next stage draws from; None at the end."""
    pool: list[Draws] = field(default_factory=list)
    rounds: int = 0
    tail_error: float = 0.0
    """The relative error to allow for mass too far down a neck or along a ridge for the maps to reach."""

    def with_next_round(self) -> "Refinement":
        sampler = ImportanceSampler.in_powers_of_two(self.mixture, self.effort.pilots(_ROUND_PILOTS), fewest_sets=4)
        if self.rounds >= _MOST_ROUNDS or self.spent + sampler.size > self.budget:
            return replace(self, task=None, pool=[])
        return replace(self, task=Round([sampler]))

    def stage(self, problem: Problem) -> Stage:
        assert self.task
        return self.task.stage(problem)

    def updated(self, problem: Problem, tally: Any, rng: np.random.Generator) -> "Refinement":
        assert self.task
        pool = [*self.pool, tally[0].draws()][-_POOLED_ROUNDS:]
        drawn = replace(self, pool=pool, spent=self.spent + self.task.size, rounds=self.rounds + 1)
        drawn = replace(drawn, tail_error=drawn._tail_error())
        latest = normalised(pool[-1].log_masses(self.log_scales))
        if len(pool) == _POOLED_ROUNDS and latest.max(initial=0) * len(latest) < _SMOOTH:
            drawn = replace(drawn, rounds=_MOST_ROUNDS)
        elif len(pool) < _POOLED_ROUNDS and latest.max(initial=0) * len(latest) < _SMOOTH:
            return drawn.with_next_round()
        return replace(drawn, mixture=drawn._refitted(rng)).with_next_round()

    def _tail_error(self) -> float:
        """Down a neck or along a ridge the weights grow until no point gets there.

        About as much mass lies beyond as at the few largest weights. In a neck they grow faster, so smaller ones tell.
        """
        excesses = []
        for draws in self.pool:
            weights = normalised(draws.log_masses(self.log_scales)) * draws.count
            log_uniform = self.mixture.coordinates.inverse(ScorePoints(draws.scores))[1]
            deepest = np.argsort(-blend(draws.logs, self.log_scales) - log_uniform)[: int(_NECK * draws.count)]
            excess = np.maximum(weights - _SMOOTH, 0) / 2
            excess[deepest] = weights[deepest] * (weights[deepest] > _SMOOTH / 2)
            excesses.append(excess)
        pooled = np.sort(np.concatenate(excesses))
        return float(pooled[-_TELLING_POINTS:].sum() / max(len(pooled), 1))

    def _refitted(self, rng: np.random.Generator) -> TransportMixture:
        mixture = self.mixture
        dimension = self.effort.dimension
        weights = np.concatenate([_truncated(draws.log_masses(self.log_scales)) for draws in self.pool])
        kept, chances = thin(np.sqrt(weights), _MOST_FITTED_NUMBERS // dimension, rng)
        draws = Draws.joined(self.pool).take(kept)
        weights = weights[kept] / chances
        values, log_uniform = mixture.coordinates.inverse(ScorePoints(draws.scores))
        heights = blend(draws.logs, self.log_scales) + log_uniform
        table = np.zeros((len(mixture.maps), draws.count))
        if len(table) > 1:
            mixture.fill_log_densities(values, table)
        mix(table, mixture.masses)
        owned = np.nan_to_num(table) * mixture.masses[:, None] * weights
        maps = []
        for old, own in zip(mixture.maps, owned, strict=True):
            which = np.flatnonzero(own > 1e-6 * own.max(initial=0))
            count = effective_size(own[which])
            if count < _FEWEST_POINTS_A_DIMENSION * (dimension + 2):
                maps.append(old)
                continue
            shares = own[which] / own[which].sum()
            frame = frames.frame_of(old.frame.kind, values[:, which], shares, heights[which], count) or old.frame
            maps.append(fitted_map(frame, values[:, which], shares, count))
        masses = owned.sum(axis=1) + 1e-9 * owned.sum() + 1e-300
        return replace(mixture, maps=maps, masses=masses / masses.sum())


def _truncated(log_masses: Floats) -> Floats:
    """Return one round's weights, cut at √n times their mean (Ionides 2008), and summing to their effective size."""
    if not log_masses.size:
        return log_masses
    weights = normalised(np.minimum(log_masses, log_sum_exp(log_masses) - np.log(len(log_masses)) / 2))
    return weights * effective_size(weights)
