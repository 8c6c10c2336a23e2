"""A tensor train g as a control variate.

    estimate = ∫ g + mean over R randomised point sets of  (1/n) Σᵢ (f(xᵢ) − g(xᵢ))/q(xᵢ)

1. Find the mass as `auto` does, since a train that misses a peak agrees with f everywhere else.
2. Build g by cross interpolation, testing it where the mass was found.
3. Sample the residual under a defensive mixture q, on no more points than take it to rounding error.

Sources: Oseledets and Tyrtyshnikov (2010); Dolgov and Savostyanov (2020); Owen and Zhou (1999).
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from integray.api_schemas.options.approximation import TensorTrainOptions
from integray.api_schemas.options.auto import AutoOptions
from integray.methods.algorithms.auto.fitting import Fitting
from integray.methods.algorithms.auto.method import Auto
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.approximation.cross import Cross
from integray.methods.search.effort import Effort
from integray.methods.search.queries import Search
from integray.methods.search.survey import Survey
from integray.methods.surrogates.controlled import Controlled

_MOST_DIMENSIONS = 256
_MOST_ROWS = 16
_LEAST_BUDGET = 1000
_LEAST_BUDGET_AN_AXIS = 600


@dataclass(frozen=True)
class TrainFitting(Fitting):
    most_rank: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[dict[str, Proposal]]:
        """Without a train, as when no point has found mass, the mixture is sampled by itself."""
        explored = self.explored(problem, rng)
        if self.survey.has_signal:
            validation = yield from explored.validation()
            cross = Cross(problem, validation, explored.objective, rng, self.most_rank, insists=True)
            if len(validation.values) <= _MOST_ROWS and (fit := (yield from cross.search())):
                return {"tensor train": Controlled(explored.defensive_proposal(fit.far_scores), fit.control)}
        return {"defensive mixture": explored.defensive_proposal()}


class TensorTrainMethod(Auto):
    def __init__(self, problem: Problem, options: TensorTrainOptions) -> None:
        super().__init__(problem, cast(AutoOptions, options))
        self._most_rank = options.max_rank
        job = problem.job
        if problem.event:
            self.refuse("needs a smooth integrand, and an event is a step. Use auto or cross_entropy.")
        if asked := [field for field in ("distribution", "controls") if getattr(job, field)]:
            self.refuse(f"cannot give `{asked[0]}`, which rests on the points and not on the train. Use auto or sobol.")
        if problem.dimension > _MOST_DIMENSIONS:
            self.refuse(f"can fit at most {_MOST_DIMENSIONS} dimensions, not {problem.dimension}. Use auto or sobol.")

    def smallest_budget(self) -> int:
        return max(_LEAST_BUDGET, _LEAST_BUDGET_AN_AXIS * self.problem.dimension)

    def _can_transport(self, effort: Effort) -> bool:
        return False

    def fitting(self, effort: Effort, survey: Survey, allowance: int) -> Fitting:
        return TrainFitting(effort, survey, allowance, self._most_rank)


METHOD = TensorTrainMethod
