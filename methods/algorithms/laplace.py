"""Importance sampling from the Laplace approximation at each mode that an optimiser finds.

    estimate = mean of f/(α + (1 − α) Σⱼ mⱼ qⱼ),  less control variates

Here qⱼ is a normal or t density at mode j whose scale is the inverse of minus the Hessian of log |f|, and mⱼ
follows that mode's mass.

1. Scan the nominal distribution for promising starts.
2. Climb from them and from the hints, and measure the curvature at each mode.
3. Fit the coefficients of the control variates on a pilot, and spend the rest on the run that counts.

Source: Tierney and Kadane (1986); Owen (2013), section 9.7.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.adaptive import LaplaceOptions
from integray.api_schemas.results import ResultWarning
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.importance_weights import normalised
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.coefficients import with_coefficients
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.proposal import Proposal, Uniform
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.modes import Mode, curvature_cost, distinct, find_modes, most_isolated
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.staged import StagedSearch

SCAN, CLIMB, PILOT, COUNT, ENDED = range(5)

_MOST_DIMENSIONS = 500
_TRIAL_SHARE = 0.08  # for the scan, and again for the pilot
_LARGEST_TRIAL = 2**17
_CLIMBING_SHARE = 0.3
_FEWEST_GRADIENTS = 15
_AMPLE_GRADIENTS = 30
_DROP = 0.125  # of log |f| half a standard deviation from a normal's mode; so wide a stencil also suits a cusp
_POOL_SIZE = 1024
_TRIAL_SETS = 4
_COUNTED_SETS = 16
_EVEN_SHARE = 0.2


@dataclass(frozen=True)
class Climbs:
    starts: Floats
    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[list[Mode]]:
        objective = Objective(problem, Coordinates.unbounded(problem.domain), self.budget)
        modes = yield from find_modes(objective, self.starts, _DROP)
        return distinct(modes, len(modes))


@dataclass(frozen=True)
class State:
    budget: int
    left: int
    step: int
    sampler: ImportanceSampler
    climbs: StagedSearch | None = None
    modes: list[Mode] = field(default_factory=list)


class Laplace(Method[LaplaceOptions, State, Any]):
    def smallest_budget(self) -> int:
        return max(int(self._climb_cost(_FEWEST_GRADIENTS) / _CLIMBING_SHARE) + 1, 500)

    def start(self, budget: int) -> State:
        if self.problem.event:
            self.refuse("needs a smooth peak, which an event does not have. Use auto or cross_entropy.")
        if self.problem.dimension > _MOST_DIMENSIONS:
            self.refuse(f"can find a Hessian in at most {_MOST_DIMENSIONS} dimensions. Use auto or sobol.")
        return State(budget, budget, SCAN, self._trial([], budget))

    def plan(self, state: State) -> Stage | None:
        if state.climbs:
            return state.climbs.stage(self.problem)
        if state.step == ENDED:
            return None
        return state.sampler.stage(self.problem, weight=float(state.step == COUNT))

    def sample(self, state: State, batch: Batch) -> Any:
        if state.climbs:
            return state.climbs.sample(self.problem, batch)
        return state.sampler.tally(self.problem, batch, pool_size=_POOL_SIZE * (state.step != COUNT))

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.climbs:
            return self._with_climbs(state, state.climbs.updated(self.problem, tally)), None
        estimate = state.sampler.estimate(tally)
        state = replace(state, step=state.step + 1, left=state.left - state.sampler.size)
        if state.step == CLIMB:
            plan = Climbs(self._starts(state.budget, tally.draws()), int(_CLIMBING_SHARE * state.budget))
            state = self._with_climbs(state, StagedSearch.begun(self.problem, plan, rng))
        elif state.step == COUNT:
            counted = ImportanceSampler.in_proportion(state.sampler.proposal, state.left, _COUNTED_SETS)
            state = replace(state, sampler=with_coefficients(counted, tally.draws()))
        return state, estimate

    def report(self, state: State) -> Report:
        diagnostics = {"modes": len(state.modes), "marginals": state.sampler.marginals(self.problem)}
        if not state.modes:
            message = "No mode was found, so the points were uniform. Give hints, use log_integrand, or use auto."
            return Report(diagnostics, [ResultWarning(code="not_converged", message=message)])
        approximation = float(log_sum_exp(np.array([mode.log_mass for mode in state.modes])))
        return Report(diagnostics | {"log_laplace_approximation": approximation})

    @property
    def _coordinates(self) -> Coordinates:
        return Coordinates.unbounded(self.problem.domain)

    def _with_climbs(self, state: State, climbs: StagedSearch) -> State:
        if climbs.queries:
            return replace(state, climbs=climbs)
        pilot = self._trial(climbs.result, state.budget)
        return State(state.budget, state.left - climbs.evaluations, PILOT, pilot, modes=climbs.result)

    def _starts(self, budget: int, scan: Draws) -> Floats:
        """Return every hint that the budget allows, then the scan's best points, then the centre."""
        search_budget = int(_CLIMBING_SHARE * budget)
        hints = self._coordinates.of_scores(self.problem.hints)
        wanted = max(min(self.options.starts, search_budget // self._climb_cost(_AMPLE_GRADIENTS) - hints.shape[1]), 1)
        values, log_jacobian = self._coordinates.inverse(ScorePoints(scan.scores))
        promising = values[:, most_isolated(scan.scores, scan.logs[0] + log_jacobian, wanted)]
        found = np.hstack([promising, np.zeros((self.problem.dimension, 1))])[:, :wanted]
        most = min(search_budget // self._climb_cost(_FEWEST_GRADIENTS), _trial_size(budget) // _COUNTED_SETS)
        return np.hstack([hints, found])[:, :most]

    def _trial(self, modes: list[Mode], budget: int) -> ImportanceSampler:
        return ImportanceSampler.in_proportion(self._proposal(modes), _trial_size(budget), _TRIAL_SETS)

    def _proposal(self, modes: list[Mode]) -> Proposal:
        if not modes:
            return Uniform()
        masses = (1 - _EVEN_SHARE) * normalised(np.array([mode.log_mass for mode in modes])) + _EVEN_SHARE / len(modes)
        gaussians = [mode.gaussian.student(self.options.freedom) for mode in modes]
        return GaussianMixture(self._coordinates, gaussians, masses, 0.0, self.options.defensive, evenness=1.0)

    def _climb_cost(self, gradients: int) -> int:
        return curvature_cost(self.problem.dimension) + gradients * (2 * self.problem.dimension + 1)


def _trial_size(budget: int) -> int:
    return min(int(_TRIAL_SHARE * budget), _LARGEST_TRIAL)


METHOD = Laplace
