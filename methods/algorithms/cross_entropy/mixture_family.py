"""Cross-entropy with a Gaussian mixture in normal scores, which keeps every way that the event can happen.

The levels are those of `auto`'s survey. Stages of weight 0 then refine the mixture, and the others count.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.auto import CrossEntropyOptions
from integray.methods.algorithms.auto.learner import Progress, first_due, running
from integray.methods.algorithms.auto.report import describe_survey
from integray.methods.algorithms.auto.searches.climbs import Climbs
from integray.methods.algorithms.auto.searches.rounds import Adaptation, InitialSample
from integray.methods.algorithms.shared.staged import Staged
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import Batch, Stage
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.proposals.stored import to_stored
from integray.methods.search import adaptation
from integray.methods.search.effort import Effort
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target
from integray.methods.search.targets import target_of
from integray.methods.tuning import Tuning

_FEWEST_SETS = 8
_SMALLEST_STAGE = 40
_SEARCHES = (InitialSample(), Climbs(), Adaptation())


@dataclass(frozen=True)
class State:
    effort: Effort
    survey: Survey
    task: Any
    """That of the search that is running."""
    sampler: ImportanceSampler | None = None
    """That of the next stage, once the levels are done."""
    stages_done: int = 0
    spent: int = 0


class MixtureFamily(Staged[CrossEntropyOptions, State, Any]):
    def smallest_budget(self) -> int:
        return max(1000, 2 * _SMALLEST_STAGE * self.options.stages)

    def start(self, budget: int) -> State:
        effort = Effort(budget, self.problem.dimension, Tuning())
        progress = Progress(Survey.blank(effort.dimension))
        return _searching(target_of(self.problem, effort), progress, np.random.default_rng(0))

    def plan(self, state: State) -> Stage | None:
        if state.sampler is None:
            return state.task.stage(self.problem)
        if state.stages_done == self.options.stages:
            return None
        return state.sampler.stage(self.problem, self.weights[state.stages_done])

    def sample(self, state: State, batch: Batch) -> Any:
        if state.sampler is None:
            return state.task.sample(self.problem, batch)
        return state.sampler.tally(self.problem, batch, learning=not self.weights[state.stages_done])

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        target = target_of(self.problem, state.effort)
        sampler = state.sampler
        if sampler is None:
            progress = Progress(state.survey, state.spent, state.task)
            progress = running(_SEARCHES, state.survey).update(target, progress, tally, rng)
            state = _searching(target, progress, rng)
            if state.task:
                return state, progress.estimate
            return self._with_sampler(state, self._fitted(state, rng)), progress.estimate
        proposal = sampler.proposal
        if tally.blocks:
            state = replace(state, survey=adaptation.after_round(target, state.survey, [sampler], tally.draws(), rng))
            proposal = self._fitted(state, rng)
        state = replace(state, stages_done=state.stages_done + 1, spent=state.spent + sampler.size)
        return self._with_sampler(state, proposal), sampler.estimate(tally)

    def report(self, state: State) -> Report:
        sampler = state.sampler
        assert sampler
        notes = describe_survey(target_of(self.problem, state.effort), state.survey)
        diagnostics = {
            "components": len(getattr(sampler.proposal, "gaussians", [])),
            "marginals": sampler.marginals(self.problem),
        }
        stored = to_stored(sampler.proposal, self.problem.dimension)
        return Report(notes.diagnostics | diagnostics, notes.warnings, stored)

    def _fitted(self, state: State, rng: np.random.Generator) -> Proposal:
        survey = state.survey
        if not survey.has_signal:
            return Uniform()
        target = target_of(self.problem, state.effort)
        if survey.is_crowded:
            return target.mixture_at(survey.modes)
        most = max(self.stage_size(state.effort.budget) // (2 * _FEWEST_SETS) - 1, 1)  # each needs points in every set
        fit = adaptation.clustering(target, survey, rng).simplified().heaviest(most)
        return adaptation.aligned_mixture(target, fit)

    def _with_sampler(self, state: State, proposal: Proposal) -> State:
        if state.stages_done == self.options.stages:
            return state
        size = (state.effort.budget - state.spent) // (self.options.stages - state.stages_done)
        if not self.weights[state.stages_done]:
            size = min(size, 2 * state.effort.round_size)
        return replace(state, sampler=ImportanceSampler.in_powers_of_two(proposal, size, _FEWEST_SETS))


def _searching(target: Target, progress: Progress, rng: np.random.Generator) -> State:
    while not progress.task and (following := first_due(_SEARCHES, target, progress, rng)):
        progress = following
    return State(target.effort, progress.survey, progress.task, spent=progress.spent)
