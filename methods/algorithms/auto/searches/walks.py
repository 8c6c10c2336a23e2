"""An early test for a random walk. Rounds at the event's own level only polish a fit that the walk's tilt outdoes."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.algorithms.auto.candidate import Explored
from integray.methods.algorithms.auto.candidates.walks import FEWEST_CALLS, MOST_CALLS, Walks, walk_vectors
from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.search.effort import Effort
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target
from integray.methods.search.targets import target_of


@dataclass(frozen=True)
class WalkTest:
    effort: Effort
    survey: Survey

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[bool]:
        """Say whether the event is that of a walk, at all the points that came near it."""
        target = target_of(problem, self.effort)
        budget = min(MOST_CALLS, max(FEWEST_CALLS, self.effort.budget // 16))
        explored = Explored(target, self.survey, Objective(problem, target.coordinates, budget), rng)
        tilt = yield from Walks().fit(explored)
        return tilt is not None and Walks().is_conclusive(explored, Estimator(tilt))


class EarlyWalk(Querying):
    name = "early walk"

    def due(self, target: Target, progress: Progress) -> WalkTest | None:
        survey = progress.survey
        is_polishing = survey.rounds and survey.step and survey.step.is_real and not survey.is_final
        is_one_way = target.problem.event and not target.has_branches
        if self.has_run(survey) or not (is_polishing and is_one_way and walk_vectors(target.problem)):
            return None
        return WalkTest(target.effort, survey)

    def outcome(self, target: Target, progress: Progress, result: bool) -> Progress:
        return replace(progress, survey=replace(progress.survey, is_final=result))
