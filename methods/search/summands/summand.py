"""One summand of a formula as a search sees it, and what is learned about it."""

from dataclasses import dataclass, field

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.proposals.channels import Conditional
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.zoom import Zoom
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, Search
from integray.methods.solvers.resampling import evenly

_TYPICAL_POINTS = 9


@dataclass(frozen=True)
class LocatedSummand:
    """Where a narrow summand has its mass, and how to sample it: by a Gaussian, a channel or zooms."""

    output: int
    log_mass: float
    scores: Floats
    """A few typical points."""
    log_heights: Floats
    """The logarithm of the summand, on the cube, at those points."""
    gaussian: Gaussian | None = None
    channel: list[Conditional] | None = None
    zooms: list[Zoom] = field(default_factory=list)
    is_partial: bool = False
    """Whether it is only a stretch of a ridge that nothing could follow."""


class SummandObjective(Objective):
    def __init__(self, whole: Objective, summand: int, output: int) -> None:
        super().__init__(whole.problem, whole.coordinates, whole.left)
        self.summand = self.reading = summand
        self.output = output

    def log_density(self, points: Floats) -> Search[Floats]:
        """Return the logarithm of the summand, as if all its comparisons held."""
        return (yield from self.read(points, self.summand))[0]

    def located_by_sample(self, points: Floats, logs: Floats, log_masses: Floats) -> Search[LocatedSummand]:
        """Describe the summand from a weighted sample, whose masses add up to its own."""
        typical = evenly(normalised(log_masses), _TYPICAL_POINTS)
        return (yield from self.located(points[:, typical], logs[typical], float(log_sum_exp(log_masses))))

    def located(self, points: Floats, logs: Floats, log_mass: float) -> Search[LocatedSummand]:
        """Cut the mass by as much as the integrand falls short of the summand at these points, as terms may cancel."""
        shortfall = 0.0
        if self.left >= points.shape[1]:
            rows = yield from self.read(points, LOGS)
            if self.output < len(rows):
                rows = rows[self.output]
            shortfall = min(float(np.fmax(rows - logs, -np.inf).max()), 0.0)
        on_cube, log_jacobians = self.coordinates.forward(points)
        if shortfall > -np.log(1e3) or np.all(abs(on_cube.scores()) < 4):  # inside, a dip is as real as a peak
            shortfall = 0.0
        return LocatedSummand(self.output, log_mass + shortfall, on_cube.scores(), logs - log_jacobians + shortfall)
