"""`auto` on a budget of hundreds of calls, which is the sign of a costly function: it learns a surrogate.

The choice rests on the job alone, never on the clock, so a seed gives the same bits on any machine.
"""

from typing import Any

import numpy as np

from integray.api_schemas.options.auto import SurrogateOptions
from integray.methods.algorithms.auto.either import Either, Route
from integray.methods.algorithms.surrogate.method import Surrogate, obstacle
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod
from integray.methods.problem import Problem
from integray.methods.tuning import Tuning

_MOST_ALTERNATIVES = 8  # the search follows each that a formula shows, and a surrogate sees only the kinks between them
_CHOICE = Report({"chosen": "surrogate", "reason": "So few calls go furthest in training a surrogate."})


def suits_a_surrogate(problem: Problem, tuning: Tuning) -> bool:
    job = problem.job
    is_formula = problem.formula is not None
    if obstacle(problem) or (is_formula and not job.is_probability):
        return False
    alternatives = problem.parts.alternatives if job.evaluations <= tuning.surrogate_budget else None
    if alternatives and alternatives.row_count > _MOST_ALTERNATIVES:
        return False
    if job.is_probability and not is_formula:
        return job.evaluations <= tuning.surrogate_budget_of_a_model
    return job.evaluations <= tuning.surrogate_budget


class SmallBudget(Either):
    """The surrogate, which hands what is left of the budget to the usual method if it proves not to apply."""

    def __init__(self, usual: AnyMethod) -> None:
        self._surrogate = Surrogate(usual.problem, SurrogateOptions())
        super().__init__(usual, self._surrogate, _CHOICE)

    def start(self, budget: int) -> Route:
        if budget < self.special.smallest_budget():
            return self._usual_route(budget)
        return Route(True, self.special.start(budget))

    def restart(self, state: Route, budget: int) -> Route:
        return super().restart(state, budget) if state.is_special else self.start(budget)

    def update(self, state: Route, tally: Any, rng: np.random.Generator) -> tuple[Route, Estimate | None]:
        if state.is_special and self._surrogate.has_several_outputs(tally):
            return self._usual_route(state.inner.left - tally.count), None
        return super().update(state, tally, rng)
