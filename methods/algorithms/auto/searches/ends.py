"""Lines towards ends and singular points, which show rounding noise and faint poles."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.search.rounding.inspection import Inspected, Inspection
from integray.methods.search.staged import Plan, StagedSearch
from integray.methods.search.target import Target


class EndLines(Querying):
    name = "ends"

    def due(self, target: Target, progress: Progress) -> Inspection | None:
        return None if self.has_run(progress.survey) else Inspection(target.effort.budget)

    def begun(self, target: Target, progress: Progress, plan: Plan, rng: np.random.Generator) -> Progress:
        return replace(progress, task=StagedSearch.unbegun(plan, rng))

    def outcome(self, target: Target, progress: Progress, result: Inspected) -> Progress:
        survey = replace(progress.survey, extrapolation=result.extrapolation, face_poles=result.face_poles)
        return replace(progress, survey=replace(survey, rounding_doubts=result.doubts))
