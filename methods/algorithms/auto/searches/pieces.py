"""The search of each of a graph's summands by itself."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.search.gaps import Gap
from integray.methods.search.pieces.plan import Anatomy, PieceSearch
from integray.methods.search.staged import Plan, StagedSearch
from integray.methods.search.target import Target


class Pieces(Querying):
    name = "pieces"

    def due(self, target: Target, progress: Progress) -> PieceSearch | None:
        problem = target.problem
        if self.has_run(progress.survey) or not problem.formula or problem.event:
            return None
        return PieceSearch(target.effort.piece_allowance)

    def begun(self, target: Target, progress: Progress, plan: Plan, rng: np.random.Generator) -> Progress:
        return replace(progress, task=StagedSearch.unbegun(plan, rng))

    def outcome(self, target: Target, progress: Progress, result: Anatomy) -> Progress:
        survey = replace(progress.survey, anatomy=result)
        if result.divergent_row is not None:
            survey = survey.with_gaps(Gap("divergent pole", result.divergent_row))
        if result.has_lost_mass:
            survey = survey.with_gaps(Gap("lost mass"))
        return replace(progress, survey=survey)
