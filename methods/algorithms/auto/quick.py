"""`auto`'s cheapest tier, for a graph and a tolerance: quadrature in a few dimensions, and Sobol' points above.

One short stage finds out whether that will do, and a second counts. Both rest on the graph's bounds, which rule out
the mass that so few points might miss. If either falls short, the usual method has the rest of the budget.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.auto import AutoOptions
from integray.methods.algorithms.auto.counting import wants_only_integrals
from integray.methods.algorithms.auto.either import Either, Route
from integray.methods.algorithms.auto.quadrature import Boxes, Quadrature, enclose, wanted_widths
from integray.methods.algorithms.shared.replicated import Copies
from integray.methods.diagnostics.marginals import marginals
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.estimation.tallies import merge_all
from integray.methods.method import AnyMethod, Batch, Method, Stage
from integray.methods.numerics.arrays import Floats, power_of_two_below
from integray.methods.numerics.points import UniformPoints
from integray.methods.numerics.scaled import Values
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Uniform
from integray.methods.proposals.stored import to_stored

_MOST_WORK = 2**27  # operations in all, beyond which the usual method is no slower
_MOST_EVALUATIONS = 2**21
_MOST_NODES = 2**17
_BUDGET_SHARE = 1 / 8
_SETS = 16
_PILOT_SET_SIZE = 128
_RATE = 0.7  # at which the error is taken to fall with the number of points
_HALF_WIDTH = 4.0  # in the pilot's standard errors, with a margin for their own noise
_HIGHEST_UNSEEN = 30.0  # times the largest value of the pilot
_INSET = 1e-12
_SHOWN_POINTS = 256
_CHOICE = Report({"reason": "The bounds of the integrand showed that so few points would meet the tolerance."})


def suits_the_cheapest_tier(problem: Problem) -> bool:
    job = problem.job
    is_plain = problem.formula and not problem.formula.is_complex and job.integrand is not None
    return bool(job.tolerance and is_plain and wants_only_integrals(problem) and not (job.hints or job.max_seconds))


@dataclass(frozen=True)
class Partition:
    lows: Floats
    highs: Floats
    integrals: Floats
    errors: Floats


@dataclass(frozen=True)
class State:
    budget: int
    """Of the round, for the usual method."""
    plan: Partition | int | None = None
    """What is to be counted: boxes, or Sobol' sets of this size. None until that is known."""
    is_done: bool = False


class Quick(Either):
    def __init__(self, usual: AnyMethod) -> None:
        super().__init__(usual, CheapestTier(usual.problem, usual.options), _CHOICE)

    def start(self, budget: int) -> Route:
        # A first round that is no pilot has the whole budget, of which this tier would take a part.
        if budget > self.problem.job.evaluations / 2:
            return self._usual_route(budget)
        return Route(True, self.special.start(budget))

    def restart(self, state: Route, budget: int) -> Route:
        return self._usual_route(budget) if state.is_special else super().restart(state, budget)

    def update(self, state: Route, tally: Any, rng: np.random.Generator) -> tuple[Route, Estimate | None]:
        if state.is_special and tally is None:
            return self._usual_route(state.inner.budget), None
        return super().update(state, tally, rng)


