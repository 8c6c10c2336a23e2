"""Randomised quasi-Monte Carlo on Sobol' points.

    estimate = mean over R independently scrambled sets of  (1/n) Σᵢ f(uᵢ)

1. Split the budget into R sets whose size n is a power of two.
2. Scramble and dither each, evaluate it, and read a Student-t interval from the scatter of the R means.

Source: Sobol' (1967), with the direction numbers of Joe and Kuo (2008) and the nested scramble of Owen (1997).
"""

import numpy as np

from integray.api_schemas.options.basic import SobolOptions
from integray.methods.algorithms.shared.replicated import Copies, Replicated
from integray.methods.algorithms.shared.single_stage import Once
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.tallies import GroupSums
from integray.methods.numerics.arrays import power_of_two_below
from integray.methods.point_sets.sobol import SobolPoints, fill_budget

_CANCELLATION = 1e-12  # of the mean square: what rounding may hide of the variance


class Sobol(Replicated[SobolOptions]):
    def smallest_budget(self) -> int:
        return self.options.scrambles or 2

    def copies(self, budget: int) -> Copies:
        if sets := self.options.scrambles:
            return Copies(SobolPoints(), power_of_two_below(budget // sets), sets, dithered=True)
        sets, size = fill_budget(budget)
        return Copies(SobolPoints(), size, sets, dithered=True)

    def preview(self, state: Once, tally: GroupSums, units: int, magnitudes: Magnitudes) -> Estimate | None:
        """Until enough sets are whole, use plain's error bar. It is wide, as a set's first points are evenly spread."""
        return super().preview(state, tally, units, magnitudes) or _as_if_independent(magnitudes)

    def findings(self, budget: int, tally: GroupSums) -> Report:
        copies = self.copies(budget)
        return Report({"scrambles": copies.count, "points_a_scramble": copies.set_size})


def _as_if_independent(magnitudes: Magnitudes) -> Estimate:
    count = magnitudes.count
    mean = magnitudes.total / count
    variance = np.maximum(magnitudes.squares / count - mean**2, _CANCELLATION * mean**2)
    return Estimate(mean, variance / count, magnitudes.exponent)


METHOD = Sobol
