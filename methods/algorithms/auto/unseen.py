"""Mass that training found and a proposal seldom visits.

A proposal that has lost a peak looks excellent on its own points, so it is tried on everyone else's. Take those
whose weights wᵢ = |f|/q lie beyond any in its pilot, and which stand for masses mᵢ. A counted run of n points meets
the lighter ones, which add variance, and misses the rest, which add bias:

    unseen variance = min over c of  Σ(wᵢ ≤ c) mᵢ wᵢ / n  +  (Σ(wᵢ > c) mᵢ)²
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.draws import Draws, blend
from integray.methods.proposals.importance_sampler import ImportanceSampler

_BEYOND = 2.0  # times the pilot's largest weight
_LARGEST_LOG = 200.0


@dataclass(frozen=True)
class Unseen:
    """Its variances are relative. Each steering row has its own, so that no output hides behind another."""

    variances: Floats
    log_sizes: Floats
    """What each is relative to: the logarithm of ∫|row|."""
    of_stand_ins: float = 0.0
    """That of the modes and particles, which stand for all the rows together."""

    @classmethod
    def of(
        cls, counted: ImportanceSampler, log_weights: Floats, log_means: Floats, validation: Draws, log_scales: Floats
    ) -> "Unseen":
        """`log_weights` are the pilot's, as (steering rows, points), and `log_means` its estimates."""
        if not validation.count or counted.proposal.covers_support:
            return cls(np.zeros(len(log_means)), log_means)
        # A mode's mass is a guess. One that is far too large must not make the measured mass look slight.
        measured = np.where(validation.is_stand_in, -np.inf, validation.logs + validation.log_volumes)
        log_sizes = np.maximum(np.logaddexp.reduce(measured, axis=1), log_means)
        log_total = np.logaddexp.reduce(validation.log_masses(log_scales))
        if control := counted.proposal.control:
            validation = control.misfit
        log_densities = counted.log_density(validation.scores)

        def variance(logs: Floats, log_pilot_weights: Floats, log_size: float) -> float:
            is_beyond = logs - log_densities > log_pilot_weights.max(initial=-np.inf) + np.log(_BEYOND)
            log_shares = logs[is_beyond] - log_size
            return _least_error(
                log_shares + validation.log_volumes[is_beyond], log_shares - log_densities[is_beyond], counted.size
            )

        by_row = zip(np.where(validation.is_stand_in, -np.inf, validation.logs), log_weights, log_sizes, strict=True)
        blended = np.where(validation.is_stand_in, blend(validation.logs, log_scales), -np.inf)
        of_stand_ins = variance(blended, blend(log_weights, log_scales), log_total)
        return cls(np.array([variance(*row) for row in by_row]), log_sizes, of_stand_ins)

    @property
    def variance(self) -> float:
        return float(self.variances.sum() + self.of_stand_ins)

    @property
    def log_errors(self) -> Floats:
        """The logarithm of each steering row's error. With several, it is not known whose the stand-ins' mass is."""
        with np.errstate(divide="ignore"):
            return np.log(self.variances + self.of_stand_ins * (len(self.variances) == 1)) / 2 + self.log_sizes


def _least_error(log_masses: Floats, log_weights: Floats, points: int) -> float:
    order = np.argsort(log_weights)
    masses = np.exp(np.minimum(log_masses[order], _LARGEST_LOG))
    weights = np.exp(np.minimum(log_weights[order], _LARGEST_LOG))
    met = np.cumsum(np.r_[0, masses * weights]) / points
    missed = np.r_[np.cumsum(masses[::-1])[::-1], 0]
    return float((met + missed**2).min())
