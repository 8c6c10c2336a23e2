"""Looking for the ways to an event that go by steps, once the design points of the others are known."""

from dataclasses import replace

from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.graph.steps import steps_of
from integray.methods.problem import Problem
from integray.methods.proposals.tilt import Tilt
from integray.methods.search.stepped_ways import SteppedWaySearch, reading_cost
from integray.methods.search.target import Target

_LARGEST_SHARE = 1 / 6  # of the budget


class SteppedWays(Querying):
    name = "stepped ways"

    def due(self, target: Target, progress: Progress) -> SteppedWaySearch | None:
        survey, effort = progress.survey, target.effort
        if self.has_run(survey) or survey.is_broad or not survey.step or survey.step.units is None:
            return None
        budget = min(int(_LARGEST_SHARE * effort.budget), effort.exploration_limit - progress.spent)
        if budget < reading_cost(effort.dimension) or not _may_step(target.problem):
            return None
        return SteppedWaySearch(budget, survey.step.units, survey.pool, survey.modes)

    def outcome(self, target: Target, progress: Progress, result: list[Tilt]) -> Progress:
        return replace(progress, survey=replace(progress.survey, tilts=result))


def _may_step(problem: Problem) -> bool:
    if not problem.formula or problem.domain.has_discrete:
        return True
    return any(steps_of(margin, problem.formula.inputs.values()) for margin in problem.formula.results[1:])
