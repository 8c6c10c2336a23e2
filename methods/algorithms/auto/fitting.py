"""Fitting every candidate that applies, as one search whose evaluations the workers share."""

from dataclasses import dataclass

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.algorithms.auto.candidates import all_candidates
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.effort import Effort
from integray.methods.search.exploration import target_of
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.search.survey import Survey

_EXACT_ALLOWANCES = 2  # a fit that may be exact goes on only while it gains, so it can be trusted with more


@dataclass(frozen=True)
class Fitting:
    effort: Effort
    survey: Survey
    allowance: int

    def explored(self, problem: Problem, rng: np.random.Generator) -> Explored:
        target = target_of(problem, self.effort)
        objective = Objective(problem, target.coordinates, _EXACT_ALLOWANCES * self.allowance, self.survey.log_scales)
        return Explored(target, self.survey, objective, rng)

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[dict[str, Proposal]]:
        """Return the proposals by their candidates' names, the most promising first."""
        explored = self.explored(problem, rng)
        fitted = {}
        for candidate in all_candidates():
            is_due = candidate.may_be_exact and self.effort.tuning.tries_exact_fits and candidate.applies(explored)
            if is_due and (proposal := (yield from _fitted(candidate, explored))):
                if candidate.is_conclusive(explored, proposal):
                    return {candidate.name: proposal}
                fitted[candidate.name] = proposal
        explored.objective.left //= _EXACT_ALLOWANCES
        candidates = [each for each in all_candidates() if not each.may_be_exact and each.applies(explored)]
        candidates.sort(key=lambda candidate: -candidate.promise(explored))
        proposals = yield from together(_fitted(candidate, explored) for candidate in candidates)
        pairs = zip(candidates, proposals, strict=True)
        return fitted | {candidate.name: proposal for candidate, proposal in pairs if proposal}


def _fitted(candidate: Candidate, explored: Explored) -> Search[Proposal | None]:
    fit = candidate.fit(explored)
    if isinstance(fit, Proposal):
        return fit
    return (yield from fit)
