"""`auto` on a budget of hundreds of calls, which is the sign of a costly function: it learns a surrogate.

The choice rests on the job alone, never on the clock, so a seed gives the same bits on any machine.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.auto import AutoOptions, SurrogateOptions
from integray.methods.algorithms.surrogate.method import Surrogate, obstacle
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod, Batch, Method, Stage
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


@dataclass(frozen=True)
class State:
    is_surrogate: bool
    inner: Any


class SmallBudget(Method[AutoOptions, State, Any]):
    """The surrogate, which hands what is left of the budget to the usual method if it proves not to apply."""

    def __init__(self, usual: AnyMethod) -> None:
        super().__init__(usual.problem, usual.options)
        self._usual = usual
        self._surrogate = Surrogate(usual.problem, SurrogateOptions())

    def start(self, budget: int) -> State:
        if budget < self._surrogate.smallest_budget():
            return State(False, self._usual.start(budget))
        return State(True, self._surrogate.start(budget))

    def restart(self, state: State, budget: int) -> State:
        if not state.is_surrogate:
            return self.start(budget)
        return replace(state, inner=self._surrogate.restart(state.inner, budget))

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        return State(False, self._usual.start_from(proposal, budget))

    def plan(self, state: State) -> Stage | None:
        return self._method(state).plan(state.inner)

    def sample(self, state: State, batch: Batch) -> Any:
        return self._method(state).sample(state.inner, batch)

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.is_surrogate and self._surrogate.has_several_outputs(tally):
            return State(False, self._usual.start(state.inner.left - tally.count)), None
        inner, estimate = self._method(state).update(state.inner, tally, rng)
        return replace(state, inner=inner), estimate

    def report(self, state: State) -> Report:
        report = self._method(state).report(state.inner)
        return joined([_CHOICE, report]) if state.is_surrogate else report

    def _method(self, state: State) -> AnyMethod:
        return self._surrogate if state.is_surrogate else self._usual
