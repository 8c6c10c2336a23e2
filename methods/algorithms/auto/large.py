"""`auto` for a posterior in more dimensions than its searches can follow: it anneals, if the graph gives gradients."""

from typing import Any

import numpy as np

from integray.methods.algorithms.annealed import MOST_DIMENSIONS, Annealed, least_budget, obstacle
from integray.methods.algorithms.auto.either import Either, Route
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Uniform
from integray.methods.proposals.stored import to_stored
from integray.methods.search.hamiltonian.density import has_gradients

DIMENSIONS = range(121, MOST_DIMENSIONS + 1)
_REASON = "Only gradients can follow a posterior in so many dimensions."


def suits_annealing(problem: Problem) -> bool:
    job = problem.job
    if problem.dimension not in DIMENSIONS or job.log_integrand is None or job.controls or obstacle(problem):
        return False
    return has_gradients(problem) and job.evaluations >= least_budget(problem)


class Large(Either):
    """Annealing, which hands what is left of the budget to the usual method if no start finds any mass."""

    def __init__(self, usual: AnyMethod) -> None:
        problem = usual.problem
        choice = Report({"chosen": "annealed", "reason": _REASON}, proposal=to_stored(Uniform(), problem.dimension))
        super().__init__(usual, Annealed(problem, usual.options), choice)

    def smallest_budget(self) -> int:
        return self.special.smallest_budget()

    def start(self, budget: int) -> Route:
        return Route(True, self.special.start(budget))

    def start_from(self, proposal: dict[str, Any], budget: int) -> Route:
        return self.start(budget)

    def update(self, state: Route, tally: Any, rng: np.random.Generator) -> tuple[Route, Estimate | None]:
        state, estimate = super().update(state, tally, rng)
        if state.is_special and state.inner.learning.is_done and not state.inner.learning.modes:
            return self._usual_route(state.inner.left), None
        return state, estimate
