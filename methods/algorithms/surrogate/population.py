"""Weighted points that cost no call, from which those worth a call are drawn."""

from dataclasses import dataclass

import numpy as np

from integray.methods.algorithms.surrogate.stand_in import StandIn
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.failures import Failures
from integray.methods.estimation.priority_sampling import thin
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.scaled import Values
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.adaptation import initial_samplers

_BROAD_SHARE = 1 / 4
_FARTHEST_SCORE = 37.0
_TRUSTING_SHARE = 0.55
_HEAVIEST = 4.0  # over the volume of a typical member that matters
_INFLATIONS = {3.0: 0.25, 12.0: 0.14}  # of the emulator's deviation, each with its share of the calls
_POINTS_IN_DOUBT = 8
_TINY = 1e-300


@dataclass(frozen=True)
class Population:
    """For any function g on the cube, Σ volumes × g(scores) estimates its integral without bias."""

    scores: Floats
    volumes: Floats
    means: Floats
    deviations: Floats
    """With `means`, the emulator's prediction."""
    heights: Floats
    errors: Floats
    """The root mean square of f − h that the emulator expects."""

    @classmethod
    def drawn(cls, stand_in: StandIn, proposal: Proposal, size: int, rng: np.random.Generator) -> "Population":
        """Draw from the proposal that suits the surrogate, and from broad ones in case that is wrong."""
        dimension = stand_in.widest
        samplers = initial_samplers(dimension, int(_BROAD_SHARE * size))
        samplers.append(ImportanceSampler.in_powers_of_two(proposal, int((1 - _BROAD_SHARE) * size), fewest_sets=6))
        parts = []
        for sampler in samplers:
            drawn = sampler.draw(dimension, 0, sampler.size, int(rng.integers(2**63)))[0]
            scores = drawn.points.scores()
            parts.append(scores[:, (drawn.log_weight > -np.inf) & (abs(scores).max(axis=0) < _FARTHEST_SCORE)])
        scores = np.hstack(parts)
        volumes = np.exp(-log_sum_exp(np.array([sampler.log_intensity(scores) for sampler in samplers])))
        return cls.at(stand_in, scores, volumes)

    @classmethod
    def at(cls, stand_in: StandIn, scores: Floats, volumes: Floats) -> "Population":
        means, deviations = stand_in.emulator.predict(scores)
        if stand_in.event:
            # No doubt can be finer than the spacing of these points at the boundary.
            deviations = np.maximum(deviations, np.ptp(np.sort(abs(means))[:_POINTS_IN_DOUBT]))
        errors = stand_in.errors(scores, means, deviations)
        return cls(scores, volumes, means, deviations, stand_in.heights(scores, means), errors)

    @property
    def masses(self) -> Floats:
        return self.volumes * abs(self.heights)

    @property
    def doubt(self) -> float:
        """The correction's expected standard error, times the root of its number of calls."""
        return float(self.volumes @ self.errors)

    def forecast(self, stand_in: StandIn) -> Estimate:
        """Return the surrogate's integral, with the error that it expects of itself. It is only for watching."""
        terms = self.volumes * self.heights
        error = np.hypot(np.linalg.norm(terms), self.volumes @ self.errors ** (2 if stand_in.event else 1))
        scaled = Values.of(np.array([[terms.sum(), error]]), stand_in.log_unit)
        return Estimate(scaled.rows[:, 0], scaled.rows[:, 1:] ** 2, scaled.exponent)

    def in_event(self, capacity: int, rng: np.random.Generator) -> Failures | None:
        """Return a weighted sample of the predicted event."""
        kept, chances = thin(self.masses, capacity, rng)
        if not kept.size:
            return None
        return Failures(self.scores[:, kept], self.means[kept], shares_of(self.masses[kept] / chances))

    def interest(self, stand_in: StandIn, power: float) -> Floats:
        """Return each point's share of the calls: mostly its volume times this power of its expected error.

        The emulator may be too sure, so some calls go by inflated deviations, and a few go anywhere that has mass
        enough to matter. Every point has a chance.
        """
        doubts = self.volumes * self.errors**power
        # The bulk of the distribution is far heavier than a rare event, and would take every call that may go anywhere.
        capped = np.minimum(self.volumes, _HEAVIEST * (shares_of(self.masses + doubts) @ self.volumes))
        shares = _TRUSTING_SHARE * shares_of(doubts)
        for inflation, share in _INFLATIONS.items():
            errors = stand_in.errors(self.scores, self.means, inflation * self.deviations)
            shares += share * shares_of(capped * errors**power)
        return shares + (1 - shares.sum()) * shares_of(capped)


def shares_of(sizes: Floats) -> Floats:
    """Return the sizes scaled to sum to 1, and equal if all are 0."""
    return (sizes + _TINY) / (sizes + _TINY).sum()
