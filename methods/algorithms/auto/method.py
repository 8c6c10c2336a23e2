"""The default method: importance sampling from whichever learned proposal does best on a pilot.

    estimate = mean over R randomised point sets of  (1/n) Σᵢ f(xᵢ)/q(xᵢ),  less control variates

1. Inspect the ends of the intervals for rounding noise, and search each piece of a formula by itself.
2. Explore: find the modes, and adapt a mixture through easier targets to the real one.
3. Fit every candidate that applies.
4. Compare the candidates on pilot runs, refitting the best. If all do badly, learn transport maps and compare again.
5. Spend the rest of the budget on the winner, or as much as takes it to rounding error. Only this run counts.

Everything about the counted run is fixed by earlier stages, so its estimate and variance are unbiased
(Owen and Zhou 1999).
"""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from integray.api_schemas.options.auto import AutoOptions
from integray.api_schemas.options.basic import SobolOptions
from integray.methods.algorithms.auto.aiming import Aimed, sides_of
from integray.methods.algorithms.auto.annealed import Annealed, suits_annealing
from integray.methods.algorithms.auto.comparison import Comparison, Entry
from integray.methods.algorithms.auto.counting import Counting, axes_with_steps, needed_budget
from integray.methods.algorithms.auto.edges import CALLS_A_POINT, ClippingBounds, Inspection
from integray.methods.algorithms.auto.fitting import Fitting
from integray.methods.algorithms.auto.noisy import Noisy, is_noisy
from integray.methods.algorithms.auto.quick import Quick, suits_the_cheapest_tier
from integray.methods.algorithms.auto.report import (
    UNCOMPARED,
    check_terms,
    describe_choice,
    describe_error,
    describe_resolution,
    describe_run,
)
from integray.methods.algorithms.auto.small_budget import SmallBudget, suits_a_surrogate
from integray.methods.algorithms.auto.transporting import (
    Tempered,
    Transporting,
    can_transport,
    check_fit,
    is_due,
    is_learned,
)
from integray.methods.algorithms.sobol import Sobol
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.method import AnyMethod, Batch, Method, Stage
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.proposals.stored import from_stored
from integray.methods.search.adaptation import validation_points
from integray.methods.search.effort import Effort
from integray.methods.search.exploration import Exploration, target_of
from integray.methods.search.pieces.piece import Term
from integray.methods.search.pieces.plan import Anatomy, PieceSearch
from integray.methods.search.round import Round
from integray.methods.search.staged import StagedSearch
from integray.methods.search.survey import Survey
from integray.methods.tuning import Tuning

_SMALLEST_TRAINED_BUDGET = 500
_FITTING_SHARE = 1 / 4  # of what is left for training


@dataclass(frozen=True)
class State:
    effort: Effort
    phase: StagedSearch | Exploration | Comparison | Transporting | Counting
    """A search is the inspection, that of a formula's pieces, or the fitting, as its plan says."""
    spent: int = 0
    """The evaluations of the phases and rounds that have ended."""
    inherited: Proposal | None = None
    clipping: ClippingBounds | None = None
    poles: list[Draws] = field(default_factory=list)
    """The inspection's points beside poles at the faces, until the comparison takes them."""
    terms: list[Term] = field(default_factory=list)
    steps: list[Term] = field(default_factory=list)
    notes: Report = field(default_factory=Report)
    explored: Exploration | None = None
    """Kept from its end until the counted run is planned."""
    tempered: Tempered | None = None


class Work(Protocol):
    def sample(self, problem: Problem, batch: Batch) -> Any: ...


@dataclass(frozen=True)
class Sampling:
    """All that a stage's batches need of the state."""

    work: Work
    clipping: ClippingBounds | None


