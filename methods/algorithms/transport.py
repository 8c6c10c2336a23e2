"""Importance sampling through triangular transport maps, learned by tempered sequential Monte Carlo.

    estimate = mean over R randomised point sets of  (1/n) Σᵢ f(xᵢ)/q(xᵢ),  less control variates
    xᵢ = Tₖ(Φ⁻¹(uᵢ)),    q = Σₖ αₖ (Tₖ pushing the standard normal forward) + α₀ (the nominal distribution)

1. Search for modes as `auto` does, so that those which tempering would lose are kept.
2. Temper particles from the nominal distribution to the integrand, fitting a map Tₖ to each separate mode and
   moving the particles in its inputs (`search/smc/learning.py`).
3. Refit the maps to their own weighted draws (`search/smc/refinement.py`).
4. Freeze them, and spend the rest of the budget on quasi-random points through them. Only this run counts.

Sources: Del Moral, Doucet and Jasra (2006); Parno and Marzouk (2018); Karamanis et al. (2022).
"""

from dataclasses import replace

from integray.api_schemas.options.transport import TransportOptions
from integray.methods.algorithms.auto.candidates.warm_start import WarmStart
from integray.methods.algorithms.auto.driver import Auto
from integray.methods.algorithms.auto.learner import Progress
from integray.methods.algorithms.auto.race import Race
from integray.methods.algorithms.auto.recipe import AUTO
from integray.methods.algorithms.auto.searches.flows import Emulating
from integray.methods.algorithms.auto.searches.tracing import TracingFirst
from integray.methods.algorithms.auto.tempering import MOST_DIMENSIONS, Tempering
from integray.methods.problem import Problem
from integray.methods.search.effort import Effort
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_SMALLEST_BUDGET = 2000
_EVALUATIONS_A_DIMENSION = 500


class _AskedFor(Tempering):
    def applies(self, problem: Problem, effort: Effort) -> bool:
        return True

    def leads(self, problem: Problem, effort: Effort, survey: Survey) -> bool:
        return True

    def is_worth_its_cost(self, target: Target, progress: Progress, race: Race) -> bool:
        return not race.entries or super().is_worth_its_cost(target, progress, race)


TRANSPORT = replace(
    AUTO,
    searches=tuple(own for own in AUTO.searches if not isinstance(own, TracingFirst | Emulating)),
    tiers=((WarmStart(),),),
    reserve=_AskedFor(),
    tuning=replace(AUTO.tuning, exploration_share=0.3, sweep_share=1 / 16),
)


class Transport(Auto):
    def __init__(self, problem: Problem, options: TransportOptions) -> None:
        super().__init__(problem, options, TRANSPORT)
        if problem.event:
            self.refuse("follows a smooth integrand, and an event has none. Use auto or cross_entropy.")
        if problem.job.distribution:
            self.refuse("starves the small values that a distribution needs. Use auto or sobol.")
        if problem.dimension > MOST_DIMENSIONS:
            self.refuse(f"can fit at most {MOST_DIMENSIONS} dimensions, not {problem.dimension}. Use auto.")

    def smallest_budget(self) -> int:
        return max(_SMALLEST_BUDGET, _EVALUATIONS_A_DIMENSION * self.problem.dimension)


METHOD = Transport
