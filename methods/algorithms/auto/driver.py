"""One survey, one race and one error budget.

    estimate = ∫g + mean over R randomised point sets of  (1/n) Σᵢ (f(xᵢ) − g(xᵢ))/q(xᵢ)

Only the last run counts. Its proposal q, its control variate g and its size are fixed by earlier stages, so its
estimate and variance are unbiased (Owen and Zhou 1999). `Auto._next` has the whole order, and a `Recipe` the parts.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.base import MethodOptions
from integray.methods.algorithms.auto import report
from integray.methods.algorithms.auto.counting import Counting, needed_budget, will_meet_tolerance
from integray.methods.algorithms.auto.error_terms import Counted
from integray.methods.algorithms.auto.fitting import Fitting
from integray.methods.algorithms.auto.learner import Learner, Progress, Work, first_due, running
from integray.methods.algorithms.auto.race import Entry, Race
from integray.methods.algorithms.auto.recipe import AUTO, Recipe
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import power_of_two_below
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Uniform
from integray.methods.proposals.stored import from_stored
from integray.methods.search.effort import Effort
from integray.methods.search.round import Round
from integray.methods.search.rounding.extrapolation import CALLS_A_POINT, PowerLaws
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target
from integray.methods.search.targets import target_of

_SMALLEST_TRAINED_BUDGET = 500
_FREE_WORK = 2**24
_MOST_FREE_EVALUATIONS = 2**16
_UNIFORM = Entry.of("uniform", Estimator(Uniform()))


@dataclass(frozen=True)
class State:
    budget: int
    survey: Survey
    phase: Any
    """A learner's task, the `Race`, or the `Counting`."""
    spent: int = 0
    """The evaluations of the training that has ended."""
    race: Race | None = None
    """Where it stood when a further tier opened."""
    notes: Report = field(default_factory=Report)


@dataclass(frozen=True)
class Sampling:
    """All that a stage's batches need of the state."""

    work: Work
    extrapolation: PowerLaws | None


