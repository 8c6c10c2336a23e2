"""The search of each of a graph's summands by itself."""

from dataclasses import replace

from integray.methods.algorithms.auto.learner import Opening, Progress
from integray.methods.search.gaps import Gap
from integray.methods.search.summands.plan import Structure, SummandSearch
from integray.methods.search.target import Target


class Summands(Opening):
    name = "summands"

    def due(self, target: Target, progress: Progress) -> SummandSearch | None:
        problem = target.problem
        if self.has_run(progress.survey) or not problem.formula or problem.event:
            return None
        return SummandSearch(target.effort.summand_budget)

    def outcome(self, target: Target, progress: Progress, result: Structure) -> Progress:
        survey = replace(progress.survey, structure=result)
        if result.divergent_row is not None:
            survey = survey.with_gaps(Gap("divergent pole", result.divergent_row))
        if result.has_lost_mass:
            survey = survey.with_gaps(Gap("lost mass"))
        return replace(progress, survey=survey)