class CheapestTier(Method[AutoOptions, State, Any]):
    """The tally of its first stage is the plan, or None if there is none."""

    def __init__(self, problem: Problem, options: AutoOptions) -> None:
        super().__init__(problem, options)
        assert problem.formula
        self._quadrature = Quadrature(problem)
        # A tame graph has no steps, but the variables may have.
        may_step = any(own.is_discrete or not own.is_fixed for own in problem.domain.variables.values())
        self._pilot = Copies(SobolPoints(), _PILOT_SET_SIZE, _SETS, dithered=may_step)
        work = problem.formula.program.work + problem.dimension
        self._budget = int(min(_MOST_WORK / work, _MOST_EVALUATIONS, _BUDGET_SHARE * problem.job.evaluations))

    def start(self, budget: int) -> State:
        return State(budget)

    def plan(self, state: State) -> Stage | None:
        if state.is_done:
            return None
        if isinstance(state.plan, int):
            return Stage.of(self.problem, _SETS * state.plan)
        return Stage(1, 1, weight=float(state.plan is not None))

    def sample(self, state: State, batch: Batch) -> Any:
        if isinstance(state.plan, int):
            return replace(self._pilot, set_size=state.plan).tally(self.problem, batch)
        if state.plan:
            return self._confirmed(state.plan, batch.rng)
        if not self._quadrature.applies:
            return self._set_size(batch)
        found = self._quadrature.partition(min(self._budget // 3, _MOST_NODES))  # confirming takes twice as many
        return found and Partition(*found[0], *found[1:])

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.plan is None:
            return replace(state, plan=tally), None
        estimate = replace(self._pilot, set_size=state.plan).estimate(tally) if isinstance(state.plan, int) else tally
        return replace(state, is_done=True), estimate

    def report(self, state: State) -> Report:
        dimension = self.problem.dimension
        points = SobolPoints().uniforms(dimension, 0, np.array([[0, 0, _SHOWN_POINTS]]), np.array([_SHOWN_POINTS]))
        diagnostics = {
            "chosen": "uniform" if isinstance(state.plan, int) else "quadrature",
            "marginals": marginals(self.problem.domain, UniformPoints(points)),
        }
        return Report(diagnostics, proposal=to_stored(Uniform(), dimension), is_conclusive=True)

    def _confirmed(self, partition: Partition, rng: np.random.Generator) -> Estimate:
        """Integrate again with every box cut at random, which also holds the values to the job's rules for NaN."""
        count = partition.lows.shape[1]
        cuts = np.array([0, rng.uniform(0.4, 0.6), 1])
        halves = Boxes(partition.lows, partition.highs).cut(rng.integers(self.problem.dimension, size=count), cuts)
        integrals = (
            self._quadrature.integrals(self._quadrature.values(halves, probe=False)).reshape(-1, count, 2).sum(axis=2)
        )
        errors = np.maximum(partition.errors, abs(integrals - partition.integrals)).sum(axis=1)
        # Nodes are no sample, so the checks of a sample's tails do not apply to them.
        ledger = self.problem.take_ledger()
        self.problem.charge(ledger.counts)
        assert ledger.magnitudes
        doubts = (
            abs(integrals).sum(axis=1) * ledger.magnitudes.boundary / np.maximum(ledger.magnitudes.absolute, 1e-300)
        )
        totals = Values.of(np.array([integrals.sum(axis=1), errors, doubts]).T)
        estimate = Estimate.without_noise(totals.rows[:, 0], totals.exponent)
        return estimate.allowing(totals.rows[:, 1] / 2, Bias.APPROXIMATION).allowing(totals.rows[:, 2], Bias.ROUNDING)

    @np.errstate(all="ignore")
    def _set_size(self, batch: Batch) -> int | None:
        """Return the size of Sobol' sets that should meet the tolerance, unless they might miss some mass."""
        ends = tuple(np.full((self.problem.dimension, 1), end) for end in (_INSET, 1 - _INSET))
        enclosure = enclose(self.problem, ends, ends) if 2 * self._pilot.points <= self._budget else None  # type: ignore[arg-type]
        if not (enclosure and enclosure.is_tame.all()):
            return None
        sums, values = zip(*self._pilot.evaluate(self.problem, replace(batch, stop=self._pilot.points)), strict=True)
        seen = np.max([abs(own.rows).max(axis=1) * np.exp2(own.exponent) for own in values], axis=0)
        if not (np.maximum(enclosure.most, -enclosure.least)[:, 0] <= _HIGHEST_UNSEEN * seen).all():
            return None
        pilot = self._pilot.estimate(merge_all(sums))
        totals, errors = np.array([pilot.mean, np.sqrt(pilot.noise)]) * np.exp2(pilot.exponent)
        size = (
            2
            * self._pilot.set_size
            * max(np.max(_HALF_WIDTH * errors / wanted_widths(self.problem, totals)) ** (1 / _RATE), 1)
        )
        return power_of_two_below(size) if _SETS * size <= self._budget - self._pilot.points else None
