"""The candidate that `auto` holds in reserve: transport maps, learned only where the others do badly.

It costs a good part of the budget and seconds of fitting. So it joins the pilot comparison after the opening rounds,
and is not fitted with the rest. Its particles join the validation points, and so test every candidate's reach.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.methods.algorithms.auto.comparison import OPENING_ROUNDS, Comparison, Entry
from integray.methods.diagnostics.report import Report, joined
from integray.methods.method import Stage
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.search.adaptation import validation_points
from integray.methods.search.effort import Effort
from integray.methods.search.smc.learning import Learning, least_allowance
from integray.methods.search.smc.refinement import Refinement
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

NAME = "transport"
MOST_DIMENSIONS = 200
_COMPARING_PILOTS = 12
_EXACT = 1e-6  # a relative variance: the maps could not win, and a fit so close leaves no room for doubt
_UNEVEN = 0.3  # a relative variance
_UNEVEN_IF_TESTED = 3.0  # once particles that had settled have tested the winner's reach
_UNSTEADY = (
    "The tempered particles were still moving towards the mass when their budget ran out, so some may be missing. "
    "Raise evaluations, or narrow the priors."
)
_FEWEST_DIMENSIONS = 3  # in fewer, mixtures and surrogates can follow any shape


def allowance_for(effort: Effort, spent: int) -> int:
    return effort.training_limit - spent - effort.pilots(_COMPARING_PILOTS)


def can_transport(problem: Problem, effort: Effort) -> bool:
    is_discrete = any(getattr(variable, "is_discrete", False) for variable in problem.domain.variables.values())
    is_sized = _FEWEST_DIMENSIONS <= problem.dimension <= MOST_DIMENSIONS
    return is_sized and not (problem.event or is_discrete or effort.is_tight)


def is_due(effort: Effort, survey: Survey, comparison: Comparison, spent: int) -> bool:
    """Say whether to learn transport maps now, given a comparison whose next round is planned."""
    is_opening = comparison.rounds < OPENING_ROUNDS and comparison.samplers and not comparison.is_last_round
    if allowance_for(effort, spent) < least_allowance(effort):
        return False
    if not (survey.has_signal or survey.modes):
        return False
    per_point = min(comparison.forecasts.values(), default=np.inf) ** 2 * (effort.budget - spent)
    is_poor = bool(per_point > effort.tuning.poor_variance)
    if is_opening:  # a refit may yet mend a first pilot, but a posterior's maps need the evaluations more
        return is_poor and effort.is_for_a_posterior and comparison.rounds > 0
    if not effort.is_for_a_posterior:
        return is_poor
    is_exact = per_point < _EXACT
    return bool(per_point > effort.tuning.poor_posterior_variance or (survey.is_doubtful and not is_exact))


def is_learned(entry: Entry) -> bool:
    """Say whether the entry is the tempered run's maps, on any point set."""
    return entry.name.startswith(NAME)


def check_fit(effort: Effort, variance: float, tempered: "Tempered | None") -> Report:
    """A posterior that no candidate fits has tails or necks that none reaches, and its weights need not show them.

    `variance` is the relative variance of a run times its number of points.
    """
    is_tested = tempered is not None and tempered.is_steady
    if not effort.is_for_a_posterior or not variance > (_UNEVEN_IF_TESTED if is_tested else _UNEVEN):
        return Report()
    message = (
        "No proposal fitted this integrand well, so part of its mass may have been missed, and the error bar may be "
        "too small. Raise evaluations."
    )
    return Report.warning("not_converged", message)


@dataclass(frozen=True)
class Tempered:
    """How the tempered run ended. Its report and its tail error bear on the result only if the maps win."""

    report: Report = field(default_factory=Report)
    reached_every_mode: bool = False
    tail_error: float = 0.0
    is_steady: bool = False


@dataclass(frozen=True)
class Transporting:
    learner: Learning | Refinement
    comparison: Comparison
    """Where it stood."""

    @classmethod
    def begun(cls, effort: Effort, survey: Survey, comparison: Comparison, spent: int) -> "Transporting":
        return cls(Learning.begun(effort, allowance_for(effort, spent), survey), comparison)

    def stage(self, problem: Problem) -> Stage:
        return self.learner.stage(problem)

    def updated(self, problem: Problem, tally: Any, rng: np.random.Generator) -> "Transporting":
        return replace(self, learner=self.learner.updated(problem, tally, rng))

    def outcome(self) -> Tempered:
        learner = self.learner
        if not isinstance(learner, Refinement):
            return Tempered()
        reports = [Report({"transport_maps": len(learner.mixture.maps)})]
        if not learner.is_steady:
            reports.append(Report.warning("not_converged", _UNSTEADY))
        return Tempered(joined(reports), not learner.has_lost_modes, learner.tail_error, learner.is_steady)

    def reopened(self, target: Target, survey: Survey, rng: np.random.Generator) -> Comparison:
        """Return a fresh comparison of the maps with the leader so far, which now has more mass to account for."""
        old = self.comparison
        learner = self.learner
        if not isinstance(learner, Refinement):  # every particle fell where the integrand is 0
            return old
        entries = [Entry(NAME, learner.mixture)]
        if old.entries:
            leader = old.leader
            entries.append(Entry(leader.name, leader.best.proposal if leader.best else leader.untried))
        log_scales = old.log_scales
        if len(log_scales) == 1:
            log_scales = np.maximum(log_scales, learner.particles.log_totals())
        # The particles have measured the other modes. In a funnel Laplace's mass for them is far off.
        explored = validation_points(target, replace(survey, modes=learner.unseeded_modes), rng)
        validation = Draws.averaged([explored, learner.particles])
        return Comparison(
            entries, validation, log_scales, forecasts=old.forecasts, poles=old.poles, inner_poles=old.inner_poles
        )
