"""`auto` for a function that draws numbers of its own. Training on noise gains nothing, and spends the budget.

A pilot calls it twice at each point. The mean product of the two sizes shows how unevenly the mass lies over the
variables, whatever the noise. Only if that is very uneven does the usual method run.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.api_schemas.options.basic import SobolOptions
from integray.methods.algorithms.auto.either import Either, Route
from integray.methods.algorithms.sobol import Sobol
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod, Batch, Stage
from integray.methods.numerics.arrays import log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.problem.python import PythonIntegrand

_PILOT_SHARE = 1 / 32
_MOST_PAIRS = 2**14
_UNEVEN = 8.0  # the second moment over the squared first, from which a fitted proposal repays its training
_ASIDE = 1e-9
_CHOICE = Report({"chosen": "uniform", "reason": "The function is noisy, and its mass is not concentrated."})


def is_noisy(problem: Problem) -> bool:
    return isinstance(problem.integrand, PythonIntegrand) and problem.integrand.is_noisy


@dataclass(frozen=True)
class Pilot:
    budget: int

    @property
    def pairs(self) -> int:
        return int(np.clip(_PILOT_SHARE * self.budget / 2, 1, _MOST_PAIRS))


class Noisy(Either):
    def __init__(self, usual: AnyMethod) -> None:
        super().__init__(usual, Sobol(usual.problem, SobolOptions()), _CHOICE)

    def start(self, budget: int) -> Route:
        if budget < 2 / _PILOT_SHARE:
            return self._usual_route(budget)
        return Route(False, Pilot(budget))

    def plan(self, state: Route) -> Stage | None:
        if isinstance(state.inner, Pilot):
            return Stage.of(self.problem, state.inner.pairs, 2, weight=0.0)
        return super().plan(state)

    def for_sampling(self, state: Route) -> Route:
        return state if isinstance(state.inner, Pilot) else super().for_sampling(state)

    def sample(self, state: Route, batch: Batch) -> Any:
        if not isinstance(state.inner, Pilot):
            return super().sample(state, batch)
        return [self._logs(stop - start, batch.rng) for start, stop in batch.blocks(self.problem.block_size, 2)]

    def update(self, state: Route, tally: Any, rng: np.random.Generator) -> tuple[Route, Estimate | None]:
        if not isinstance(state.inner, Pilot):
            return super().update(state, tally, rng)
        logs = np.hstack(tally)
        log_first = log_sum_exp(logs.ravel()) - np.log(logs.size)
        log_second = log_sum_exp(logs.sum(axis=0)) - np.log(logs.shape[1])
        is_even = bool(log_second < 2 * log_first + np.log(_UNEVEN))
        return Route(is_even, (self.special if is_even else self.usual).start(state.inner.budget - logs.size)), None

    def _logs(self, count: int, rng: np.random.Generator) -> Any:
        scores = rng.standard_normal((self.problem.dimension, count))
        # A job's generator is seeded by the point, so the second of a pair lies a hair's breadth away.
        scores = np.hstack([scores, scores + _ASIDE])
        return self.problem.evaluate(ScorePoints(scores), probe=True).logs().reshape(2, count)
