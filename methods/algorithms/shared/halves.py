"""Any method, run twice on half the budget, so that each half can take its coefficients from the other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod, Batch, Method, Stage


@dataclass(frozen=True)
class HalvesState:
    current: Any
    second: Any
    """The second half begins where the first did, so that they are independent."""
    first_report: Report | None = None
    """None during the first half."""
    has_counted: bool = False
    """Whether the current half has finished a stage that counts, and so has a report."""


class Halves(Method[Any, HalvesState, Any]):
    def __init__(self, method: AnyMethod) -> None:
        super().__init__(method.problem, method.options)
        self._method = method

    def smallest_budget(self) -> int:
        return 2 * self._method.smallest_budget()

    def start(self, budget: int) -> HalvesState:
        return _twice(self._method.start(budget // 2))

    def restart(self, state: HalvesState, budget: int) -> HalvesState:
        return _twice(self._method.restart(state.current, budget // 2))

    def start_from(self, proposal: dict[str, Any], budget: int) -> HalvesState:
        return _twice(self._method.start_from(proposal, budget // 2))

    def plan(self, state: HalvesState) -> Stage | None:
        stage = self._method.plan(state.current)
        return stage and replace(stage, weight=stage.weight / 2)

    def sample(self, state: HalvesState, batch: Batch) -> Any:
        return self._method.sample(state.current, batch)

    def update(self, state: HalvesState, tally: Any, rng: np.random.Generator) -> tuple[HalvesState, Estimate | None]:
        current, estimate = self._method.update(state.current, tally, rng)
        if state.first_report is None and self._method.plan(current) is None:
            return HalvesState(state.second, None, self._method.report(current)), estimate
        stage = self._method.plan(state.current)
        return replace(state, current=current, has_counted=state.has_counted or bool(stage and stage.weight)), estimate

    def report(self, state: HalvesState) -> Report:
        current = self._method.report(state.current) if state.has_counted else Report()
        return joined([state.first_report or Report(), current])


def _twice(state: Any) -> HalvesState:
    return HalvesState(state, state)
