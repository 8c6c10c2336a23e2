"""The contract between a method and the stage loop.

A method is a pure state machine. The loop owns the budget, the random streams, checkpoints and cancelling.
State and tallies are frozen dataclasses of this package, arrays, and JSON values (see `codec`).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NoReturn, TypeVar

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.options.base import MethodOptions
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.problem import Problem

Options = TypeVar("Options", bound=MethodOptions)
State = TypeVar("State")
Tally = TypeVar("Tally")


@dataclass(frozen=True)
class Stage:
    """Work and its weight in the answer, both fixed before any of it is drawn.

    `size` counts units of the method's choosing, such as points, pairs or cells.
    """

    size: int
    batch_size: int
    weight: float
    has_previews: bool = False
    """Whether `Method.preview` can give an estimate before the stage ends."""

    @classmethod
    def of(cls, problem: Problem, units: int, points_a_unit: int = 1, weight: float = 1.0) -> "Stage":
        """Return a stage of this many units, in batches of the problem's usual number of points."""
        return cls(units, max(problem.batch_size(units * points_a_unit) // points_a_unit, 1), weight)

    @property
    def batches(self) -> int:
        return -(-self.size // self.batch_size)


@dataclass(frozen=True)
class Batch:
    """Units `start` to `stop` of a stage."""

    start: int
    stop: int
    rng: np.random.Generator
    """This batch's own stream."""
    stage_seed: int
    """64 bits shared by the stage's batches, for a randomisation that spans them."""

    def blocks(self, points: int, points_a_unit: int = 1) -> Iterator[tuple[int, int]]:
        """Yield the first and the end unit of each block of at most this many points, or of one unit."""
        size = max(points // points_a_unit, 1)
        return ((start, min(start + size, self.stop)) for start in range(self.start, self.stop, size))

    def parts(self, sizes: Iterable[int]) -> Iterator["Batch | None"]:
        """Yield this batch's share of each part of a stage that holds several end to end, or None if it has none."""
        origin = 0
        for size in sizes:
            part = replace(self, start=max(self.start - origin, 0), stop=min(self.stop - origin, size))
            yield part if part.start < part.stop else None
            origin += size


class Method(ABC, Generic[Options, State, Tally]):
    """Building one, and `start`, also run when a job is posted: they are quick, and never call the integrand."""

    audited: ClassVar[bool] = True
    """Whether the answer is a mean of the weighted values, so that their spread can raise warnings."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options

    def smallest_budget(self) -> int:
        return 2

    def free_budget(self) -> int:
        """Return the budget below which a run takes no less time, so that no pilot need be smaller."""
        return 0

    @property
    def trains(self) -> bool:
        """Whether stages that do not count come first, and their points show where the mass is."""
        first = self.plan(self.start(self.problem.job.evaluations))
        return first is not None and not first.weight

    @abstractmethod
    def start(self, budget: int) -> State:
        """Return the first state. The stages may spend `budget` evaluations, and their weights sum to 1."""

    def restart(self, state: State, budget: int) -> State:
        """Begin again after a pilot run, keeping what it learned if the method can."""
        return self.start(budget)

    def start_from(self, proposal: dict[str, Any], budget: int) -> State:
        """Begin with another job's `Report.proposal`."""
        raise InvalidJob.at("/warm_start", f"{self.options.name} cannot start from a learned proposal. Use auto.")

    @abstractmethod
    def plan(self, state: State) -> Stage | None:
        """Return the next stage, or None at the end."""

    def ahead(self, state: State) -> State | None:
        """Return a state that plans and samples as the next will, if the coming `update` cannot change how.

        Workers then go on with that stage while this one is finished, and none waits for the update.
        """
        return None

    def for_sampling(self, state: State) -> Any:
        """Return what `sample` can be given in place of the state. It travels with each task, so less is quicker."""
        return state

    @abstractmethod
    def sample(self, state: State, batch: Batch) -> Tally:
        """Evaluate one batch. Tallies are merged by `tallies.merge`."""

    @abstractmethod
    def update(self, state: State, tally: Tally, rng: np.random.Generator) -> tuple[State, Estimate | None]:
        """Learn from a whole stage, and give its estimate. A stage of weight 0 need not have one.

        The estimate has all the rows of `Values`. The loop puts floors under its error bar, then applies the controls.
        An error that more stages or replicates would not reduce is declared with `Estimate.allowing`.
        """

    def preview(self, state: State, tally: Tally, units: int, magnitudes: Magnitudes) -> Estimate | None:
        """Return an estimate from the stage's first `units`, if they allow one. It is only shown, and never kept."""
        return None

    def report(self, state: State) -> Report:
        """Return the diagnostics and warnings so far. It may be asked after any stage that counts."""
        return Report()

    def refuse(self, reason: str, option: str = "") -> NoReturn:
        """Decline a job by name; `reason` goes on to say what to use instead."""
        raise InvalidJob.at(f"/method/{option}".rstrip("/"), f"{self.options.name} {reason}")


AnyMethod = Method[Any, Any, Any]
