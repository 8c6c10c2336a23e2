"""A ladder down to a black box's highest point, which shows mass that rounding hides there."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.algorithms.auto.searches.modes import room_for_a_last_search
from integray.methods.numerics.arrays import Floats
from integray.methods.search.rounding.summit import COST, Summit
from integray.methods.search.target import Target

_LOG_TOWERING = np.log(1e6)  # times the mean


class SummitLadder(Querying):
    name = "summit"

    def due(self, target: Target, progress: Progress) -> Summit | None:
        problem, survey = target.problem, progress.survey
        applies = not (problem.formula or problem.event or problem.domain.has_discrete)
        if self.has_run(survey) or not (applies and survey.pool.count):
            return None
        heights = (survey.pool.logs - survey.log_scales[:, None]).max(axis=0)
        if not heights.max() > _LOG_TOWERING or room_for_a_last_search(target, progress.spent) < COST:
            return None
        return Summit(survey.pool.scores[:, heights.argmax()])

    def outcome(self, target: Target, progress: Progress, result: Floats) -> Progress:
        return replace(progress, survey=progress.survey.with_rounding_doubts(result))
