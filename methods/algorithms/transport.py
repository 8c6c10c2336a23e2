"""Importance sampling through triangular transport maps, learned by tempered sequential Monte Carlo.

    estimate = mean over R randomised point sets of  (1/n) Σᵢ f(xᵢ)/q(xᵢ),  less control variates
    xᵢ = Tₖ(Φ⁻¹(uᵢ)),    q = Σₖ αₖ (Tₖ pushing the standard normal forward) + α₀ (the job's own distribution)

1. Search for modes as `auto` does, so that those which tempering would lose are kept.
2. Temper particles from the job's own distribution to the integrand, fitting a map Tₖ to each separate mode and
   moving the particles in its inputs (`search/smc/learning.py`).
3. Refit the maps to their own weighted draws (`search/smc/refinement.py`).
4. Freeze them, and spend the rest of the budget on quasi-random points through them. Only this run counts.

Sources: Del Moral, Doucet and Jasra (2006); Parno and Marzouk (2018); Karamanis et al. (2022).
"""

from dataclasses import replace

import numpy as np

from integray.api_schemas.options.auto import AutoOptions
from integray.api_schemas.options.transport import TransportOptions
from integray.methods.algorithms.auto.comparison import Comparison, Entry
from integray.methods.algorithms.auto.method import Auto, State
from integray.methods.algorithms.auto.transporting import MOST_DIMENSIONS, Transporting
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Uniform
from integray.methods.search.adaptation import validation_points
from integray.methods.search.effort import Effort
from integray.methods.search.exploration import target_of
from integray.methods.search.survey import Survey

_SMALLEST_BUDGET = 2000
_EVALUATIONS_A_DIMENSION = 500


class Transport(Auto):
    """It is `auto` with one candidate."""

    tuning = replace(Auto.tuning, exploration_share=0.3, sweep_share=1 / 16)

    def __init__(self, problem: Problem, options: TransportOptions) -> None:
        super().__init__(problem, AutoOptions.model_construct(name=options.name))
        if problem.event:
            self.refuse("follows a smooth integrand, and an event has none. Use auto or cross_entropy.")
        if problem.job.distribution:
            self.refuse("starves the small values that a distribution needs. Use auto or sobol.")
        if problem.dimension > MOST_DIMENSIONS:
            self.refuse(f"can fit at most {MOST_DIMENSIONS} dimensions, not {problem.dimension}. Use auto.")

    def smallest_budget(self) -> int:
        return max(_SMALLEST_BUDGET, _EVALUATIONS_A_DIMENSION * self.problem.dimension)

    def _effort(self, budget: int) -> Effort:
        return replace(super()._effort(budget), is_for_a_posterior=True)

    def _fitting(self, state: State, survey: Survey, rng: np.random.Generator) -> State:
        validation = validation_points(target_of(self.problem, state.effort), survey, rng)
        comparison = Comparison([], validation, survey.log_scales)
        return replace(state, phase=Transporting.begun(state.effort, survey, comparison, state.spent))

    def _with_comparison(self, state: State, comparison: Comparison) -> State:
        """With no point to learn from, the job's own distribution is counted, and the audit warns of it."""
        return super()._with_comparison(
            state, replace(comparison, entries=comparison.entries or [Entry("uniform", Uniform())])
        )


METHOD = Transport
