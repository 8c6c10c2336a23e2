"""The search for an integrand's modes: from hints, from probes at every scale, and from promising draws."""

from dataclasses import dataclass, field

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search import probes
from integray.methods.search.ascent import ascent_cost
from integray.methods.search.modes import Mode, across_a_valley, distinct, find_modes, most_isolated
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.survey import Found
from integray.methods.tuning import Tuning

_MOST_WAVES = 5
_STARTS_A_WAVE = 12
_FEW_STARTS = 3


@dataclass(frozen=True)
class Multistart:
    tuning: Tuning
    log_scales: Floats
    budget: int
    scores: Floats
    """Promising points, best first. They are climbed from if a valley parts them from the known modes."""
    starts: int = 0
    """How many of them to climb from at once, with the hints."""
    probes: int = 0
    known: list[Mode] = field(default_factory=list)

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        coordinates = Coordinates.unbounded(problem.domain)
        objective = Objective(problem, coordinates, self.budget, self.log_scales)
        starts, waiting = np.hsplit(coordinates.of_scores(self.scores), [self.starts])
        if self.starts:
            starts = np.hstack([coordinates.of_scores(problem.hints), starts])
        unbounded_rows: list[int] = []
        if self.probes:
            far_flung = coordinates.of(probes.at_every_scale(problem, min(self.probes, self.budget // 2), rng))
            heights = yield from objective.log_density(far_flung)
            best = far_flung[:, most_isolated(np.arcsinh(far_flung), heights, 2, among=50)]
            if self.starts > _FEW_STARTS or not starts.size:
                starts = np.hstack([starts, best])
            else:
                waiting = np.hstack([best, waiting])
            if self.scores.size:
                unbounded_rows = yield from probes.unbounded_rows(problem, objective, self.scores[:, 0])
        modes = self.known + (yield from find_modes(objective, starts))
        unfinished = yield from self._climb_in_waves(objective, modes, waiting)
        return Found(modes[len(self.known) :], unfinished, unbounded_rows)

    def _climb_in_waves(self, objective: Objective, modes: list[Mode], waiting: Floats) -> Search[bool]:
        """Add to `modes`, and say whether the budget cut the work short."""
        cost = ascent_cost(len(waiting))
        for _ in range(_MOST_WAVES):
            if not (modes and waiting.size) or len(modes) > self.tuning.many_modes:
                break
            if objective.left < 4 * waiting.shape[1]:
                return len(modes) > 1
            waiting = waiting[:, (yield from across_a_valley(objective, waiting, modes))]
            if not waiting.size or objective.left < cost // 3:
                return bool(waiting.size)
            count = int(np.clip(objective.left // (2 * cost), 1, _STARTS_A_WAVE))
            climbed = yield from find_modes(objective, waiting[:, :count])
            new = distinct(climbed, int(self.tuning.many_modes), beside=modes)
            if not new and count > _FEW_STARTS:
                break
            modes += new
            waiting = waiting[:, count:]
        return False
