"""The calls that count: an unbiased estimate of what the surrogate's integral leaves out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from integray.methods.algorithms.surrogate.population import Population, shares_of
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.priority_sampling import draw_log_priorities, log_threshold
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.scaled import Values

_UNSEEN_DISAGREEMENTS = 2
_RESOLUTION = 1e-6  # of the integral: a smaller part may lie where the population has no member
_FREEDOM_OF_A_TERM = 3


class Draw(NamedTuple):
    """Some members of a population."""

    chosen: Ints
    chances: Floats
    """That of every member to be chosen."""

    @classmethod
    def of(cls, interest: Floats, count: int, rng: np.random.Generator) -> "Draw":
        priorities = draw_log_priorities(np.log(interest), rng)
        threshold = log_threshold(priorities, count)
        return cls(np.flatnonzero(priorities > threshold), np.minimum(interest / np.exp(threshold), 1.0))


@dataclass(frozen=True)
class Correction:
    integral: Estimate
    """Of the surrogate."""
    volumes: Floats
    """The share of the cube that each point to be called stands for: its own, over its chance of being drawn."""
    heights: Floats
    log_unit: float
    worth: float
    """For an event, the mean square of what one disagreement with the surrogate is expected to add."""

    @classmethod
    def of(
        cls, integral: Estimate, population: Population, draw: Draw, log_unit: float, is_event: bool
    ) -> "Correction":
        """Prepare to correct an integral at these points of the population.

        An event's surrogate is either right or wrong at a point, and often right at all of them. The usual interval
        for a proportion then has no width, and Agresti and Coull (1998) mend it with two more of the rare kind. Here
        those weigh what a disagreement is expected to weigh.
        """
        volumes = population.volumes / draw.chances
        worth = float(shares_of(draw.chances * population.errors**2) @ volumes**2) * is_event
        return cls(integral, volumes[draw.chosen], population.heights[draw.chosen], log_unit, worth)

    def terms(self, heights: Floats) -> Floats:
        """Return each point's part of ∫(f − h), given f there. Both are in units of exp(`log_unit`)."""
        return self.volumes * (heights - self.heights)

    def applied(self, heights: Floats) -> Estimate:
        """Return the integral of each row, given its values at the points.

        The terms are uncorrelated, so their squares bound the variance of the population and of the draw together.
        Further rows are numerators of expectations. They have no surrogate, and keep their ratio to the first.
        """
        terms = self.terms(heights[0])
        seen = np.count_nonzero(abs(heights[0] - self.heights) > 0.5)
        unseen = _UNSEEN_DISAGREEMENTS * self.worth + max(float(seen * self.worth - terms @ terms), 0.0)
        unseen += (_RESOLUTION * self.integral.value()) ** 2
        sums = heights @ self.volumes
        ratios = sums / sums[0] if sums[0] else np.eye(1, len(sums))[0]
        shared = np.r_[self.integral.value() + terms.sum(), self.integral.standard_error(), unseen**0.5]
        parts = np.outer(ratios, np.r_[shared, terms])
        parts[1:, len(shared) :] += self.volumes * (heights[1:] - np.outer(ratios[1:], heights[0]))
        scaled = Values.of(parts, self.log_unit)
        deviations = scaled.rows[:, 1:]
        # Welch and Satterthwaite's rule. The allowance for the unseen is known exactly.
        shares = shares_of(np.sum(deviations**2, axis=0))
        spread = shares[0] ** 2 / self.integral.degrees_of_freedom + np.sum(shares[2:] ** 2) / _FREEDOM_OF_A_TERM
        return Estimate(scaled.rows[:, 0], deviations @ deviations.T, scaled.exponent, float(1 / (spread + 1e-9)))
