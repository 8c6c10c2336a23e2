"""A line through the mass, or across an event's boundary, which shows values that have few good digits."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.algorithms.auto.noisy import is_noisy
from integray.methods.graph.rounding import rounding_errors
from integray.methods.numerics.arrays import Floats, highest
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.search.rounding.stairs import LEAST_COST, Stairs
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_SHARE = 1 / 4  # of the budget, which only a function with jumps takes
_DEVIATIONS = 4.0
_PROBES = 16
_ROUGH = 1e-5


class StairLine(Querying):
    name = "stairs"

    def due(self, target: Target, progress: Progress) -> Stairs | None:
        problem, survey, effort = target.problem, progress.survey, target.effort
        room = min(int(_SHARE * effort.budget), effort.training_limit - progress.spent)
        if self.has_run(survey) or is_noisy(problem) or not survey.has_signal or room < LEAST_COST:
            return None
        if problem.formula and not _is_rough(problem, survey):
            return None
        scores, weights = survey.pool.scores, survey.weights / survey.weights.sum()
        if not problem.event:
            centre = scores @ weights
            return Stairs(centre, _DEVIATIONS * np.sqrt((scores - centre[:, None]) ** 2 @ weights), room)
        is_inside = survey.pool.logs[0] > -np.inf
        if not is_inside.any():
            return None
        inside = scores[:, np.where(is_inside, weights, -1).argmax()]
        outside = scores[:, is_inside.argmin()] if not is_inside.all() else np.zeros(len(inside))
        return Stairs(inside, outside - inside, room)

    def outcome(self, target: Target, progress: Progress, result: Floats) -> Progress:
        return replace(progress, survey=progress.survey.with_rounding_doubts(result))


@np.errstate(all="ignore")
def _is_rough(problem: Problem, survey: Survey) -> bool:
    """A graph shows whether to look. More bits do not serve a long one, a logarithm, or a step with no rule."""
    assert problem.formula
    values = problem.domain.place(ScorePoints(survey.pool.scores[:, highest(survey.weights, _PROBES)]))
    rows = problem.formula.rows(values.values, values.count)
    sizes = 1.0 if problem.job.log_integrand is not None else abs(rows)
    return bool((np.median(rounding_errors(problem.formula, values.values, rows) > _ROUGH * sizes, axis=1) > 0).any())
