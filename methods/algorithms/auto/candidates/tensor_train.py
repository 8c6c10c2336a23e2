"""A tensor train as a control variate, for integrands that are smooth apart from edges across the axes."""

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.approximation.cross import Cross
from integray.methods.search.queries import Search
from integray.methods.surrogates.controlled import Controlled

_MOST_DIMENSIONS = 32
_MOST_ROWS = 8
_MOST_RANK = 40
_LEAST_ALLOWANCE = 200


class Train(Candidate):
    name = "tensor train"
    may_be_exact = True

    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        if problem.event or any(variable.is_discrete for variable in problem.domain.variables.values()):
            return False
        rows = len(explored.findings.log_scales) + len(problem.expectations)
        is_small = problem.dimension <= _MOST_DIMENSIONS and rows <= _MOST_ROWS
        return is_small and explored.takes_surrogates and explored.objective.left >= _LEAST_ALLOWANCE

    def promise(self, explored: Explored) -> float:
        return 1.0

    def fit(self, explored: Explored) -> Search[Proposal | None]:
        validation = yield from explored.validation()
        fit = yield from Cross(explored.problem, validation, explored.objective, explored.rng, _MOST_RANK).search()
        if fit is None:
            return None
        return Controlled(explored.defensive_proposal(fit.far_scores), fit.control)


CANDIDATES = [Train()]
