"""Bisection on a graph's upper bounds, which meets peaks that no sample does."""

import numpy as np

from integray.methods.algorithms.auto.learner import Progress
from integray.methods.algorithms.auto.searches.modes import ModeSearch, room_for_a_last_search
from integray.methods.algorithms.auto.searches.rounds import first_samplers
from integray.methods.search import adaptation
from integray.methods.search.bisection import Bisection, can_bisect
from integray.methods.search.modes import Mode
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_LEAST_BUDGET = 500


class Bounds(ModeSearch):
    name = "bounds"

    def due(self, target: Target, progress: Progress) -> Bisection | None:
        survey = progress.survey
        room = room_for_a_last_search(target, progress.spent)
        if self.has_run(survey) or room <= _LEAST_BUDGET or not can_bisect(target.problem):
            return None
        log_total = float(np.logaddexp.reduce(survey.pool.logs[0] + survey.pool.log_volumes))
        return Bisection(survey.log_scales, log_total, room, survey.modes, first_samplers(target, survey))

    def new_modes(self, target: Target, survey: Survey, found: list[Mode]) -> list[Mode]:
        """It climbs broad hills too, which the draws describe better."""
        return adaptation.overlooked(target, survey, super().new_modes(target, survey, found))
