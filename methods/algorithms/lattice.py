"""A randomly shifted rank-1 lattice rule.

    estimate = mean over R shifts Δ of  (1/n) Σᵢ f(ψ(tᵢ)) ψ′(tᵢ),    tᵢ = i z/n + Δ mod 1

1. Split the budget into R lattices whose size n is a power of two. Their generating vectors z come from a table.
2. Shift each at random, and make the integrand periodic by Korobov's map ψ or by the baker's fold.
3. Read a Student-t interval from the scatter of the R means.

Sources: Cranley and Patterson (1976); Hickernell (2002); Borowka et al. (2019) for its use on loop integrals.
"""

from integray.api_schemas.options.basic import LatticeOptions
from integray.methods.algorithms.shared.replicated import Copies, Replicated
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.tallies import GroupSums
from integray.methods.numerics.arrays import power_of_two_below
from integray.methods.point_sets.lattice import LatticePoints
from integray.methods.point_sets.sobol import fill_budget
from integray.methods.problem import Problem

_MOST_KOROBOV_DIMENSIONS = 5


class Lattice(Replicated[LatticeOptions]):
    def __init__(self, problem: Problem, options: LatticeOptions) -> None:
        super().__init__(problem, options)
        if problem.dimension > (most := LatticePoints.most_dimensions):
            self.refuse(f"has a generating vector for {most} dimensions, not {problem.dimension}. Use sobol or auto.")
        is_small = problem.dimension <= _MOST_KOROBOV_DIMENSIONS
        self._transform = options.transform or ("korobov" if is_small else "baker")

    def smallest_budget(self) -> int:
        return self.options.shifts or 2

    def copies(self, budget: int) -> Copies:
        points = LatticePoints(self.options.order if self._transform == "korobov" else 0)
        # Korobov's map has a slope of 0 at the ends, so a step's error already varies smoothly with the shift.
        dithered = self._transform == "baker"
        if shifts := self.options.shifts:
            size = min(power_of_two_below(budget // shifts), points.largest_size)
            return Copies(points, size, shifts, dithered=dithered)
        size = min(fill_budget(budget)[1], points.largest_size)
        return Copies.of(points, size, budget // size, dithered)

    def findings(self, budget: int, tally: GroupSums) -> Report:
        copies = self.copies(budget)
        return Report({"shifts": copies.count, "points_a_shift": copies.set_size, "transform": self._transform})


METHOD = Lattice
