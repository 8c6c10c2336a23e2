"""What has been learned about where the mass is."""

from dataclasses import dataclass, field

import numpy as np

from integray.methods.estimation.importance_weights import effective_size
from integray.methods.estimation.priority_sampling import thin
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.moments import WeightedPoints
from integray.methods.search.effort import Effort
from integray.methods.search.modes import Mode
from integray.methods.search.pieces.plan import Anatomy


@dataclass(frozen=True)
class Step:
    """One member of a family of targets that leads from an easy one to the real one."""

    position: Floats
    """The power of the integrand, or the level of each branch of the event."""
    is_real: bool
    is_final: bool
    """Whether it is the real target, and enough points describe it."""
    units: Floats | None = None
    """The spread of each of an event's margins."""
    has_laggard: bool = False
    """Whether a branch of the event has not been reached, and may yet hold a share of the probability that matters."""


@dataclass(frozen=True)
class Found:
    """The result of a search for modes."""

    modes: list[Mode]
    unfinished: bool = False
    """Whether the allowance ran out with signs of more to find."""
    unbounded_rows: list[int] = field(default_factory=list)
    """The coordinates towards whose edge the mass does not die away."""
    has_more: bool = False
    """Whether more modes are known to exist than could be described."""


@dataclass(frozen=True)
class Survey:
    pool: Draws
    log_scales: Floats
    """The logarithm of ∫|row|, for each steering row."""
    weights: Floats
    """The pool's weights under the present step."""
    step: Step | None = None
    """None for as long as the integrand has been 0 at every point."""
    is_final: bool = False
    is_described: bool = False
    """Whether the initial sample alone described the target well."""
    rounds: int = 0
    rounds_at_target: int = 0
    modes: list[Mode] = field(default_factory=list)
    anatomy: Anatomy = field(default_factory=Anatomy)
    is_crowded: bool = False
    """Whether the modes are too many for a fit to the points to describe them."""
    is_doubtful: bool = False
    """Whether there may be mass that no search has seen: the modes are several, or a sweep was left out."""

    @property
    def is_broad(self) -> bool:
        """Whether the initial sample described the target without the help of a formula's narrow terms."""
        return self.is_described and not self.anatomy.terms

    @property
    def has_signal(self) -> bool:
        return bool(self.weights.any())

    @property
    def can_cluster(self) -> bool:
        return self.has_signal and not self.is_crowded

    def capped_weights(self, effort: Effort) -> Floats:
        """Return the weights, with the largest cut back if too few points would count otherwise."""
        weights = self.weights
        fewest = min(effort.wanted_points / 4, np.count_nonzero(weights) / 2)
        if effective_size(weights) < fewest:
            weights = np.minimum(weights, np.sort(weights)[-int(fewest / 2) - 1])
        return weights / weights.sum()

    def points(self, effort: Effort, rng: np.random.Generator) -> WeightedPoints:
        """Return a sample of the present step that is small enough to cluster."""
        weights = self.capped_weights(effort)
        kept, chances = thin(weights**0.8, effort.pool_size // 2, rng)
        return WeightedPoints.of(self.pool.take(kept), weights[kept] / chances)
