"""Randomised quasi-Monte Carlo on Sobol' points.

    estimate = mean over R independently scrambled sets of  (1/n) Σᵢ f(uᵢ)

1. Split the budget into R sets whose size n is a power of two.
2. Scramble and dither each, evaluate it, and read a Student-t interval from the scatter of the R means.

Source: Sobol' (1967), with the direction numbers of Joe and Kuo (2008) and the nested scramble of Owen (1997).
"""

from integray.api_schemas.options.basic import SobolOptions
from integray.methods.algorithms.shared.replicated import Copies, Replicated
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.tallies import GroupSums
from integray.methods.numerics.arrays import power_of_two_below
from integray.methods.point_sets.sobol import SobolPoints, fill_budget


class Sobol(Replicated[SobolOptions]):
    def smallest_budget(self) -> int:
        return self.options.scrambles or 2

    def copies(self, budget: int) -> Copies:
        if sets := self.options.scrambles:
            return Copies(SobolPoints(), power_of_two_below(budget // sets), sets, dithered=True)
        sets, size = fill_budget(budget)
        return Copies(SobolPoints(), size, sets, dithered=True)

    def findings(self, budget: int, tally: GroupSums) -> Report:
        copies = self.copies(budget)
        return Report({"scrambles": copies.count, "points_a_scramble": copies.set_size})


METHOD = Sobol
