"""Finishing a climb by Newton's method.

A quasi-Newton climb needs about as many steps as there are dimensions, so a narrow, correlated peak under a wide
prior leaves it far from the top. A few whole Hessians reach it.
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.transforms.coordinates import SEGMENT, Coordinates
from integray.methods.search.modes import Mode, curvature_cost, newton_step
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.survey import Found

MOST_STEPS = 10
_CLEARANCE = 0.02  # from a bounded variable's ends, where the differences would fall off the domain
_FIRST_STEP = 1e-4
_SETTLED = 0.1  # a gain in the log density
_STALLED = 0.05  # of the gain that the Hessian promised


def step_cost(dimension: int) -> int:
    return curvature_cost(dimension) + 8


@dataclass(frozen=True)
class Newton:
    log_scales: Floats
    budget: int
    mode: Mode

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        searched = Coordinates.unbounded(problem.domain)
        # Far from its top a peak is nearer to quadratic in a bounded variable's own value than in its score.
        is_bounded = Coordinates.values(problem.domain).kinds == SEGMENT
        own = Coordinates(np.where(is_bounded, SEGMENT, searched.kinds))
        objective = Objective(problem, own, self.budget, self.log_scales)
        mean = own.of(searched.forward(self.mode.gaussian.mean[:, None])[0])
        mean[is_bounded] = np.clip(mean[is_bounded], _CLEARANCE, 1 - _CLEARANCE)
        start = Gaussian.of(mean[:, 0], (_FIRST_STEP * (1 + abs(mean[:, 0]))) ** 2)
        (height,) = yield from objective.log_density(mean)
        mode = Mode(start, height + start.log_normaliser)
        if not np.isfinite(height):
            return Found([self.mode])
        for _ in range(MOST_STEPS):
            if objective.left < step_cost(problem.dimension):
                break
            before = mode.log_height
            mode = yield from newton_step(objective, mode)
            if mode.log_height - before < max(_SETTLED, _STALLED * mode.shortfall):
                break
        if mode.shortfall > self.mode.shortfall:
            return Found([self.mode])
        return Found([replace(mode, gaussian=mode.gaussian.carried(own, searched))])