class Auto(Method[Any, State, Any]):
    def __init__(self, problem: Problem, options: MethodOptions, recipe: Recipe = AUTO) -> None:
        super().__init__(problem, options)
        self.recipe = recipe
        self.tuning = recipe.tuning
        self._fitting = Fitting(recipe.tiers)

    def _next(self, state: State, progress: Progress, rng: np.random.Generator) -> State:
        """Go on from a learner's step or a round of the race, as far as the next stage."""
        race = state.race
        while not progress.task:
            target = self._target(state.budget, progress.survey)
            if not self._fitting.has_run(progress.survey):
                # 1. Survey the mass, and then fit the candidates.
                following = first_due([*self.recipe.searches, self._fitting], target, progress, rng)
            else:
                # 2. Race their estimators on pilots, charging each for the mass that it does not cover.
                race = self._with_entries(race, target, progress, rng)
                race = race.with_next_round(target.effort, target.effort.training_limit - progress.spent)
                # 3. Open the costly tier if they do badly.
                following = self._opened_reserve(target, progress, race, rng)
                if not following and race.samplers:
                    return State(state.budget, progress.survey, race, progress.spent)
                if not following:
                    # 4. Count with the winner.
                    return self._counting(state.budget, target, progress, race)
            assert following
            progress = following
        return State(state.budget, progress.survey, progress.task, progress.spent, race)

    def free_budget(self) -> int:
        """On a short formula, nearly all the time goes on our own arithmetic."""
        if not self.problem.formula:
            return 0
        return min(power_of_two_below(_FREE_WORK / (self.problem.formula.program.work + 1)), _MOST_FREE_EVALUATIONS)

    def start(self, budget: int) -> State:
        return self._start(budget, None)

    def restart(self, state: State, budget: int) -> State:
        return self._start(budget, Estimator(state.phase.whole.proposal, tail_bias=state.phase.tail_error))

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        return self._start(budget, from_stored(proposal, self.problem.dimension, refines=not self.problem.event))

    def untrained(self, budget: int) -> State:
        """Begin with the counted run, on the nominal distribution."""
        uniform = ImportanceSampler.in_powers_of_two(Uniform(), budget, int(self.tuning.counted_sets))
        return State(budget, Survey.blank(self.problem.dimension), Counting.of(self.problem, uniform))

    def plan(self, state: State) -> Stage | None:
        match state.phase:
            case Counting(stages=[]):
                return None
            case Counting() as counting:
                return counting.sampler.stage(self.problem, weight=counting.stages[0] / counting.whole.sets)
            case Race(samplers=samplers):
                return Round(samplers).stage(self.problem)
        return self._learner(state).plan(self.problem, state.phase)

    def for_sampling(self, state: State) -> Sampling:
        work: Work
        match state.phase:
            case Counting() as work:
                pass
            case Race(samplers=samplers):
                work = Round(samplers)
            case task:
                work = self._learner(state).work(self.problem, task)
        return Sampling(work, state.survey.extrapolation)

    def sample(self, state: State | Sampling, batch: Batch) -> Any:
        sampling = self.for_sampling(state) if isinstance(state, State) else state
        with self.problem.repaired_by(sampling.extrapolation):
            return sampling.work.sample(self.problem, batch)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        target = self._target(state.budget, state.survey)
        match state.phase:
            case Counting() as counting:
                return self._counted(state, target, counting, counting.sampler.estimate(tally))
            case Race() as race:
                spent = state.spent + sum(sampler.evaluations for sampler in race.samplers)
                race, estimate = race.after_round(self.problem, target.effort, tally, target.effort.budget - spent)
                return self._next(replace(state, race=race), Progress(state.survey, spent), rng), estimate
        progress = self._learner(state).update(target, Progress(state.survey, state.spent, state.phase), tally, rng)
        return self._next(state, progress, rng), progress.estimate

    def report(self, state: State) -> Report:
        return joined([state.notes, report.describe_run(self.problem, state.phase, state.spent)])

    def _start(self, budget: int, inherited: Estimator | None) -> State:
        if budget < _SMALLEST_TRAINED_BUDGET:
            return replace(self.untrained(budget), notes=report.UNCOMPARED)
        survey = Survey.blank(self.problem.dimension, inherited)
        rng = np.random.default_rng([self.problem.job.seed or 0, budget])
        return self._next(State(budget, survey, None), Progress(survey), rng)

    def _target(self, budget: int, survey: Survey) -> Target:
        """A point beside an extrapolated end takes several evaluations, so such a job plans on fewer."""
        effort = Effort(
            budget // CALLS_A_POINT if survey.extrapolation else budget, self.problem.dimension, self.tuning
        )
        reserve = self.recipe.reserve
        expects_tempering = bool(reserve and reserve.leads(self.problem, effort, survey))
        return target_of(self.problem, replace(effort, expects_tempering=expects_tempering))

    def _learner(self, state: State) -> Learner:
        return running([*self.recipe.searches, self._fitting, *filter(None, [self.recipe.reserve])], state.survey)

    def _with_entries(self, race: Race | None, target: Target, progress: Progress, rng: np.random.Generator) -> Race:
        if race is None:
            return Race.begun(target, progress.survey, progress.estimators, rng)
        if progress.estimators:
            return race.reopened(target, progress.survey, progress.estimators, rng)
        return race

    def _opened_reserve(
        self, target: Target, progress: Progress, race: Race, rng: np.random.Generator
    ) -> Progress | None:
        reserve = self.recipe.reserve
        if reserve and not reserve.has_run(progress.survey) and reserve.is_worth_its_cost(target, progress, race):
            return first_due([reserve], target, progress, rng)
        return None

    def _counting(self, budget: int, target: Target, progress: Progress, race: Race) -> State:
        """With nothing to race, the nominal distribution is counted, and the audit warns if it meets no mass."""
        race = replace(race, entries=race.entries or [_UNIFORM])
        effort, winner = target.effort, race.leader
        evaluations = needed_budget(self.problem, effort, winner, effort.budget - progress.spent)
        counting = Counting.of_winner(self.problem, winner, evaluations, race.counted_sets(target))
        notes = report.describe_training(target, progress.survey, race, counting.whole)
        if not notes.warnings and will_meet_tolerance(self.problem, effort, winner, counting.whole.size):
            notes = replace(notes, is_conclusive=True)
        return State(budget, progress.survey.for_counting(), counting, progress.spent, notes=notes)

    def _counted(self, state: State, target: Target, counting: Counting, noisy: Estimate) -> tuple[State, Estimate]:
        counted = Counted(self.problem, state.survey, counting)
        estimate = noisy
        for error_term in self.recipe.error_terms:
            estimate = error_term(counted, estimate)
        notes = report.with_checks(state.notes, target, counted, noisy, estimate)
        return replace(state, phase=replace(counting, stages=counting.stages[1:]), notes=notes), estimate
