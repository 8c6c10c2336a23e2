"""A tensor train g as a control variate.

    estimate = ∫ g + mean over R randomised point sets of  (1/n) Σᵢ (f(xᵢ) − g(xᵢ))/q(xᵢ)

1. Find the mass as `auto` does, since a train that misses a peak agrees with f everywhere else.
2. Build g by cross interpolation, testing it where the mass was found.
3. Sample the residual under a defensive mixture q, on no more points than take it to rounding error.

Sources: Oseledets and Tyrtyshnikov (2010); Dolgov and Savostyanov (2020); Owen and Zhou (1999).
"""

from dataclasses import dataclass, replace

from integray.api_schemas.options.approximation import TensorTrainOptions
from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.algorithms.auto.candidates.warm_start import WarmStart
from integray.methods.algorithms.auto.driver import Auto
from integray.methods.algorithms.auto.recipe import AUTO
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.proposal import Proposal
from integray.methods.search.approximation.cross import Cross
from integray.methods.search.queries import Search

_MOST_DIMENSIONS = 256
_MOST_ROWS = 16
_LEAST_BUDGET = 1000
_LEAST_BUDGET_AN_AXIS = 600


@dataclass(frozen=True)
class AnyTrain(Candidate):
    """The best train that the budget gives, however rough."""

    most_rank: int

    name = "tensor train"

    def applies(self, explored: Explored) -> bool:
        return explored.survey.has_signal

    def is_conclusive(self, explored: Explored, estimator: Estimator) -> bool:
        return True

    def fit(self, explored: Explored) -> Search[Estimator | None]:
        validation = yield from explored.validation()
        if len(validation.values) > _MOST_ROWS:
            return None
        cross = Cross(explored.problem, validation, explored.objective, explored.rng, self.most_rank, insists=True)
        fit = yield from cross.search()
        return fit and Estimator(explored.defensive_proposal(fit.far_scores), fit.control)


class DefensiveMixture(Candidate):
    """Without a train, as when no point has found mass, the mixture is sampled by itself."""

    name = "defensive mixture"

    def applies(self, explored: Explored) -> bool:
        return True

    def fit(self, explored: Explored) -> Proposal:
        return explored.defensive_proposal()


class TensorTrainMethod(Auto):
    def __init__(self, problem: Problem, options: TensorTrainOptions) -> None:
        tiers = ((AnyTrain(options.max_rank),), (WarmStart(), DefensiveMixture()))
        super().__init__(problem, options, replace(AUTO, tiers=tiers, reserve=None))
        job = problem.job
        if problem.event:
            self.refuse("needs a smooth integrand, and an event is a step. Use auto or cross_entropy.")
        if asked := [field for field in ("distribution", "controls") if getattr(job, field)]:
            self.refuse(f"cannot give `{asked[0]}`, which rests on the points and not on the train. Use auto or sobol.")
        if problem.dimension > _MOST_DIMENSIONS:
            self.refuse(f"can fit at most {_MOST_DIMENSIONS} dimensions, not {problem.dimension}. Use auto or sobol.")

    def smallest_budget(self) -> int:
        return max(_LEAST_BUDGET, _LEAST_BUDGET_AN_AXIS * self.problem.dimension)


METHOD = TensorTrainMethod
