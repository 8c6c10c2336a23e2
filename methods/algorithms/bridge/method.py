"""Warp bridge sampling: a normalising constant Z from the user's posterior draws, or a ratio of two.

    Z = E_φ[ f̃ / (s₁f̃ + s₂Zφ) ] / E_draws[ φ / (s₁f̃ + s₂Zφ) ]

f̃ is the integrand after a warp that brings it close to the standard normal φ, and s₁ and s₂ are the samples' shares.

1. Fit the warp to the first half of the draws.
2. Evaluate f̃ at the second half, at fresh normal points, and at probes for mass that both miss.
3. Iterate the equation to its fixed point.

Source: Meng and Wong (1996), and Meng and Schilling (2002).
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from integray.api_schemas.options.normalising import BridgeOptions
from integray.methods.algorithms.bridge.checks import audit_bridge
from integray.methods.algorithms.bridge.optimal_bridge import OptimalBridge
from integray.methods.algorithms.bridge.posterior import Posterior, Ratios
from integray.methods.algorithms.shared.denominator import POINTER, denominator_problem
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.estimation.ratios import divided_by_last
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import Batch, Method, Stage
from integray.methods.numerics.arrays import Ints
from integray.methods.problem import Problem
from integray.methods.problem.integrand import FormulaIntegrand
from integray.methods.search.missed_mass import Probes, probe_count

MOST_NORMAL_POINTS = 2**19  # the iteration needs them all at once
_MOST_NUMBERS = 2**22
_DRAWS, _NORMALS, _PROBES = _KINDS = range(3)
Tally = tuple[list[Any], ...]
"""For each posterior in turn, what was found at each kind of point, block by block."""


@dataclass(frozen=True)
class State:
    budget: int
    report: Report | None = None


class Bridge(Method[BridgeOptions, State, Tally]):
    audited = False  # the estimate is no mean of the values

    def __init__(self, problem: Problem, options: BridgeOptions) -> None:
        super().__init__(problem, options)
        if problem.job.controls:
            self.refuse("cannot use controls: the draws tell nothing of them. Remove them, or use laplace.")
        integrand = problem.integrand
        if (
            isinstance(integrand, FormulaIntegrand)
            and not problem.event
            and (integrand.formula.row_count > 1 or integrand.formula.is_complex)
        ):
            self.refuse("takes one real output, which the draws are from. Give the others as expectations.")
        self._posteriors = [Posterior(problem, options.draws, options.warp, options.reference, "/method")]
        if below := options.denominator:
            second = denominator_problem(problem, below, below.variables)
            self._posteriors.append(Posterior(second, below.draws, options.warp, None, POINTER))

    def smallest_budget(self) -> int:
        return 256 * len(self._posteriors)

    def start(self, budget: int) -> State:
        return State(budget)

    def plan(self, state: State) -> Stage | None:
        if state.report:
            return None
        return Stage.of(self.problem, sum(self._sizes(state.budget)))

    def sample(self, state: State, batch: Batch) -> Tally:
        sizes = self._sizes(state.budget)
        found: list[list[Any]] = [[] for _ in sizes]
        kinds = itertools.product(self._posteriors, _KINDS)
        for own, (posterior, kind), size, part in zip(found, kinds, sizes, batch.parts(sizes), strict=True):
            if part:
                blocks = part.blocks(posterior.problem.block_size, 2)
                own += [_evaluate(posterior, kind, np.arange(*block), size, batch.rng) for block in blocks]
        for second in self._posteriors[1:]:
            self.problem.charge(second.problem.take_ledger().counts)
        return tuple(found)

    def update(self, state: State, tally: Tally, rng: np.random.Generator) -> tuple[State, Estimate]:
        estimate, report = self._solve(self._posteriors[0], tally[: len(_KINDS)], "the")
        if self.options.denominator:
            below, its_report = self._solve(self._posteriors[1], tally[len(_KINDS) :], "the denominator's")
            estimate = _ratio(estimate, below)
            report = joined([report, replace(its_report, diagnostics={"denominator": its_report.diagnostics})])
        return State(state.budget, report), estimate

    def report(self, state: State) -> Report:
        return state.report or Report()

    def _sizes(self, budget: int) -> list[int]:
        """Return how many points of each kind there are. Draws take up to two thirds, and are thinned to fit."""
        sizes = []
        budget //= len(self._posteriors)
        most_normals = min(MOST_NORMAL_POINTS, _MOST_NUMBERS // (1 + len(self.problem.expectations)))
        for posterior in self._posteriors:
            points = (budget - probe_count(budget)) // posterior.evaluations_a_point
            draws = min(posterior.bridged.shape[1], 2 * points // 3)
            sizes += [draws, min(points - draws, most_normals), probe_count(budget)]
        return sizes

    def _solve(self, posterior: Posterior, found: Tally, whose: str) -> tuple[Estimate, Report]:
        draws = Ratios.joined(found[_DRAWS])
        normals = Ratios.joined(found[_NORMALS])
        probes: Probes = merge_all(found[_PROBES])
        bridge = OptimalBridge(draws, normals)
        log_missed = probes.log_missed(np.full(len(draws.rows), max(draws.logs.max(), normals.logs.max())))[0]
        return audit_bridge(
            bridge, bridge.estimate(self.problem.job.replicates), posterior.coordinates, log_missed, whose
        )


def _evaluate(posterior: Posterior, kind: int, units: Ints, size: int, rng: np.random.Generator) -> Ratios | Probes:
    if kind == _DRAWS:
        return posterior.at_draws(posterior.bridged[:, units * posterior.bridged.shape[1] // size])
    if kind == _NORMALS:
        return posterior.at_normal_points(rng, len(units))
    return posterior.at_probes(rng, len(units))


def _ratio(above: Estimate, below: Estimate) -> Estimate:
    """Return the ratio of two independent estimates."""
    relative = [
        Estimate(np.ones(1), e.covariance[:1, :1] / (e.mean[0] or 1.0) ** 2, np.zeros(1), e.degrees_of_freedom)
        for e in (above, below)
    ]
    both = Estimate(
        np.r_[above.mean, below.mean],
        linalg.block_diag(above.covariance, below.covariance),
        np.r_[above.exponent, below.exponent],
        combine(relative, [1.0, 1.0]).degrees_of_freedom,
        np.r_[above.terms, below.terms],
    )
    return divided_by_last(both)


METHOD = Bridge
