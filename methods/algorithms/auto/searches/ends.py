"""Lines towards ends and singular points, which show rounding noise and faint poles."""

from dataclasses import replace

from integray.methods.algorithms.auto.learner import Opening, Progress
from integray.methods.search.rounding.inspection import Inspected, Inspection
from integray.methods.search.target import Target


class EndLines(Opening):
    name = "ends"

    def due(self, target: Target, progress: Progress) -> Inspection | None:
        return None if self.has_run(progress.survey) else Inspection(target.effort.budget)

    def outcome(self, target: Target, progress: Progress, result: Inspected) -> Progress:
        survey = replace(progress.survey, extrapolation=result.extrapolation, face_poles=result.face_poles)
        return replace(progress, survey=replace(survey, rounding_doubts=result.doubts))
