"""The surrogate h as an integrand on the cube: what it predicts, how far it may be wrong, and its integral."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # it loads `optimize` at first use

from integray.api_schemas.job import Job
from integray.api_schemas.options.auto import AutoOptions
from integray.methods.algorithms.auto.driver import Auto
from integray.methods.algorithms.auto.recipe import AUTO, SAMPLING_TIER
from integray.methods.diagnostics.floors import with_floors
from integray.methods.diagnostics.report import Report
from integray.methods.domain.argument import Scope
from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.formula.events import EventTree
from integray.methods.method import Batch
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.proposal import Proposal
from integray.methods.surrogates.emulator import Emulator

_FIELDS = {"margin": "event", "value": "integrand", "logarithm": "log_integrand"}
_HEADROOM = 2.0  # in the logarithm: how far above every observation the surrogate may rise
_CAUTION = 1.3  # on the deviation, since real errors have heavier tails than the normal
_SUREST = 37.0
_STEP = 1e-4
_MOST_STEPS = 60
_TINY = 1e-300
# The earlier tiers cost time in every round, for digits that no correction could vouch for.
_RECIPE = replace(AUTO, tiers=(SAMPLING_TIER,))


@dataclass(frozen=True)
class Integral:
    estimate: Estimate
    proposal: Proposal
    """The distribution that `auto` found best for it."""
    report: Report


class StandIn:
    """h is in units of exp(`log_unit`). It is bounded, so its integral exists however it extrapolates."""

    smallest_batch = smallest_query = 2**14
    least_price = 1.0

    def __init__(self, problem: Problem, emulator: Emulator, log_unit: float) -> None:
        self._problem = problem
        self._reading = emulator.reading
        self.emulator = emulator
        self.log_unit = log_unit
        self.event = EventTree() if emulator.reading.quantity == "margin" else None
        self.widest = problem.dimension

    def rows(self, variables: Scope, count: int, probe: bool = False) -> Floats:
        scores = variables["z"]
        means = self.emulator.mean(scores)
        if self.event:
            return np.array([means > 0, means])
        if self._reading.quantity == "logarithm":
            return self._log_heights(scores, means)[None]
        return self.heights(scores, means)[None]

    def batch_size(self, evaluations: int, smallest: int) -> int:
        return max(evaluations, 1)

    def leaves_domain(self, variables: Scope) -> bool:
        return False

    def exceeds_doubles(self, point: Scope) -> bool:
        return False

    def heights(self, scores: Floats, responses: Floats) -> Floats:
        """Return h, were the emulator's responses these."""
        if self.event:
            return (responses > 0).astype(float)
        if self._reading.quantity == "logarithm":
            return np.exp(self._log_heights(scores, responses))
        return self.emulator.warp.inverse(responses).clip(-np.exp(_HEADROOM), np.exp(_HEADROOM))

    def errors(self, scores: Floats, means: Floats, deviations: Floats) -> Floats:
        """Return the root mean square of f − h, if the responses have these deviations."""
        if self.event:
            return np.sqrt(normal.tails(-np.minimum(abs(means) / deviations / _CAUTION, _SUREST))[0])
        above, below = self.heights(scores, np.array([means + deviations, means - deviations]))
        # Where h is at its bound, f may be anywhere above.
        return np.where(below < np.exp(_HEADROOM), (above - below) / 2, below) + _TINY

    def summit(self, known: Floats) -> Floats:
        """Return the scores of the highest density that a surrogate of the logarithm predicts near the known ones.

        The bound on h hides a narrow peak until some call has come close to its top.
        """
        dimension = len(known)
        steps = _STEP * np.hstack([np.zeros((dimension, 1)), np.eye(dimension), -np.eye(dimension)])

        def depths(scores: Floats) -> Floats:
            logs = self._unbounded_logs(scores, self.emulator.mean(scores))
            return np.nan_to_num(np.sum(scores**2, axis=0) / 2 - logs, posinf=1e100).clip(-1e100, 1e100)

        def depth_and_gradient(place: Floats) -> tuple[float, Floats]:
            around = depths(place[:, None] + steps)
            return around[0], (around[1 : dimension + 1] - around[dimension + 1 :]) / (2 * _STEP)

        start = known[:, np.argmin(depths(known))]
        bounds = np.column_stack([known.min(axis=1) - 1, known.max(axis=1) + 1])
        options = {"maxfun": _MOST_STEPS}
        return scipy.optimize.minimize(depth_and_gradient, start, jac=True, bounds=bounds, options=options).x

    def integral(self, evaluations: int, rng: np.random.Generator) -> Integral:
        """Run `auto` on h, in this process. None of these evaluations is a call of the user's function."""
        variables = {"z": {"distribution": "norm", "size": self._problem.dimension}}
        field = _FIELDS[self._reading.quantity]
        job = {field: {"function": "surrogate"}, "variables": variables, "seed": int(rng.integers(2**48))}
        problem = Problem(Job.model_validate(job | {"keep_calls": False}), python=lambda _: self)
        method = Auto(problem, AutoOptions(), _RECIPE)
        state = method.start(evaluations)
        estimates = []
        weights = []
        while stage := method.plan(state):
            tally = method.sample(state, Batch(0, stage.size, rng, int(rng.integers(2**63))))
            magnitudes = problem.take_ledger().magnitudes
            state, estimate = method.update(state, tally, rng)
            if estimate and stage.weight:
                estimates.append(with_floors(estimate, magnitudes, bool(self.event), stage.weight))
                weights.append(stage.weight)
        return Integral(combine(estimates, weights), state.phase.whole.proposal, method.report(state))

    def _log_heights(self, scores: Floats, responses: Floats) -> Floats:
        return np.minimum(self._unbounded_logs(scores, responses), _HEADROOM)

    def _unbounded_logs(self, scores: Floats, responses: Floats) -> Floats:
        log_jacobians = self._problem.domain.place(ScorePoints(scores)).log_jacobian
        logs = self.emulator.warp.inverse(responses) + (self._reading.offset - self.log_unit) + log_jacobians
        return np.where(np.isnan(logs), -np.inf, logs)
