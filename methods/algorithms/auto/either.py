"""`auto` as a choice between a special method and its usual one."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from integray.api_schemas.options.auto import AutoOptions
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.method import AnyMethod, Batch, Method, Stage


@dataclass(frozen=True)
class Route:
    is_special: bool
    inner: Any


class Either(Method[AutoOptions, Route, Any]):
    """A subclass says how it starts, and when it changes from one to the other."""

    def __init__(self, usual: AnyMethod, special: AnyMethod, choice: Report) -> None:
        super().__init__(usual.problem, usual.options)
        self.usual = usual
        self.special = special
        self._choice = choice

    def free_budget(self) -> int:
        return self.usual.free_budget()

    def restart(self, state: Route, budget: int) -> Route:
        return replace(state, inner=self._method(state).restart(state.inner, budget))

    def start_from(self, proposal: dict[str, Any], budget: int) -> Route:
        return Route(False, self.usual.start_from(proposal, budget))

    def plan(self, state: Route) -> Stage | None:
        return self._method(state).plan(state.inner)

    def for_sampling(self, state: Route) -> Route:
        return replace(state, inner=self._method(state).for_sampling(state.inner))

    def sample(self, state: Route, batch: Batch) -> Any:
        return self._method(state).sample(state.inner, batch)

    def update(self, state: Route, tally: Any, rng: np.random.Generator) -> tuple[Route, Estimate | None]:
        inner, estimate = self._method(state).update(state.inner, tally, rng)
        return replace(state, inner=inner), estimate

    def report(self, state: Route) -> Report:
        report = self._method(state).report(state.inner)
        return joined([self._choice, report]) if state.is_special else report

    def _usual_route(self, budget: int) -> Route:
        return Route(False, self.usual.start(budget))

    def _method(self, state: Route) -> AnyMethod:
        return self.special if state.is_special else self.usual


@dataclass(frozen=True)
class Undecided:
    budget: int


class AfterALook(Either):
    """A first stage of probes chooses the route."""

    @abstractmethod
    def first_look(self, budget: int) -> Stage: ...

    @abstractmethod
    def look(self, batch: Batch) -> Any:
        """Return the tally of one batch of that stage."""

    @abstractmethod
    def route_after(self, tally: Any, budget: int) -> Route:
        """Begin one method or the other, on what the look has left of the budget."""

    def start(self, budget: int) -> Route:
        return Route(False, Undecided(budget))

    def plan(self, state: Route) -> Stage | None:
        return self.first_look(state.inner.budget) if isinstance(state.inner, Undecided) else super().plan(state)

    def for_sampling(self, state: Route) -> Route:
        return state if isinstance(state.inner, Undecided) else super().for_sampling(state)

    def sample(self, state: Route, batch: Batch) -> Any:
        return self.look(batch) if isinstance(state.inner, Undecided) else super().sample(state, batch)

    def update(self, state: Route, tally: Any, rng: np.random.Generator) -> tuple[Route, Estimate | None]:
        if isinstance(state.inner, Undecided):
            return self.route_after(tally, state.inner.budget), None
        return super().update(state, tally, rng)
