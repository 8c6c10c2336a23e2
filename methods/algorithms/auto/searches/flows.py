"""Flows, which follow a posterior's funnels and ridges on far fewer evaluations than tempering."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.methods.algorithms.auto.learner import Learner, Progress, Work
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.flow_regression import coefficient_count
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search import adaptation
from integray.methods.search.derived import COST
from integray.methods.search.emulation import LARGEST_ROUND, MOST_COEFFICIENTS, MOST_FLOWS, Emulation, family_at
from integray.methods.search.exchanges import group
from integray.methods.search.gaps import Gap
from integray.methods.search.hamiltonian import density
from integray.methods.search.hamiltonian.learning import Learning
from integray.methods.search.modes import Mode
from integray.methods.search.round import Round
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_LEAST_GRADIENTS = 1500
_LARGEST_SHARE = 0.5  # of the budget
_VALUES_SHARE = 0.45  # of that
_FEW_DIMENSIONS = 16  # in more, the coefficients are too many to be worth fitting to values
_AMPLE_GRADIENTS = 2**16
_FEWEST_VALUES = 1536
_RACING_PILOTS = 4
_MOST_MODES = 8
_LEAST_LOG_SHARE = -20.0


@dataclass(frozen=True)
class Drawing(Round):
    emulation: Emulation


class Emulating(Learner):
    """It starts from Laplace's approximations, and needs no gradients."""

    name = "surrogate flows"

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        survey, budget = progress.survey, flow_room(target, progress)
        if self.has_run(survey) or not survey.modes or budget < _FEWEST_VALUES:
            return None
        symmetries = group(survey.symmetries, target.problem.dimension, MOST_FLOWS)
        if not symmetries:
            return None
        first = family_at(survey.modes[0], symmetries)
        if coefficient_count(first.flow) > MOST_COEFFICIENTS:
            return None
        return _first_round(target, progress, Emulation(target.coordinates, [first], symmetries, budget))

    def work(self, problem: Problem, task: Any) -> Work:
        return Round(task.samplers) if isinstance(task, Drawing) else task

    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        task: Drawing = progress.task
        survey, spent = progress.survey, progress.spent + task.size
        if len(tally) > 1:
            at_modes = tally[1].draws()
            modes = [own for mode in survey.modes if (own := _confirmed(target, mode, at_modes))]
            survey = _pooled(target, replace(survey, modes=modes), task.samplers[1:], at_modes, rng)
        emulation = task.emulation.after(task.samplers[0], tally[0].draws())
        modes = _carried(target, survey.modes, emulation.coordinates)
        if not emulation.is_done:
            emulation = emulation.refitted(modes)
            return Progress(survey, spent, Drawing([emulation.next_sampler], emulation))
        if family := emulation.sole_family(modes):  # they were points of a neck or a ridge, and so are their images
            survey = survey.resolving("more modes")
            if len(family.exchanges) > 1:  # the valleys that the climbs met are those between its own
                survey = survey.resolving("cut short")
        survey = _pooled(target, survey, emulation.samplers, emulation.draws, rng)
        return Progress(replace(survey, fits=survey.fits | {self.name: emulation.estimator()}), spent)


class Flows(Emulating):
    """It starts from flows that gradients have trained."""

    name = "flows"

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        if self.has_run(progress.survey) or not (gradients := _gradients(target, progress)):
            return None
        survey = replace(progress.survey, modes=[mode for mode in progress.survey.modes if not mode.is_collapsed])
        return Progress(survey, progress.spent, Learning(gradients, _seeds(target, survey)))

    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        if isinstance(progress.task, Drawing):
            return super().update(target, progress, tally, rng)
        learning: Learning = progress.task.updated(target.problem, tally, rng)
        if not learning.is_done:
            return replace(progress, task=learning)
        survey, spent = progress.survey, progress.spent + COST * learning.spent
        if not learning.modes:
            return Progress(survey, spent)
        survey = replace(survey, knows_necks=True)
        if learning.may_lack_modes:
            survey = survey.with_gaps(Gap("lost mass"))
        elif not target.effort.sweep_size:  # in so many dimensions these starts are the better search
            survey = replace(survey, may_hide_peaks=False)
        budget = flow_room(target, progress) - COST * learning.spent
        emulation = Emulation(density.coordinates_of(target.problem), list(learning.modes), learning.symmetries, budget)
        return _first_round(target, Progress(survey, spent), emulation)


