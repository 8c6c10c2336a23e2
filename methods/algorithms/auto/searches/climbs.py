"""Optimisers that set out from a round's promising points: to an integrand's modes, or an event's design points."""

from dataclasses import replace

from integray.methods.algorithms.auto.learner import Progress
from integray.methods.algorithms.auto.searches.modes import ModeSearch
from integray.methods.search.modes import Mode
from integray.methods.search.newton import MOST_STEPS, Newton, step_cost
from integray.methods.search.staged import Plan
from integray.methods.search.survey import Found
from integray.methods.search.target import Target

_LONG_WAY = 5.0  # in the log density, for each dimension


class Climbs(ModeSearch):
    name = "climbs"

    def due(self, target: Target, progress: Progress) -> Plan | None:
        effort = target.effort
        budget = min(effort.search_budget, effort.exploration_limit - progress.spent)
        return target.next_search(progress.survey, progress.latest, budget) if progress.latest else None

    def outcome(self, target: Target, progress: Progress, result: Found) -> Progress:
        return super().outcome(target, replace(progress, survey=progress.survey.resolving("cut short")), result)


class NewtonSteps(Climbs):
    """They finish a climb that another search has just left far below its top."""

    name = "Newton steps"

    def due(self, target: Target, progress: Progress) -> Newton | None:
        survey = progress.survey
        if progress.latest or survey.searches[-1] == self.name:
            return None
        cost = step_cost(target.effort.dimension)
        budget = min(MOST_STEPS * cost, target.effort.exploration_limit - progress.spent)
        if survey.modes and _is_far_below_its_top(survey.modes[0]) and budget > cost:
            return Newton(survey.log_scales, budget, survey.modes[0])
        return None

    def outcome(self, target: Target, progress: Progress, result: Found) -> Progress:
        """The climbs that were cut short were probably all on this one hill."""
        finished = [mode for mode in progress.survey.modes if not _is_far_below_its_top(mode)]
        return super().outcome(target, replace(progress, survey=replace(progress.survey, modes=finished)), result)


def _is_far_below_its_top(mode: Mode) -> bool:
    return mode.shortfall > _LONG_WAY * len(mode.gaussian.mean)
