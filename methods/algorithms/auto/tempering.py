"""The last tier: transport maps, learned by a tempered run only where the other candidates do badly.

It costs a good part of the budget and seconds of fitting. Its particles join the survey, and so test every
estimator's reach. Its fits are too slow for each worker to replay, so it keeps them as state.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.methods.algorithms.auto.learner import Learner, Progress, Work
from integray.methods.algorithms.auto.race import Race
from integray.methods.algorithms.auto.searches.sweep import is_left_to_tempering
from integray.methods.diagnostics.report import Report
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.search.derived import is_one_exponential
from integray.methods.search.effort import Effort
from integray.methods.search.smc.learning import Learning, least_budget
from integray.methods.search.smc.refinement import Refinement
from integray.methods.search.survey import Particles, Survey
from integray.methods.search.target import Target

MOST_DIMENSIONS = 200
_FEWEST_DIMENSIONS = 3  # in fewer, mixtures and surrogates can follow any shape
_RACING_PILOTS = 12
_EXACT = 1e-6  # a relative variance: the maps could not win, and a fit so close leaves no room for doubt
_UNSTEADY = (
    "The tempered particles were still moving towards the mass when their budget ran out, so some may be missing. "
    "Raise evaluations, or narrow the priors."
)


@dataclass(frozen=True)
class Tempering(Learner):
    name = "transport"

    def applies(self, problem: Problem, effort: Effort) -> bool:
        is_sized = _FEWEST_DIMENSIONS <= problem.dimension <= MOST_DIMENSIONS
        return is_sized and not (problem.event or problem.domain.has_discrete or effort.is_tight)

    def leads(self, problem: Problem, effort: Effort, survey: Survey) -> bool:
        """Say whether the searches should expect it to take over where they stall.

        A sum of peaks is as steep as a likelihood, and mixtures suit it better. Only a graph tells them apart.
        """
        return survey.is_steep and may_be_one_exponential(problem) and self.applies(problem, effort)

    def is_worth_its_cost(self, target: Target, progress: Progress, race: Race) -> bool:
        """Say whether to open this tier now, given a race whose next round is planned."""
        survey, effort = progress.survey, target.effort
        if not self.applies(target.problem, effort) or _room(effort, progress.spent) < least_budget(effort):
            return False
        if not (survey.has_signal or survey.modes):
            return False
        tail_bias = race.leader.best.tail_bias if race.entries else 0.0
        variance = (race.least_variance + tail_bias**2) * (effort.budget - progress.spent)
        is_poor = bool(variance > effort.tuning.poor_variance)
        if race.is_opening:  # a refit may yet mend a first pilot, but a posterior's maps need the evaluations more
            return is_poor and effort.expects_tempering and race.rounds > 0
        if not effort.expects_tempering:
            return is_poor
        return bool(variance > (_EXACT if _may_lack_modes(target, survey) else effort.tuning.poor_posterior_variance))

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        learning = Learning.begun(target.effort, _room(target.effort, progress.spent), progress.survey)
        return Progress(progress.survey, progress.spent, learning)

    def work(self, problem: Problem, task: Any) -> Work:
        return task.task

    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        run = progress.task.updated(target.problem, tally, rng)
        if run.task:
            return replace(progress, task=run)
        spent = progress.spent + run.spent
        if not isinstance(run, Refinement):  # every particle fell where the integrand is 0
            return Progress(progress.survey, spent)
        survey = replace(progress.survey, particles=Particles(run.particles, run.unseeded_modes, run.is_steady))
        if not run.has_lost_modes:
            survey = survey.resolving("lost mass", "cut short")
            if len(run.mixture.maps) == 1:  # it holds any number of wells, where clusters find only some of the modes
                survey = survey.resolving("more modes")
        notes = Report({"transport_maps": len(run.mixture.maps)}).warn_if(not run.is_steady, "not_converged", _UNSTEADY)
        maps = Estimator(run.mixture, tail_bias=run.tail_error, notes=notes)
        return Progress(survey, spent, estimators={self.name: maps})


def may_be_one_exponential(problem: Problem) -> bool:
    return not problem.formula or is_one_exponential(problem)


def _room(effort: Effort, spent: int) -> int:
    return effort.training_limit - spent - effort.pilots(_RACING_PILOTS)


def _may_lack_modes(target: Target, survey: Survey) -> bool:
    is_unswept = survey.may_hide_peaks and is_left_to_tempering(target, survey)
    return is_unswept or survey.lacks("lost mass") or survey.lacks("more modes") or len(survey.modes) > 1
