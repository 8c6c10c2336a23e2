"""Umbrella sampling: a ratio of two integrals from one sample that covers both.

    ∫f / ∫g ≈ Σᵢ f(xᵢ)/q(xᵢ) / Σᵢ g(xᵢ)/q(xᵢ)

1. Unless the user gives proposals, temper towards f and towards g, and fit Gaussian windows on the way.
2. Sample the mixture q of the windows as `importance` does, and divide.

Source: Torrie and Valleau (1977).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.options.normalising import UmbrellaOptions
from integray.methods.algorithms.shared.denominator import denominator_problem
from integray.methods.algorithms.shared.mixture_method import MixtureMethod, Progress, Term
from integray.methods.algorithms.shared.power_posteriors.schedule import (
    SMALLEST_BUDGET,
    Schedule,
    check_temperable,
    choose_schedule,
)
from integray.methods.algorithms.umbrella.windows import Windows
from integray.methods.diagnostics.floors import with_floors
from integray.methods.diagnostics.report import Report, joined
from integray.methods.domain import Placement
from integray.methods.estimation.estimate import MOST_COVARYING_ROWS, Estimate
from integray.methods.estimation.ratios import divided_by_last
from integray.methods.method import AnyMethod, Batch, Method, Stage
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import Values
from integray.methods.problem import Problem
from integray.methods.problem.source import Sets
from integray.methods.proposals.given.components import Components, GivenComponents
from integray.methods.proposals.given.sampler import MixtureSampler


class UnderUmbrella(MixtureMethod[UmbrellaOptions]):
    audited = False  # the two integrals are audited one by one, and neither is on the scale of their ratio

    def __init__(
        self, problem: Problem, options: UmbrellaOptions, umbrella: Components, second: Problem | None
    ) -> None:
        super().__init__(problem, options)
        self._second = second
        sampler = MixtureSampler(umbrella, problem.evaluate_placed, problem.dimension, points=options.points)
        self.samplers = [replace(sampler, watched=(slice(1),))]
        if second:
            self.samplers = [replace(sampler, evaluate=self._both, watched=(slice(1), slice(-1, None)))]

    def conclude(self, total: Estimate, terms: Sequence[Term]) -> tuple[Estimate, Report]:
        total = with_floors(total, terms[0].sampled.magnitudes[0], self.problem.job.is_event)
        if self._second:
            total = divided_by_last(total)
        return total, Report({"shares": terms[0].layout.shares})

    def _both(self, placement: Placement, log_weight: Floats, sets: Sets | None = None) -> Values:
        assert self._second
        values = self.problem.evaluate_placed(placement, log_weight, sets=sets)
        if len(values.rows) >= MOST_COVARYING_ROWS:
            raise JobFailed("too_many_outputs", "A ratio takes fewer than 128 outputs. Split the job.")
        return values.stacked_on(self._second.evaluate_placed(placement, log_weight))


@dataclass(frozen=True)
class State:
    budget: int
    schedules: list[Schedule]
    progress: Progress | None = None


class LearnedUmbrella(Method[UmbrellaOptions, State, Any]):
    """Tempers towards each integrand first, and spreads the umbrella over the temperatures."""

    audited = False

    def __init__(self, problem: Problem, options: UmbrellaOptions, second: Problem | None) -> None:
        super().__init__(problem, options)
        check_temperable(self)
        self._second = second
        self._targets = list(filter(None, [problem, second]))

    def smallest_budget(self) -> int:
        return SMALLEST_BUDGET * len(self._targets)

    def start(self, budget: int) -> State:
        return State(budget, [])

    def plan(self, state: State) -> Stage | None:
        if state.progress:
            return self._under(state).plan(state.progress)
        return Stage(len(self._targets), 1, weight=0.0)

    def sample(self, state: State, batch: Batch) -> Any:
        if state.progress:
            return self._under(state).sample(state.progress, batch)
        return [choose_schedule(self._targets[batch.start], state.budget // 2, batch.rng)]

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if not state.progress:
            state = replace(state, schedules=tally)
            return replace(state, progress=self._under(state).start(state.budget - state.schedules[0].spent)), None
        progress, estimate = self._under(state).update(state.progress, tally, rng)
        return replace(state, progress=progress), estimate

    def report(self, state: State) -> Report:
        assert state.progress
        pilots = [schedule.audit() for schedule in state.schedules]
        return joined([self._under(state).report(state.progress), *pilots])

    def _under(self, state: State) -> UnderUmbrella:
        return UnderUmbrella(self.problem, self.options, Windows(self.problem, state.schedules), self._second)


def umbrella(problem: Problem, options: UmbrellaOptions) -> AnyMethod:
    second = None
    if options.denominator:
        second = denominator_problem(problem, options.denominator)
    if not options.proposals:
        return LearnedUmbrella(problem, options, second)
    return UnderUmbrella(problem, options, GivenComponents(problem, options.proposals, "/method/proposals"), second)


METHOD = umbrella
