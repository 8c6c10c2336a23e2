"""Rounds of sampling: the initial one, and those that close in on the target."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from integray.methods.algorithms.auto.learner import Learner, Progress
from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler, balanced
from integray.methods.search import adaptation
from integray.methods.search.round import Round
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target


class _Sampling(Learner):
    @abstractmethod
    def taken_in(
        self, target: Target, survey: Survey, round_: Round, draws: Draws, rng: np.random.Generator
    ) -> Survey: ...

    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        round_: Round = progress.task
        draws = balanced(round_.samplers, [own.draws() for own in tally])
        survey = self.taken_in(target, progress.survey, round_, draws, rng)
        uniform_points = sum(sampler.size for sampler in round_.samplers if not sampler.proposal.is_weighted)
        efficiency = effective_size(normalised(draws.log_masses(survey.log_scales))) / max(draws.count, 1)
        survey = replace(survey, efficiency=efficiency, uniform_points=survey.uniform_points + uniform_points)
        estimate = round_.samplers[0].estimate(tally[0])
        return Progress(survey, progress.spent + round_.size, latest=draws, estimate=estimate)


def first_samplers(target: Target, survey: Survey) -> list[ImportanceSampler]:
    effort = target.effort
    samplers = adaptation.initial_samplers(effort.dimension, effort.initial_size)
    if survey.inherited:
        samplers.append(survey.inherited.sampler(effort.round_size, fewest_sets=2))
    if survey.structure.located and (by_summands := survey.structure.proposal(target.problem)):
        samplers.append(ImportanceSampler.in_powers_of_two(by_summands, 2 * effort.round_size, fewest_sets=2))
    return samplers


class InitialSample(_Sampling):
    name = "initial sample"

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        if self.has_run(progress.survey):
            return None
        return Progress(progress.survey, progress.spent, Round(first_samplers(target, progress.survey)))

    def taken_in(self, target: Target, survey: Survey, round_: Round, draws: Draws, rng: np.random.Generator) -> Survey:
        return adaptation.initial_survey(target, survey, draws, rng)


class Adaptation(_Sampling):
    """One round at a time, until the pool describes the real target and every known mode."""

    name = "adaptation"

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        survey, effort = progress.survey, target.effort
        is_described = survey.rounds or (
            survey.is_described and not adaptation.overlooked(target, survey, survey.modes)
        )
        if survey.is_final and is_described:
            return None
        samplers = adaptation.next_samplers(target, survey, rng)
        round_ = Round(samplers or adaptation.initial_samplers(effort.dimension, 2 * effort.initial_size))
        is_stalled = survey.rounds > 1 and survey.has_signal and survey.efficiency < effort.tuning.fair_efficiency
        if progress.spent + round_.size > (effort.adaptation_limit if is_stalled else effort.exploration_limit):
            return None
        return Progress(survey, progress.spent, round_)

    def taken_in(self, target: Target, survey: Survey, round_: Round, draws: Draws, rng: np.random.Generator) -> Survey:
        return adaptation.after_round(target, survey, round_.samplers, draws, rng)
