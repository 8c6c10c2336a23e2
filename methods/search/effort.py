"""How a budget is shared out between finding the mass, comparing proposals, and counting."""

import math
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import power_of_two_below
from integray.methods.tuning import Tuning

_LARGEST_PILOT = 2**15
_LARGEST_INITIAL_SAMPLE = 2**20
_LARGEST_PILOT_SHARE = 1 / 30
_MOST_NUMBERS_A_STAGE = 2**22  # training draws travel between workers, so their size is bounded
_WIDE = 4096  # dimensions, beyond which the proposals and the kept points take as much memory again
_MOST_NUMBERS_A_POOL = 2**23
_MOST_SWEPT_DIMENSIONS = 24  # beyond it uniform points cannot stumble on a hidden peak
_LARGEST_SWEEP = 2**24
_MOST_ADAPTATION_ROUNDS = 60
_FEWEST_PARTICLES = 32


@dataclass(frozen=True)
class Effort:
    budget: int
    dimension: int
    tuning: Tuning
    expects_tempering: bool = False
    """Whether the integrand is steep, and transport maps can take over where exploration stalls."""

    @property
    def pilot_size(self) -> int:
        """The number of points in one pilot run.

        A fit needs a certain number of points whatever the budget, so small budgets give
        pilots a larger share, and very large budgets give them almost none.
        """
        tuning = self.tuning
        proportional = self.budget * tuning.pilot_share
        if proportional >= tuning.ample_pilot:
            size = tuning.ample_pilot * (proportional / tuning.ample_pilot) ** 0.25
        else:
            boosted = math.sqrt(proportional * tuning.usual_pilot)
            size = max(proportional, min(boosted, self.budget * _LARGEST_PILOT_SHARE))
        return power_of_two_below(min(size, _LARGEST_PILOT))

    def pilots(self, count: float) -> int:
        """Return the size of a run of this many pilots. Its points are kept, so it stops growing with the budget."""
        size = min(self.pilot_size, self.tuning.ample_pilot)
        numbers = _MOST_NUMBERS_A_STAGE // (2 if self.dimension > _WIDE else 1)
        return int(min(count * size, numbers // self.dimension))

    @property
    def is_tight(self) -> bool:
        return self.pilot_size < self.tuning.tight_pilot

    @property
    def initial_size(self) -> int:
        if self.pilot_size < self.tuning.usual_pilot:
            return self.pilots(self.tuning.initial_pilots / 2)
        if self.dimension <= 2:  # the counted run has accuracy to spare, and a spike is the only danger
            return min(self.budget // 8, _LARGEST_INITIAL_SAMPLE)
        return self.pilots(self.tuning.initial_pilots)

    @property
    def round_size(self) -> int:
        return self.pilots(self.tuning.round_pilots * np.clip(self.dimension / 15, 1, 4))

    @property
    def search_budget(self) -> int:
        two_hessians_and_climbs = 2 * self.dimension**2 + 600 * self.dimension
        return int(min(0.4 * self.budget, max(self.tuning.search_pilots * self.pilot_size, two_hessians_and_climbs)))

    @property
    def summand_budget(self) -> int:
        """What the summands of a formula may take. Most formulas need a small part of it."""
        return min(self.budget * 3 // 10, 8 * self.search_budget)

    @property
    def sweep_size(self) -> int:
        if self.is_tight or self.dimension > _MOST_SWEPT_DIMENSIONS:
            return 0
        return min(int(self.tuning.sweep_share * self.budget), _LARGEST_SWEEP)

    @property
    def wanted_points(self) -> float:
        """The effective sample size that a fit should rest on."""
        return min(self.round_size / 8 + 10, self.tuning.fitted_points * max(1, self.dimension / 20))

    @property
    def pool_size(self) -> int:
        wanted = max(6 * self.wanted_points, self.tuning.pool_points * (self.pilot_size / 4096) ** 0.7)
        return int(min(wanted, _MOST_NUMBERS_A_POOL // self.dimension))

    @property
    def particles(self) -> int:
        """The particles of a tempered run."""
        return max(self.pilot_size // 2, _FEWEST_PARTICLES)

    @property
    def most_components(self) -> int:
        """The most Gaussians that a fit to the points may have."""
        return int(np.clip(min(self.pilot_size // 3, 4000 // self.dimension), 4, 100))

    @property
    def most_modes(self) -> int:
        """The most that a mixture taken straight from the search may have: each needs points in every pilot."""
        return max(self.round_size // 8, 4)

    @property
    def exploration_limit(self) -> int:
        """The evaluations after which exploration ends, whatever it has found."""
        ample = self.search_budget + 2 * self.sweep_size + _MOST_ADAPTATION_ROUNDS * self.round_size
        return int(min(self.tuning.exploration_share * self.budget, ample))

    @property
    def adaptation_limit(self) -> int:
        """The evaluations after which no further round is begun."""
        if self.expects_tempering:
            return min(int(self.tuning.posterior_adaptation_share * self.budget), self.exploration_limit)
        return self.exploration_limit

    @property
    def training_limit(self) -> int:
        return int(self.tuning.training_share * self.budget)
