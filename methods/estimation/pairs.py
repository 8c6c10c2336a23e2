"""Estimates from pairs: two independent draws from one stratum, whose difference measures its variance.

This is equation (10.3) of Owen (2013). A stratum may have many pairs, so nothing is kept for each stratum,
and batches may cut anywhere.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from integray.methods.estimation.estimate import Estimate, diagonal, scatter
from integray.methods.estimation.tallies import Sums
from integray.methods.numerics.arrays import Floats, on_host


@dataclass(frozen=True)
class PairSums(Sums):
    pairs: int
    total: Floats
    products: Floats
    """Of the differences within pairs."""
    fourth_powers: Floats
    """Of the first row's differences."""
    exponent: Floats

    DEGREES: ClassVar = {"total": 1, "fourth_powers": 4}
    PRODUCTS: ClassVar = ("products",)

    @classmethod
    def of(cls, total: Floats, differences: Floats, exponent: Floats) -> "PairSums":
        """Take each row's sum over all the draws, and its differences within pairs, (rows, pairs)."""
        squares = differences[0] ** 2
        fourth_powers = np.array([float(squares @ squares)])
        return cls(len(squares), on_host(total), on_host(scatter(differences)), fourth_powers, exponent)

    @property
    def degrees_of_freedom(self) -> float:
        """Satterthwaite's, for the first row: one a pair, but few when a few pairs hold most of the variance."""
        if not self.fourth_powers[0]:
            return self.pairs
        return float(np.clip(3 * diagonal(self.products)[0] ** 2 / self.fourth_powers[0] - 2, 1, self.pairs))

    def estimate(self) -> Estimate:
        """Return the mean of the draws."""
        draws = 2.0 * self.pairs
        return Estimate(self.total / draws, self.products / draws**2, self.exponent, self.degrees_of_freedom)