class Auto(Method[AutoOptions, State, Any]):
    tuning = Tuning()

    def start(self, budget: int) -> State:
        return self._start(budget, None)

    def restart(self, state: State, budget: int) -> State:
        assert isinstance(state.phase, Counting)
        return self._start(budget, state.phase.whole.proposal.uncontrolled)

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        refines = target_of(self.problem, self._effort(budget)).is_smooth
        return self._start(budget, from_stored(proposal, self.problem.dimension, refines))

    def untrained(self, budget: int) -> State:
        """Begin with the counted run, on the job's own distribution."""
        uniform = ImportanceSampler.in_powers_of_two(Uniform(), budget, int(self.tuning.counted_sets))
        return State(self._effort(budget), Counting.of(self.problem, uniform))

    def plan(self, state: State) -> Stage | None:
        match state.phase:
            case StagedSearch() as task:
                return task.stage(self.problem)
            case Exploration() | Transporting() as phase:
                return phase.stage(self.problem)
            case Comparison(samplers=samplers):
                return Round(samplers).stage(self.problem)
            case Counting(whole, [sets, *_]) as counting:
                return counting.sampler.stage(self.problem, weight=sets / whole.sets)
        return None

    def for_sampling(self, state: State) -> Sampling:
        work: Work | None
        match state.phase:
            case (StagedSearch() as search) | Exploration(task=StagedSearch() as search):
                work = search.for_sampling(self.problem)
            case Exploration() as exploration:
                work = exploration.task
            case Transporting(learner=learner):
                work = learner.task
            case Comparison(samplers=samplers):
                work = Round(samplers)
            case Counting() as counting:
                work = counting
        assert work
        return Sampling(work, state.clipping)

    def sample(self, state: State | Sampling, batch: Batch) -> Any:
        sampling = self.for_sampling(state) if isinstance(state, State) else state
        with self.problem.mended_by(sampling.clipping):
            return sampling.work.sample(self.problem, batch)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        match state.phase:
            case StagedSearch() as search:
                return self._with_search(state, search.updated(self.problem, tally), rng), None
            case Exploration() as exploration:
                exploration, estimate = exploration.updated(target_of(self.problem, state.effort), tally, rng)
                return self._with_exploration(state, exploration, rng), estimate
            case Transporting() as transporting:
                return self._with_transporting(state, transporting.updated(self.problem, tally, rng), rng), None
            case Comparison() as comparison:
                state = replace(state, spent=state.spent + sum(sampler.evaluations for sampler in comparison.samplers))
                left = state.effort.budget - state.spent
                comparison, estimate = comparison.after_round(self.problem, state.effort, tally, left)
                return self._with_comparison(state, comparison), estimate
            case Counting() as counting:
                state = self._with_fit_checked(state, counting.sampler.size, counting.sampler.estimate(tally))
                estimate = counting.with_allowances(
                    self.problem, counting.sampler.estimate(tally), state.terms, state.steps
                )
                if state.clipping:
                    estimate = estimate.allowing(
                        state.clipping.row_errors(len(estimate.mean)) * estimate.mean, Bias.ROUNDING
                    )
                notes = joined([state.notes, describe_error(self.problem, estimate)])
                if not notes.warnings:
                    notes = joined([notes, check_terms(estimate, counting.errors_of_terms(estimate, state.terms))])
                return replace(state, phase=replace(counting, stages=counting.stages[1:]), notes=notes), estimate

    def report(self, state: State) -> Report:
        assert isinstance(state.phase, Counting)
        return joined([state.notes, describe_run(self.problem, state.phase.whole, state.spent)])

    def fitting(self, effort: Effort, survey: Survey, allowance: int) -> Fitting:
        """Return the plan that gives the proposals to compare. A method made of fewer candidates has its own."""
        return Fitting(effort, survey, allowance)

    def _can_transport(self, effort: Effort) -> bool:
        return can_transport(self.problem, effort)

    def _with_fit_checked(self, state: State, count: int, estimate: Estimate) -> State:
        """A pilot is too small to show a rough fit for sure, so the counted run is asked too."""
        if state.notes.warnings or not estimate.mean[0]:
            return state
        fit = check_fit(state.effort, count * estimate.variances[0] / estimate.mean[0] ** 2, state.tempered)
        return replace(state, notes=joined([state.notes, fit]))

    def _effort(self, budget: int) -> Effort:
        effort = Effort(budget, self.problem.dimension, self.tuning)
        return replace(effort, is_for_a_posterior=self.problem.is_exponential and self._can_transport(effort))

    def _start(self, budget: int, inherited: Proposal | None) -> State:
        effort = self._effort(budget)
        if budget < _SMALLEST_TRAINED_BUDGET:
            return replace(self.untrained(budget), notes=UNCOMPARED)
        rng = np.random.default_rng([self.problem.job.seed or 0, budget])
        return State(effort, StagedSearch.unbegun(Inspection(budget), rng), inherited=inherited)

    def _with_search(self, state: State, search: StagedSearch, rng: np.random.Generator) -> State:
        if search.queries:
            return replace(state, phase=search)
        state = replace(state, spent=state.spent + search.evaluations)
        if isinstance(search.plan, Inspection):
            state = replace(state, clipping=search.result.clipping, poles=search.result.poles)
            if state.clipping:
                state = replace(state, effort=self._effort(state.effort.budget // CALLS_A_POINT))
            if not self.problem.formula or self.problem.event:
                return self._exploring(state, Anatomy())
            return replace(state, phase=StagedSearch.unbegun(PieceSearch(state.effort.piece_allowance), rng))
        if not isinstance(search.plan, Fitting):
            return self._exploring(state, search.result)
        survey = search.plan.survey
        entries = [Entry(name, proposal) for name, proposal in search.result.items()]
        if state.inherited:
            entries.insert(0, Entry("warm start", state.inherited))
        explored = validation_points(target_of(self.problem, state.effort), survey, rng)
        comparison = Comparison(
            entries, explored, survey.log_scales, poles=state.poles, inner_poles=survey.anatomy.poles
        )
        return self._with_comparison(replace(state, inherited=None, poles=[]), comparison)

    def _exploring(self, state: State, anatomy: Anatomy) -> State:
        exploration = Exploration.begun(self.problem, state.effort, anatomy, state.inherited, state.spent)
        return replace(state, phase=exploration, terms=anatomy.terms, steps=anatomy.steps)

    def _with_exploration(self, state: State, exploration: Exploration, rng: np.random.Generator) -> State:
        if exploration.task:
            return replace(state, phase=exploration)
        assert exploration.survey
        return self._fitting(replace(state, spent=exploration.spent, explored=exploration), exploration.survey, rng)

    def _fitting(self, state: State, survey: Survey, rng: np.random.Generator) -> State:
        effort = state.effort
        fitting = self.fitting(effort, survey, int(_FITTING_SHARE * (effort.training_limit - state.spent)))
        return self._with_search(state, StagedSearch.begun(self.problem, fitting, rng), rng)

    def _with_transporting(self, state: State, transporting: Transporting, rng: np.random.Generator) -> State:
        if transporting.learner.task:
            return replace(state, phase=transporting)
        state = replace(state, spent=state.spent + transporting.learner.spent, tempered=transporting.outcome())
        assert state.explored and state.explored.survey
        reopened = transporting.reopened(target_of(self.problem, state.effort), state.explored.survey, rng)
        return self._with_comparison(state, reopened)

    def _with_comparison(self, state: State, comparison: Comparison) -> State:
        effort = state.effort
        comparison = comparison.with_next_round(effort, effort.training_limit - state.spent)
        assert state.explored and state.explored.survey
        survey = state.explored.survey
        is_open = not state.tempered and self._can_transport(effort)
        if is_open and is_due(effort, survey, comparison, state.spent):
            return replace(state, phase=Transporting.begun(effort, survey, comparison, state.spent))
        if comparison.samplers:
            return replace(state, phase=comparison)
        winner = comparison.leader
        assert winner.best
        sets = comparison.counted_sets(target_of(self.problem, effort))
        left = needed_budget(self.problem, effort, winner, effort.budget - state.spent)
        whole = ImportanceSampler.in_powers_of_two(winner.best.proposal, left, sets, winner.best.point_set)
        whole = replace(whole, dithered_axes=axes_with_steps(self.problem))
        tempered = Tempered()
        if state.tempered and is_learned(winner):
            tempered = state.tempered
        counting = replace(Counting.of(self.problem, whole), tail_error=tempered.tail_error)
        if forecast := winner.forecast:
            whole = whole.controlled_by(forecast.control_fit)
            counting = replace(counting, whole=whole, unseen=forecast.unseen)
        looked = describe_resolution(self.problem, whole, state.explored.uniform_points)
        fit = check_fit(effort, winner.forecast.seen * whole.size if winner.forecast else 0.0, state.tempered)
        # The particles have tested the winner's reach, whichever it is.
        is_overtaken = state.tempered is not None and state.tempered.reached_every_mode
        is_overtaken |= whole.proposal.has_every_mode
        exploring = state.explored.report(target_of(self.problem, effort), is_overtaken)
        if whole.proposal.covers_support:  # so nothing rests on what exploration may have missed
            exploring = Report(exploring.diagnostics)
        notes = joined(
            [
                exploring,
                tempered.report,
                fit,
                describe_choice(comparison),
                looked,
            ]
        )
        return replace(state, phase=counting, notes=notes, explored=None)


def build(problem: Problem, options: AutoOptions) -> AnyMethod:
    if sides_of(problem.job, problem.dimension):
        usual = Auto(problem, options)
        return Aimed(usual, usual.untrained, int(usual.tuning.counted_sets))
    if problem.job.distribution:
        # A proposal fitted to |f| would starve the small values, which a distribution needs as much as the large.
        return Sobol(problem, SobolOptions())
    if problem.job.histograms:  # the others measure only the whole
        return Auto(problem, options)
    if suits_a_surrogate(problem, Auto.tuning):
        return SmallBudget(Auto(problem, options))
    if is_noisy(problem):
        return Noisy(Auto(problem, options))
    if suits_annealing(problem):
        return Annealed(problem, options)
    if suits_the_cheapest_tier(problem):
        return Quick(Auto(problem, options))
    return Auto(problem, options)


METHOD = build
