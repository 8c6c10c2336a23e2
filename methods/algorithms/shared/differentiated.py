"""Any method that averages weighted points, with the job's derivatives as further rows at those points."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.methods.derivatives.choice import PILOT_CALLS, choose_rules
from integray.methods.derivatives.rows import DerivativeRows
from integray.methods.derivatives.rules import GRADIENT_CALLS, OFFSETS, Rule, calls_a_point
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.method import AnyMethod, Batch, Method, Stage
from integray.methods.numerics import codec
from integray.methods.numerics.scaled import unscaled
from integray.methods.problem.rows import derivative_count

_PILOT_SHARE = 1 / 4
_NOT_AT_EVERY_POINT = ("conditional", "rejection")
_ROUNDING = 1e-14
_CLEAR = 2.0  # standard errors
_AT_A_KINK = 3  # the bias over the sixth difference, where the answer has a kink, as when a step leaves the range


@dataclass(frozen=True)
class State:
    budget: int
    proposal: dict[str, Any] | None = None
    rules: list[Rule] | None = None
    inner: Any = None
    """The method's own state, once the rules have been chosen."""


class Differentiated(Method[Any, State, Any]):
    def __init__(self, method: AnyMethod) -> None:
        super().__init__(method.problem, method.options)
        if not method.audited or self.options.name in _NOT_AT_EVERY_POINT:
            self.refuse("cannot give derivatives. Use auto.")
        self._method = method
        self._entries = derivative_count(self.problem.job)
        self._in_use: bytes | None = None

    def smallest_budget(self) -> int:
        most_calls = 1 + GRADIENT_CALLS + len(OFFSETS) * self._entries
        pilot = PILOT_CALLS * self._entries
        return int(max(pilot / _PILOT_SHARE, most_calls * self._method.smallest_budget() / (1 - _PILOT_SHARE))) + 1

    @property
    def trains(self) -> bool:
        return self._method.trains

    def start(self, budget: int) -> State:
        return State(budget)

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        self._method.start_from(proposal, budget)  # it may refuse
        return State(budget, proposal)

    def restart(self, state: State, budget: int) -> State:
        assert state.rules
        return replace(state, inner=self._with(state).restart(state.inner, budget // calls_a_point(state.rules)))

    def plan(self, state: State) -> Stage | None:
        return self._with(state).plan(state.inner) if state.rules else Stage(1, 1, weight=0.0)

    def for_sampling(self, state: State) -> State:
        return replace(state, inner=self._with(state).for_sampling(state.inner)) if state.rules else state

    def sample(self, state: State, batch: Batch) -> Any:
        if state.rules:
            return self._with(state).sample(state.inner, batch)
        rules = choose_rules(self.problem, int(_PILOT_SHARE * state.budget), batch.rng)
        counts = self.problem.take_ledger().counts
        self.problem.charge(counts)
        return rules, counts.evaluations

    def update(self, state: State, tally: Any, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        if state.rules:
            inner, estimate = self._with(state).update(state.inner, tally, rng)
            return replace(state, inner=inner), estimate and self._with_biases(estimate, state.rules)
        rules, spent = tally
        chosen = State(state.budget, rules=rules)
        method, budget = self._with(chosen), (state.budget - spent) // calls_a_point(rules)
        inner = method.start_from(state.proposal, budget) if state.proposal else method.start(budget)
        return replace(chosen, inner=inner), None

    def report(self, state: State) -> Report:
        assert state.rules
        kinds = ["score function" if rule.velocity is not None else rule.kind for rule in state.rules]
        rules = dict(zip(self.problem.expectations[-self._entries :], kinds, strict=True))
        return joined([self._with(state).report(state.inner), Report({"derivative_rules": rules})])

    def _with(self, state: State) -> AnyMethod:
        """Return the method, with the problem set to these rules. Replicates share the problem."""
        assert state.rules
        if (key := codec.encode(state.rules)) != self._in_use:
            self._in_use = key
            self.problem.differentiator = DerivativeRows(self.problem, state.rules)
        return self._method

    def _with_biases(self, estimate: Estimate, rules: list[Rule]) -> Estimate:
        """Turn the rows that measure the differences' errors into allowances."""
        problem, job = self.problem, self.problem.job
        inexact = [(index, rule) for index, rule in enumerate(rules) if rule.kind != "exact"]
        end = len(estimate.mean) - len(job.controls) - problem.histograms.row_count
        first_error = end - sum(rule.error_rows for rule in rules)
        rounding = _ROUNDING + problem.domain.rounding(np.ones(problem.dimension, bool))
        biases = np.zeros((2, len(estimate.mean)))
        errors = slice(first_error)
        for index, rule in inexact:
            errors = slice(errors.stop, errors.stop + rule.error_rows)
            row = first_error - len(rules) + index
            if estimate.mean[row]:
                biases[0, row] = _bias(estimate, errors, estimate.exponent[row])
                biases[1, row] = unscaled(
                    estimate.mean[0] * rounding / rule.step, estimate.exponent[0] - estimate.exponent[row]
                )
        estimate = estimate.allowing(biases[0], Bias.APPROXIMATION).allowing(biases[1], Bias.ROUNDING)
        kept = estimate.part(np.r_[:first_error, end : len(estimate.mean)])
        return replace(kept, is_free_of_steps=estimate.is_free_of_steps, is_folded=estimate.is_folded)


def _bias(estimate: Estimate, errors: slice, exponent: float) -> float:
    """Return what a rule's rows of errors show, in units of this power of 2."""
    shifts = estimate.exponent[errors] - exponent
    gaps = list(map(unscaled, estimate.mean[errors], shifts))
    noise = unscaled(np.sqrt(estimate.variances[errors][-1]), shifts[-1])
    return max(abs(gaps[0]), _AT_A_KINK * (abs(gaps[-1] - gaps[0]) - _CLEAR * noise))
