"""`auto` for a posterior in more dimensions than its searches can follow: it anneals, if the graph gives gradients."""

from typing import Any

import numpy as np

from integray.methods.algorithms.annealed import MOST_DIMENSIONS, Annealed, least_budget, obstacle
from integray.methods.algorithms.auto.either import AfterALook, Route
from integray.methods.algorithms.auto.tempering import may_be_one_exponential
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod, Batch, Stage
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Uniform
from integray.methods.proposals.stored import to_stored
from integray.methods.search.adaptation import fall
from integray.methods.search.hamiltonian.density import has_gradients

DIMENSIONS = range(121, MOST_DIMENSIONS + 1)
_REASON = "Only gradients can follow a posterior in so many dimensions."
_FIRST_POINTS = 64
_FIRST_ROUND = 2**16  # a tolerance may need far less than annealing asks for
_GENTLE = 7.0  # a fall over those, at which the logarithm's deviation is about 2


def suits_annealing(problem: Problem) -> bool:
    job = problem.job
    if problem.dimension not in DIMENSIONS or job.controls or obstacle(problem) or not may_be_one_exponential(problem):
        return False
    return has_gradients(problem) and job.evaluations >= least_budget(problem)


class Large(AfterALook):
    """Annealing, unless a first look finds the integrand gentle or of both signs, or no start finds any mass."""

    def __init__(self, usual: AnyMethod) -> None:
        problem = usual.problem
        choice = Report({"chosen": "annealed", "reason": _REASON}, proposal=to_stored(Uniform(), problem.dimension))
        super().__init__(usual, Annealed(problem, usual.options), choice)

    def smallest_budget(self) -> int:
        return self.special.smallest_budget()

    def start_from(self, proposal: dict[str, Any], budget: int) -> Route:
        return self.start(budget)

    def first_look(self, budget: int) -> Stage:
        return Stage(1, 1, weight=0.0)

    def look(self, batch: Batch) -> list[bool]:
        scores = batch.rng.standard_normal((self.problem.dimension, _FIRST_POINTS))
        values = self.problem.evaluate(ScorePoints(scores), probe=True)
        logs = values.logs()
        is_level = np.isfinite(logs).mean() > 0.5 and fall(logs) < _GENTLE
        return [bool(is_level or (values.rows[0] < 0).any())]

    def route_after(self, tally: Any, budget: int) -> Route:
        left = budget - _FIRST_POINTS
        if not tally[0]:
            return Route(True, self.special.start(left))
        return self._usual_route(min(left, _FIRST_ROUND) if self.problem.job.tolerance else left)

    def update(self, state: Route, tally: Any, rng: np.random.Generator) -> tuple[Route, Estimate | None]:
        state, estimate = super().update(state, tally, rng)
        if state.is_special and state.inner.learning.is_done and not state.inner.learning.modes:
            return self._usual_route(state.inner.left), None
        return state, estimate
