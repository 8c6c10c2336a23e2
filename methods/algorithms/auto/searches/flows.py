"""Flows fitted by gradients, which follow a posterior's funnels and ridges on far fewer evaluations than tempering."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.methods.algorithms.auto.learner import Learner, Progress
from integray.methods.algorithms.auto.searches.images import ModeImages
from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.importance_sampler import ImportanceSampler, balanced
from integray.methods.proposals.transport import FlowMixture
from integray.methods.search import adaptation
from integray.methods.search.derived import COST
from integray.methods.search.gaps import Gap
from integray.methods.search.hamiltonian import density
from integray.methods.search.hamiltonian.learning import Learning
from integray.methods.search.hamiltonian.tails import Tails
from integray.methods.search.images import Images
from integray.methods.search.modes import Mode
from integray.methods.search.round import Round
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_LEAST_GRADIENTS = 1500
_LARGEST_SHARE = 0.45  # of the budget
_AMPLE_GRADIENTS = 2**16
_RACING_PILOTS = 10
_MEASURING_PILOTS = (4, 1)  # from the flows, and from the modes
_MOST_MODES = 8
_COLLAPSED = 1e-13
_LEAST_LOG_SHARE = -20.0


@dataclass(frozen=True)
class Measuring(Round):
    hubs: int


class Flows(Learner):
    name = "flows"

    def start(self, target: Target, progress: Progress, rng: np.random.Generator) -> Progress | None:
        if self.has_run(progress.survey) or not (gradients := flow_budget(target, progress)):
            return None
        # A climb may end so far down a neck that its widths, and so its mass, are those of rounding.
        modes = [mode for mode in progress.survey.modes if abs(mode.gaussian.whitener).max() < 1 / _COLLAPSED]
        survey = replace(progress.survey, modes=modes)
        return Progress(survey, progress.spent, Learning(gradients, _seeds(target, survey)))

    def update(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        if isinstance(progress.task, Measuring):
            return self._measured(target, progress, tally, rng)
        learning: Learning = progress.task.updated(target.problem, tally, rng)
        if not learning.is_done:
            return replace(progress, task=learning)
        survey, spent = progress.survey, progress.spent + COST * learning.spent
        if not learning.modes:
            return Progress(survey, spent)
        flows, log_masses = zip(*learning.flows, strict=True)
        mixture = FlowMixture(
            density.coordinates_of(target.problem), list(flows), normalised(np.array(log_masses)) + 1e-12
        )
        proposals = [mixture, target.mixture_at(survey.modes)] if survey.modes else [mixture]
        sizes = map(target.effort.pilots, _MEASURING_PILOTS)
        samplers = [
            ImportanceSampler.in_powers_of_two(*pair, fewest_sets=2) for pair in zip(proposals, sizes, strict=False)
        ]
        if learning.may_lack_modes:
            survey = survey.with_gaps(Gap("lost mass"))
        elif not target.effort.sweep_size:  # in so many dimensions these starts are the better search
            survey = replace(survey, may_hide_peaks=False)
        return Progress(survey, spent, Measuring(samplers, learning.hubs))

    def _measured(self, target: Target, progress: Progress, tally: Any, rng: np.random.Generator) -> Progress:
        """Add the draws to the pool. The first round of adaptation, which looks around each mode, is still due."""
        task, survey, parts = progress.task, progress.survey, [own.draws() for own in tally]
        draws, mixture = balanced(task.samplers, parts), task.samplers[0].proposal
        fit = Estimator(mixture, tail_bias=_tail_bias(mixture, task.hubs, parts[0]))
        survey = replace(
            adaptation.after_round(target, survey, task.samplers, draws, rng),
            rounds=survey.rounds,
            modes=[own for mode in survey.modes if (own := _confirmed(target, mode, draws))],
            fits=survey.fits | {self.name: fit},
        )
        return Progress(survey, progress.spent + task.size)


class ImagesFirst(ModeImages):
    """The search for images, ahead of flows that would leave it too little of a small budget."""

    def due(self, target: Target, progress: Progress) -> Images | None:
        return super().due(target, progress) if 0 < flow_budget(target, progress) < _AMPLE_GRADIENTS else None


def flow_budget(target: Target, progress: Progress) -> int:
    """Return the gradients that flows may take, or 0 if they are not wanted."""
    survey, effort, problem = progress.survey, target.effort, target.problem
    if not effort.expects_tempering or problem.job.log_integrand is None or len(survey.log_scales) > 1:
        return 0
    if survey.is_described or survey.fits or survey.inherited:
        return 0
    room = min(effort.training_limit - progress.spent - effort.pilots(_RACING_PILOTS), _LARGEST_SHARE * effort.budget)
    gradients = min(int(room / COST), _AMPLE_GRADIENTS)
    return gradients if gradients >= _LEAST_GRADIENTS and density.has_gradients(problem) else 0


def _tail_bias(mixture: FlowMixture, hubs: int, draws: Draws) -> float:
    passes = [flow.inverse(mixture.coordinates.of_scores(draws.scores)) for flow in mixture.maps]
    owners = np.argmax([own.log_density for own in passes], axis=0)
    log_weights = draws.logs[0] + draws.log_volumes - draws.log_totals()[0] + np.log(draws.count)
    missing = sum(
        Tails.of(own.scores[:hubs, owners == index], log_weights[owners == index]).beyond(mixture.maps[index])
        for index, own in enumerate(passes)
    )
    return min(missing / draws.count, 1.0)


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
