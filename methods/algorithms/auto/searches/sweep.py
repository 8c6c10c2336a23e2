"""Uniform points, and climbs from those that stand highest above the known peaks."""

from dataclasses import replace
from typing import Any

import numpy as np

from integray.methods.algorithms.auto.learner import Progress, Work
from integray.methods.algorithms.auto.searches.climbs import Climbs
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import blend
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.search import adaptation
from integray.methods.search.multistart import Multistart
from integray.methods.search.survey import Survey
from integray.methods.search.sweep import Sweep
from integray.methods.search.target import Target

_CLIMBS_AFTER_A_SWEEP = 1 / 4  # of its size
_ALWAYS_SWEPT_DIMENSIONS = 4
_POOR_MODEL = 1.0


class Sweeping(Climbs):
    """Where there is one narrow peak there may be others, and missing one costs far more than looking."""

    name = "sweep"

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        survey, effort = progress.survey, target.effort
        is_due = survey.may_hide_peaks and 0 < len(survey.modes) <= effort.tuning.many_modes and survey.can_cluster
        cost = (1 + _CLIMBS_AFTER_A_SWEEP) * effort.sweep_size
        if not (is_due and survey.is_final and 0 < cost <= effort.exploration_limit - progress.spent):
            return None
        model = adaptation.rough_model(target, survey, rng)
        if is_left_to_tempering(target, survey) and _misfit(model, survey) > _POOR_MODEL:
            return None
        sweep = Sweep(effort.sweep_size, model, survey.log_scales)
        return Progress(replace(survey, may_hide_peaks=False), progress.spent, sweep)

    def work(self, problem: Problem, task: Any) -> Work:
        return task if isinstance(task, Sweep) else super().work(problem, task)

    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        survey, sweep = progress.survey, progress.task
        if not isinstance(sweep, Sweep):
            return super().update(target, progress, tally, rng)
        budget = int(_CLIMBS_AFTER_A_SWEEP * sweep.size)
        climbs = Multistart(target.effort.tuning, sweep.log_scales, budget, tally.scores, known=survey.modes)
        survey = replace(survey, uniform_points=survey.uniform_points + sweep.size)
        return self.begun(target, Progress(survey, progress.spent + sweep.size), climbs, rng)


def _misfit(model: GaussianMixture, survey: Survey) -> float:
    """Return the standard deviation, over the mass, of the logarithm of the integrand less that of the model."""
    pool = survey.pool.take(np.flatnonzero(survey.weights))
    values, log_jacobian = model.coordinates.inverse(ScorePoints(pool.scores))
    errors = blend(pool.logs, survey.log_scales) + log_jacobian - model.log_model(values)
    return float(np.sqrt(np.cov(errors, aweights=survey.weights[survey.weights != 0], ddof=0)))


def is_left_to_tempering(target: Target, survey: Survey) -> bool:
    """Where mixtures fit badly a sweep has no model to go by, and a tempered run needs the evaluations."""
    effort = target.effort
    fits_badly = survey.efficiency < effort.tuning.fair_efficiency and effort.dimension > _ALWAYS_SWEPT_DIMENSIONS
    return fits_badly and effort.expects_tempering
