"""The stages that find the mass: an initial sample, searches for modes, rounds of adaptation, and a sweep."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.api_schemas.results import ResultWarning
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.method import Batch, Stage
from integray.methods.problem import Problem
from integray.methods.proposals.importance_sampler import ImportanceSampler, balanced
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.search import adaptation
from integray.methods.search.bisection import Bisection, can_bisect
from integray.methods.search.effort import Effort
from integray.methods.search.images import Images
from integray.methods.search.levels import Levels
from integray.methods.search.modes import Mode, distinct
from integray.methods.search.multistart import Multistart
from integray.methods.search.newton import MOST_STEPS, Newton, step_cost
from integray.methods.search.pieces.plan import Anatomy
from integray.methods.search.powers import Powers
from integray.methods.search.round import Round
from integray.methods.search.staged import Plan, StagedSearch
from integray.methods.search.survey import Found, Survey
from integray.methods.search.sweep import Surprises, Sweep
from integray.methods.search.target import Target

_CLIMBS_AFTER_A_SWEEP = 1 / 4  # of its size
_LAST_SEARCH_SHARE = 1 / 12  # of the budget
_LEAST_BISECTION = 500
_ALWAYS_SWEPT_DIMENSIONS = 4
_LONG_WAY = 5.0  # in the log density, for each dimension


def target_of(problem: Problem, effort: Effort) -> Target:
    if problem.event:
        return Levels(problem, effort)
    return Powers(problem, effort)


def _is_far_below_its_top(mode: Mode) -> bool:
    return mode.shortfall > _LONG_WAY * len(mode.gaussian.mean)


def _divergence(problem: Problem, row: int, place: str) -> ResultWarning:
    name = next(name for name, rows in problem.domain.rows.items() if row < rows.stop)
    message = (
        f"The mass does not die away towards {place} the range of {name}, so the integral probably diverges. "
        "Check that it converges absolutely, and if so remove the singularity by a change of variable."
    )
    return ResultWarning(code="heavy_tail", message=message)


@dataclass(frozen=True)
class Exploration:
    task: Round | StagedSearch | Sweep | None
    """What the next stage does; None at the end."""
    anatomy: Anatomy
    survey: Survey | None = None
    spent: int = 0
    unbounded_rows: list[int] = field(default_factory=list)
    unfinished: bool = False
    """Whether the latest search ran out with signs of more modes."""
    has_lost_mass: bool = False
    """Whether mass is known to exist that no mode stands for."""
    may_hide_peaks: bool = False
    efficiency: float = 0.0
    """The effective share of the latest round's points."""
    has_sought_images: bool = False
    has_bisected: bool = False
    uniform_points: int = 0
    """How many of its points were drawn from the job's own distribution."""

    @classmethod
    def begun(
        cls, problem: Problem, effort: Effort, anatomy: Anatomy, inherited: Proposal | None = None, spent: int = 0
    ) -> "Exploration":
        samplers = adaptation.initial_samplers(effort.dimension, effort.initial_size)
        if inherited:
            samplers.append(ImportanceSampler.in_powers_of_two(inherited, effort.round_size, fewest_sets=2))
        if anatomy.terms and (by_terms := anatomy.proposal(problem)):
            samplers.append(ImportanceSampler.in_powers_of_two(by_terms, 2 * effort.round_size, fewest_sets=2))
        return cls(Round(samplers), anatomy, spent=spent, has_lost_mass=anatomy.has_lost_mass)

    def stage(self, problem: Problem) -> Stage:
        assert self.task
        return self.task.stage(problem)

    def sample(self, problem: Problem, batch: Batch) -> Any:
        assert self.task
        return self.task.sample(problem, batch)

    def updated(self, target: Target, tally: Any, rng: np.random.Generator) -> tuple["Exploration", Estimate | None]:
        match self.task:
            case Round(samplers):
                return self._after_round(target, self.task, tally, rng), samplers[0].estimate(tally[0])
            case Sweep():
                return self._after_sweep(target, self.task, tally, rng), None
        assert self.task
        return self._with_search(target, self.task.updated(target.problem, tally), rng), None

    def report(self, target: Target, is_overtaken: bool = False) -> Report:
        """It `is_overtaken` if a tempered run or a trace has since reached its modes, however many they are."""
        assert self.survey
        diagnostics = {target.modes_key: len(self.survey.modes), "survey_rounds": self.survey.rounds}
        warnings = []
        if self.unbounded_rows:
            warnings.append(_divergence(target.problem, self.unbounded_rows[0], "an end of"))
        if self.anatomy.divergent_row is not None:
            warnings.append(_divergence(target.problem, self.anatomy.divergent_row, "a pole within"))
        has_laggard = bool(self.survey.step and self.survey.step.has_laggard)
        is_in_pieces = self.anatomy.is_complete and bool(self.survey.step and self.survey.step.is_real)
        is_cut_short = self.unfinished and not (self.survey.is_broad or is_in_pieces)
        if (self.has_lost_mass or has_laggard or is_cut_short) and not is_overtaken:
            message = (
                f"The budget ran out with signs of more {target.modes_in_words} than were found. "
                "Raise evaluations, or give hints."
            )
            warnings.append(ResultWarning(code="not_converged", message=message))
        return Report(diagnostics, warnings)

    def _after_round(self, target: Target, round_: Round, tallies: Any, rng: np.random.Generator) -> "Exploration":
        draws = balanced(round_.samplers, [tally.draws() for tally in tallies])
        uniform = sum(sampler.size for sampler in round_.samplers if isinstance(sampler.proposal, Uniform))
        sampled = replace(self, task=None, spent=self.spent + round_.size, uniform_points=self.uniform_points + uniform)
        if self.survey:
            survey = adaptation.after_round(target, self.survey, round_.samplers, draws, rng)
        else:
            survey = adaptation.initial_survey(target, draws, self.anatomy, rng)
            sampled = replace(sampled, may_hide_peaks=target.may_hide_peaks(survey))
        efficiency = effective_size(normalised(draws.log_masses(survey.log_scales))) / max(draws.count, 1)
        sampled = replace(sampled, survey=survey, efficiency=efficiency)
        allowance = min(target.effort.search_allowance, target.effort.exploration_limit - sampled.spent)
        if plan := target.next_search(survey, draws, allowance):
            return sampled._searching(target, plan, rng)
        return sampled._with_next_round(target, rng)

    def _after_sweep(self, target: Target, sweep: Sweep, found: Surprises, rng: np.random.Generator) -> "Exploration":
        assert self.survey
        allowance = int(_CLIMBS_AFTER_A_SWEEP * sweep.size)
        plan = Multistart(target.effort.tuning, sweep.log_scales, allowance, found.scores, known=self.survey.modes)
        swept = replace(self, spent=self.spent + sweep.size, uniform_points=self.uniform_points + sweep.size)
        return swept._searching(target, plan, rng)

    def _searching(self, target: Target, plan: Plan, rng: np.random.Generator) -> "Exploration":
        return self._with_search(target, StagedSearch.begun(target.problem, plan, rng), rng)

    def _with_search(self, target: Target, search: StagedSearch, rng: np.random.Generator) -> "Exploration":
        if search.queries:
            return replace(self, task=search)
        assert self.survey
        found: Found = search.result
        effort = target.effort
        survey = self.survey
        if isinstance(search.plan, Newton):  # the climbs that were cut short were probably on this one hill
            finished = [mode for mode in survey.modes if not _is_far_below_its_top(mode)]
            survey = replace(survey, modes=finished)
        new = distinct(found.modes, len(found.modes), beside=survey.modes)
        if isinstance(search.plan, Bisection):  # it climbs broad hills too, which the draws describe better
            new = adaptation.overlooked(target, survey, new)
        modes = sorted(survey.modes + new, key=lambda mode: -mode.log_mass)
        survey = replace(
            survey,
            modes=modes[: effort.most_modes],
            is_crowded=len(modes) > effort.most_components,
            is_final=survey.is_final and not (new and survey.rounds),  # a new mode has yet to be sampled
        )
        searched = replace(
            self,
            task=None,
            survey=survey,
            spent=self.spent + search.evaluations,
            unbounded_rows=self.unbounded_rows + found.unbounded_rows,
            unfinished=found.unfinished or (self.unfinished and isinstance(search.plan, Images | Bisection)),
            has_lost_mass=self.has_lost_mass or found.has_more or len(modes) > effort.most_modes,
        )
        cost = step_cost(effort.dimension)
        allowance = min(MOST_STEPS * cost, effort.exploration_limit - searched.spent)
        if isinstance(search.plan, Multistart) and modes and _is_far_below_its_top(modes[0]) and allowance > cost:
            return searched._searching(target, Newton(survey.log_scales, allowance, modes[0]), rng)
        return searched._with_next_round(target, rng)

    def _with_next_round(self, target: Target, rng: np.random.Generator) -> "Exploration":
        survey = self.survey
        effort = target.effort
        assert survey
        is_described = survey.rounds or (survey.is_described and not adaptation.overlooks_a_mode(target, survey))
        if survey.is_final and is_described:
            return self._with_last_searches(target, survey, rng)
        samplers = adaptation.next_samplers(target, survey, rng)
        following = Round(samplers or adaptation.initial_samplers(effort.dimension, 2 * effort.initial_size))
        is_stalled = survey.rounds > 1 and survey.has_signal and self.efficiency < effort.tuning.fair_efficiency
        if self.spent + following.size > (effort.adaptation_limit if is_stalled else effort.exploration_limit):
            return self._with_last_searches(target, survey, rng)
        return replace(self, task=following)

    def _with_last_searches(self, target: Target, survey: Survey, rng: np.random.Generator) -> "Exploration":
        effort = target.effort
        allowance = min(int(_LAST_SEARCH_SHARE * effort.budget), effort.exploration_limit - self.spent)
        if not self.has_bisected and allowance > _LEAST_BISECTION and can_bisect(target.problem):
            log_total = float(np.logaddexp.reduce(survey.pool.logs[0] + survey.pool.log_volumes))
            bisection = Bisection(effort.tuning, survey.log_scales, log_total, allowance, survey.modes)
            return replace(self, has_bisected=True)._searching(target, bisection, rng)
        if not effort.is_for_a_posterior:
            return self._with_sweep(target, survey, rng)
        if survey.modes and not (self.has_sought_images or survey.is_broad):
            images = Images(survey.log_scales, max(allowance, 0), survey.modes)
            return replace(self, has_sought_images=True)._searching(target, images, rng)
        # Where mixtures fit badly a sweep has no model to go by, and a tempered run needs the evaluations.
        is_unswept = self.efficiency < effort.tuning.fair_efficiency and effort.dimension > _ALWAYS_SWEPT_DIMENSIONS
        is_doubtful = (is_unswept and self.may_hide_peaks) or self.has_lost_mass or len(survey.modes) > 1
        survey = replace(survey, is_doubtful=is_doubtful)
        if is_unswept:
            return replace(self, survey=survey)
        return replace(self, survey=survey)._with_sweep(target, survey, rng)

    def _with_sweep(self, target: Target, survey: Survey, rng: np.random.Generator) -> "Exploration":
        """Where there is one narrow peak there may be others, and missing one costs far more than looking."""
        effort = target.effort
        is_due = self.may_hide_peaks and 0 < len(survey.modes) <= effort.tuning.many_modes and survey.can_cluster
        cost = (1 + _CLIMBS_AFTER_A_SWEEP) * effort.sweep_size
        if not (is_due and survey.is_final and 0 < cost <= effort.exploration_limit - self.spent):
            return self
        sweep = Sweep(effort.sweep_size, adaptation.rough_model(target, survey, rng), survey.log_scales)
        return replace(self, task=sweep, may_hide_peaks=False)
