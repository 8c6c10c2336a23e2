"""`auto` for a function that draws numbers of its own. Training on noise gains nothing, and spends the budget.

A pilot calls it twice at each point. The mean product of the two sizes shows how unevenly the mass lies over the
variables, whatever the noise. Only if that is very uneven does the usual method run.
"""

from typing import Any

import numpy as np

from integray.api_schemas.options.basic import SobolOptions
from integray.methods.algorithms.auto.either import AfterALook, Route
from integray.methods.algorithms.sobol import Sobol
from integray.methods.diagnostics.report import Report
from integray.methods.method import AnyMethod, Batch, Stage
from integray.methods.numerics.arrays import Floats, log_sum_exp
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


class Noisy(AfterALook):
    def __init__(self, usual: AnyMethod) -> None:
        super().__init__(usual, Sobol(usual.problem, SobolOptions()), _CHOICE)

    def start(self, budget: int) -> Route:
        if budget < 2 / _PILOT_SHARE:
            return self._usual_route(budget)
        return super().start(budget)

    def first_look(self, budget: int) -> Stage:
        return Stage.of(self.problem, int(np.clip(_PILOT_SHARE * budget / 2, 1, _MOST_PAIRS)), 2, weight=0.0)

    def look(self, batch: Batch) -> list[Floats]:
        return [self._logs(stop - start, batch.rng) for start, stop in batch.blocks(self.problem.block_size, 2)]

    def route_after(self, tally: Any, budget: int) -> Route:
        logs = np.hstack(tally)
        log_first = log_sum_exp(logs.ravel()) - np.log(logs.size)
        log_second = log_sum_exp(logs.sum(axis=0)) - np.log(logs.shape[1])
        is_even = bool(log_second < 2 * log_first + np.log(_UNEVEN))
        return Route(is_even, (self.special if is_even else self.usual).start(budget - logs.size))

    def _logs(self, count: int, rng: np.random.Generator) -> Floats:
        scores = rng.standard_normal((self.problem.dimension, count))
        # A job's generator is seeded by the point, so the second of a pair lies a hair's breadth away.
        scores = np.hstack([scores, scores + _ASIDE])
        return self.problem.evaluate(ScorePoints(scores), probe=True).logs().reshape(2, count)
