"""A way to estimate the integral: a proposal, the points that go through it, and a control variate."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

from integray.methods.diagnostics.report import Report
from integray.methods.numerics.arrays import Floats
from integray.methods.point_sets.point_set import PointSet
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.proposals.control import Control
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Proposal


class Reach(IntEnum):
    """The mass that an estimator is known to reach, by the way in which it was built."""

    SURVEYED = 0
    """Only that on which it is tested."""
    EVERY_MODE = 1
    """Also the modes that a search had no budget to list, as with a density traced factor by factor."""
    SUPPORT = 2
    """All of it: it draws within the integrand's own bounds, so their steps leave none in the weighted values."""


@dataclass(frozen=True)
class Estimator:
    proposal: Proposal
    control: Control | None = None
    point_set: PointSet = field(default_factory=SobolPoints)
    reach: int = Reach.SURVEYED
    tail_bias: float = 0.0
    """The share of the first output that is thought to lie beyond the proposal's reach."""
    notes: Report = field(default_factory=Report)
    """What the result says if this is the one that counts."""

    @property
    def calls_a_point(self) -> int:
        return 1 + self.control.surrogate.calls if self.control else 1

    def sampler(self, evaluations: int, fewest_sets: int) -> ImportanceSampler:
        points = self.control.points_within(evaluations) if self.control else evaluations
        sampler = ImportanceSampler.in_powers_of_two(self.proposal, points, fewest_sets, self.point_set)
        return replace(sampler, control=self.control, dithered_axes=None if self.reach == Reach.SUPPORT else 0)

    def refitted(self, draws: Draws, log_masses: Floats) -> "Estimator | None":
        """Return one with a better proposal, or None. A control's draws are residuals, which teach it nothing."""
        proposal = None if self.control else self.proposal.refitted(draws, log_masses)
        return replace(self, proposal=proposal) if proposal else None