def _gradients(target: Target, progress: Progress) -> int:
    room = flow_room(target, progress)
    for_values = int(_VALUES_SHARE * room) if target.problem.dimension <= _FEW_DIMENSIONS else LARGEST_ROUND
    gradients = min((room - for_values) // COST, _AMPLE_GRADIENTS)
    return gradients if gradients >= _LEAST_GRADIENTS and density.has_gradients(target.problem) else 0


def flow_room(target: Target, progress: Progress) -> int:
    """Return the evaluations that flows may take, or 0 if they are not wanted."""
    survey, effort = progress.survey, target.effort
    if (
        not effort.expects_tempering
        or len(survey.log_scales) > 1
        or survey.is_described
        or survey.fits
        or survey.inherited
    ):
        return 0
    left = effort.training_limit - progress.spent - effort.pilots(_RACING_PILOTS)
    return int(np.clip(left, 0, _LARGEST_SHARE * effort.budget))


def _first_round(target: Target, progress: Progress, emulation: Emulation) -> Progress:
    """It also measures the modes' masses."""
    samplers, modes = [emulation.next_sampler], progress.survey.modes
    if modes:
        samplers.append(ImportanceSampler.in_powers_of_two(target.mixture_at(modes), target.effort.pilots(1), 2))
    return Progress(progress.survey, progress.spent, Drawing(samplers, emulation))


def _pooled(
    target: Target, survey: Survey, samplers: list[ImportanceSampler], draws: Draws, rng: np.random.Generator
) -> Survey:
    """The first round of adaptation, which looks around each mode, is still due."""
    return replace(adaptation.after_round(target, survey, samplers, draws, rng), rounds=survey.rounds)


def _carried(target: Target, modes: list[Mode], coordinates: Coordinates) -> list[Mode]:
    return [replace(mode, gaussian=mode.gaussian.carried(target.coordinates, coordinates)) for mode in modes]


@np.errstate(all="ignore")
def _confirmed(target: Target, mode: Mode, draws: Draws) -> Mode | None:
    """Laplace's approximation overrates a neck. Narrow it to the mass under both it and the integrand, if any."""
    values, log_uniform = target.coordinates.inverse(ScorePoints(draws.scores))
    approximation = mode.log_mass + mode.gaussian.log_density(values) - log_uniform
    log_share = float(log_sum_exp(np.fmin(draws.logs[0], approximation) + draws.log_volumes)) - mode.log_mass
    if not log_share < -1:
        return mode
    if log_share < _LEAST_LOG_SHARE:
        return None
    gaussian, factor = mode.gaussian, np.exp(log_share / len(values))
    narrowed = replace(
        gaussian,
        root=gaussian.root * factor,
        whitener=gaussian.whitener / factor,
        log_volume=gaussian.log_volume + log_share,
    )
    return replace(mode, gaussian=narrowed, log_mass=mode.log_mass + log_share)


def _seeds(target: Target, survey: Survey) -> Floats:
    """Return the centre, and then the heaviest modes' tops, which alone might all be deep in a neck."""
    centre = np.zeros((target.problem.dimension, 1))
    if not survey.modes:
        return centre
    tops = target.coordinates.forward(np.array([mode.top for mode in survey.modes[:_MOST_MODES]]).T)[0]
    return np.hstack([centre, density.coordinates_of(target.problem).of(tops)])
