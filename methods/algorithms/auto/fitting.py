"""Fitting the candidates tier by tier, as one search whose evaluations the workers share."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.algorithms.auto.learner import Progress, Querying
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.effort import Effort
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target
from integray.methods.search.targets import target_of

Tiers = tuple[tuple[Candidate, ...], ...]
_FITTING_SHARE = 1 / 2  # of what is left for training


@dataclass(frozen=True)
class Fitting(Querying):
    tiers: Tiers

    name = "fitting"

    def due(self, target: Target, progress: Progress) -> "Fits | None":
        if self.has_run(progress.survey):
            return None
        budget = int(_FITTING_SHARE * (target.effort.training_limit - progress.spent) / 2) * 2
        return Fits(self.tiers, target.effort, progress.survey, budget)

    def outcome(self, target: Target, progress: Progress, result: dict[str, Estimator]) -> Progress:
        return replace(progress, estimators=result)


@dataclass(frozen=True)
class Fits:
    tiers: Tiers
    effort: Effort
    survey: Survey
    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[dict[str, Estimator]]:
        """Return the estimators by their candidates' names. Within a tier the most promising come first."""
        target = target_of(problem, self.effort)
        objective = Objective(problem, target.coordinates, self.budget, self.survey.log_scales)
        explored = Explored(target, self.survey, objective, rng)
        fitted = dict(self.survey.fits)
        for tier in self.tiers:
            if len(tier) > 1:  # one by itself goes on only while it gains, so it can be trusted with more
                objective.left //= 2
            candidates = [candidate for candidate in tier if candidate.applies(explored)]
            candidates.sort(key=lambda candidate: -candidate.promise(explored))
            estimators = yield from together(_fitted(candidate, explored) for candidate in candidates)
            for candidate, estimator in zip(candidates, estimators, strict=True):
                if estimator and candidate.is_conclusive(explored, estimator):
                    return {candidate.name: estimator}
                if estimator:
                    fitted[candidate.name] = estimator
        return fitted


def _fitted(candidate: Candidate, explored: Explored) -> Search[Estimator | None]:
    fit = candidate.fit(explored)
    found = fit if isinstance(fit, Proposal | Estimator) else (yield from fit)
    return Estimator(found) if isinstance(found, Proposal) else found
