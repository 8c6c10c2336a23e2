"""An approximation g of the integrand whose integral is known, used as a control variate.

    estimate = ∫ g + mean of (f − g)/q

It is unbiased whatever g is, since g is fixed before the points are drawn (Owen and Zhou 1999).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.methods.estimation.estimate import Bias, Estimate, combine
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import Points
from integray.methods.numerics.scaled import Values
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws

_UNPRICED_POINTS = 2**14  # up to here a surrogate's own arithmetic takes too little time to matter


class Surrogate(ABC):
    """A function on the unit cube, with one row for each of the problem's. Subclasses are frozen dataclasses."""

    @property
    def calls(self) -> int:
        """The evaluations of the integrand that its own value at one point takes."""
        return 0

    @property
    def price(self) -> float:
        """Its arithmetic at one point, in evaluations of a short formula."""
        return 0.0

    @property
    def diagnostics(self) -> dict[str, Any]:
        return {}

    @abstractmethod
    def integral(self) -> Floats: ...

    @abstractmethod
    def at(self, problem: Problem, points: Points) -> Floats:
        """Return its values, as (rows, n)."""


@dataclass(frozen=True)
class Control:
    surrogate: Surrogate
    exponent: Floats
    """Row r of the surrogate is in units of 2^exponent[r], which is near the integral of that row's size."""
    bias: Floats
    """In the same units, each row's error in places that points are too coarse to find."""
    misfit: Draws
    """The residual f − g at points that stand for all the mass found."""
    error: float
    """The root mean square of that residual, relative to the integrand's size."""
    price: float
    """The surrogate's arithmetic at one point, in evaluations of the integrand."""

    @property
    def relative_bias(self) -> float:
        return float(self.bias.max())

    def points_within(self, budget: int) -> int:
        """Return how many points take no more evaluations than the budget, and not much more time."""
        points = budget // (1 + self.surrogate.calls)
        return min(points, max(int(budget / (1 + self.price)), _UNPRICED_POINTS))

    def residuals(self, problem: Problem, points: Points, log_weight: Floats | float, values: Values) -> Values:
        """Return (f − g)/q, given the values f/q."""
        own = Values.of(self.surrogate.at(problem, points), log_weight)
        own = Values(own.rows, own.exponent + self.exponent)
        exponent = np.maximum(own.exponent, values.exponent)
        return Values(values.at(exponent) - own.at(exponent), exponent, values.margins)

    def added_to(self, residual: Estimate) -> Estimate:
        """Return the estimate of ∫ f, given that of ∫ (f − g)."""
        known = Estimate.without_noise(self.surrogate.integral(), self.exponent).allowing(self.bias, Bias.APPROXIMATION)
        total = combine([residual, known], [1, 1])
        return Estimate(total.mean, total.covariance, total.exponent, residual.degrees_of_freedom, total.terms)
