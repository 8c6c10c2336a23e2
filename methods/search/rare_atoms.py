"""What the outcomes of a discrete variable do to the integrand, where they are too rare for a run to draw.

Balanced sets all pass over an outcome of probability p ≪ 1/n. They then agree closely, and are all off by p times the
change that it makes. That change is read along a few lines, at each tenth of the tail probability.
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.domain import Domain
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws, steering_rows
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.approximation.validation import in_units, logs_of, units_of
from integray.methods.search.objective import Objective
from integray.methods.search.queries import VALUES, Search
from integray.methods.search.summands.summand import LocatedSummand
from integray.methods.solvers.differences import MOST_NUMBERS_A_QUERY

LINES = 4  # through the mass, and as many through the nominal distribution, where the integrand may be 0
_DEPTHS = 8 * 0.1 ** np.arange(10)  # in points of the budget


@dataclass(frozen=True)
class RareAtoms:
    """Each is a step outwards from one outcome to a rarer one."""

    axes: Ints
    scores: Floats
    """Before and after each step, as (2, steps)."""
    log_tails: Floats
    """The probability of the rarer outcome and of all beyond it."""
    lines: Draws
    """A weighted sample of the mass."""

    @classmethod
    def of(cls, domain: Domain, evaluations: int, budget: int, lines: Draws) -> "RareAtoms | None":
        """Keep the likeliest steps that the budget pays for."""
        rungs = np.outer([1, -1], normal.quantile(_DEPTHS / evaluations))
        lows, highs = domain.cells(np.tile(rungs.ravel(), (domain.dimension, 1))).reshape(2, -1, *rungs.shape)
        axes, sides, outer = np.nonzero((highs > lows)[..., 1:] & (np.diff(lows) != 0))
        most = min(budget, MOST_NUMBERS_A_QUERY // domain.dimension) // (4 * LINES)
        if not (axes.size and most):
            return None
        at = axes, sides, outer + 1
        log_tails = np.log(normal.tails(np.where(sides, -lows[at], highs[at]))[0])
        kept = np.argsort(-log_tails)[:most]
        return cls(axes[kept], rungs[sides, [outer, outer + 1]][:, kept], log_tails[kept], lines)

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[list[LocatedSummand]]:
        """Return each step's change to each output, as a summand of its own."""
        bases = np.hstack([self.lines.scores, rng.standard_normal((problem.dimension, LINES))])
        points = np.tile(bases[:, None, None], (1, *self.scores.shape, 1))
        points[self.axes, :, np.arange(len(self.axes))] = self.scores.T[..., None]
        objective = Objective(problem, Coordinates.scores(problem.dimension), points[0].size)
        answer = yield from objective.read(points.reshape(problem.dimension, -1), VALUES)
        units = units_of(logs_of(answer), 0.0)
        changes = np.diff(in_units(answer, units).reshape(len(units), *points.shape[1:]), axis=1)[:, 0]
        with np.errstate(divide="ignore"):
            heights = np.log(abs(changes)) + LOG_TWO * units[:, None, None]
        count = self.lines.count
        of_the_mass = log_sum_exp(heights[..., :count] + self.lines.log_volumes, axis=2) if count else -np.inf
        log_masses = self.log_tails + np.maximum(of_the_mass, log_sum_exp(heights[..., count:], axis=2) - np.log(LINES))
        return [
            LocatedSummand(row, float(log_masses[row, step]), points[:, 1, step, seen], heights[row, step, seen])
            for row in steering_rows(problem, len(units)).tolist()
            for step, seen in enumerate(heights[row] > -np.inf)
            if seen.any()
        ]
