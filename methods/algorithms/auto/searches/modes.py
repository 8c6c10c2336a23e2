"""What the searches for modes share."""

from dataclasses import replace

from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.search.gaps import Gap
from integray.methods.search.modes import Mode, distinct
from integray.methods.search.survey import Found, Survey
from integray.methods.search.target import Target

_LAST_SEARCH_SHARE = 1 / 12  # of the budget


class ModeSearch(Querying):
    """Its search returns a `Found`."""

    def outcome(self, target: Target, progress: Progress, result: Found) -> Progress:
        survey, effort = progress.survey.with_gaps(*result.gaps), target.effort
        new = self.new_modes(target, survey, result.modes)
        modes = sorted(survey.modes + new, key=lambda mode: -mode.log_mass)
        if len(modes) > effort.most_modes:
            survey = survey.with_gaps(Gap("lost mass"))
        survey = replace(
            survey,
            modes=modes[: effort.most_modes],
            is_crowded=len(modes) > effort.most_components,
            is_final=survey.is_final and not (new and survey.rounds),  # a new mode has yet to be sampled
        )
        return replace(progress, survey=survey)

    def new_modes(self, target: Target, survey: Survey, found: list[Mode]) -> list[Mode]:
        if survey.knows_necks:
            found = [mode for mode in found if not (mode.is_collapsed or mode.shortfall > len(mode.top))]
        return distinct(found, len(found), beside=survey.modes)


def room_for_a_last_search(target: Target, spent: int) -> int:
    effort = target.effort
    return max(min(int(_LAST_SEARCH_SHARE * effort.budget), effort.exploration_limit - spent), 0)
