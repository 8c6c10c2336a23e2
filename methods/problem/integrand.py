"""The function that a job integrates, seen the same way whether it is a formula or Python code."""

from collections.abc import Callable, Sequence
from typing import Protocol

from integray.api_schemas.job import Job
from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope
from integray.methods.formula import FormulaError, Names, compile_event, compile_limit_state, compile_outputs
from integray.methods.formula.events import EventTree
from integray.methods.graph import Node
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import concatenate, select
from integray.methods.graph.nonfinite import exceeds_doubles, leaves_domain
from integray.methods.numerics.arrays import Array, power_of_two_below
from integray.methods.problem.engine import Engine

BATCHES_A_STAGE = 64
_SMALLEST_FORMULA_BATCH = 2**14


class Integrand(Protocol):
    event: EventTree | None
    """For an event, how its margins combine."""
    widest: int
    """How many numbers one sample has in its largest intermediate value."""
    smallest_batch: int
    """The fewest points worth a call. Small where one point may be slow, so that every worker gets some."""
    smallest_query: int
    """The same for one step of a search, which has few points and keeps the whole job waiting."""

    @property
    def least_price(self) -> float:
        """The least time that a point takes, in evaluations of a short formula."""

    def batch_size(self, evaluations: int, smallest: int) -> int:
        """Return the points in each batch of a stage, given about the fewest that are worth one."""

    def rows(self, variables: Scope, count: int, probe: bool = False) -> Array:
        """Return (outputs, count) real or complex values; for an event, its indicator and then its margins.

        A `probe` is a step of a search, at which a NaN is no fault.
        """

    def leaves_domain(self, variables: Scope) -> bool:
        """Return whether one point's NaN is known to come from a function's domain, and not from overflow."""

    def exceeds_doubles(self, point: Scope) -> bool:
        """Return whether overflow, underflow or total cancellation may be why it is not finite at a point."""


RowsAt = Callable[[Scope, int], Array]
IntegrandFactory = Callable[[Domain], Integrand]


class FormulaIntegrand:
    least_price = 1.0

    def __init__(self, formula: Formula, event: EventTree | None, job: Job, domain: Domain) -> None:
        self.formula = formula
        self.event = event
        self.engine = Engine(job, domain, self.formula)
        self.widest = max(self.formula.program.widest, self.formula.row_count)
        self.smallest_batch = _SMALLEST_FORMULA_BATCH
        self.smallest_query = _SMALLEST_FORMULA_BATCH

    @classmethod
    def of_text(cls, text: str, job: Job, domain: Domain) -> "FormulaIntegrand":
        return cls(*_compiled(text, job, domain.names), job, domain)

    def lifted(self, job: Job, domain: Domain, parameters: Sequence[str]) -> Node | None:
        """Return the first output with these parameters as inputs, or None if it needs their values."""
        names = domain.names
        shapes = {name: names.parameters[name].shape for name in parameters}
        try:
            with names.graph.unlimited():
                formula, _ = _compiled(str(job.target), job, names.with_variables({**names.variables, **shapes}))
        except FormulaError:
            return None
        return select(concatenate(formula.results[:1]), 0)

    def batch_size(self, evaluations: int, smallest: int) -> int:
        return max(power_of_two_below(evaluations / BATCHES_A_STAGE), smallest)

    def rows(self, variables: Scope, count: int, probe: bool = False) -> Array:
        return self.engine.rows(self.formula, variables, count)

    def leaves_domain(self, variables: Scope) -> bool:
        return leaves_domain(self.formula, variables)

    def exceeds_doubles(self, point: Scope) -> bool:
        return exceeds_doubles(self.formula, point) and not self.leaves_domain(point)


def _compiled(text: str, job: Job, names: Names) -> tuple[Formula, EventTree | None]:
    if job.is_event:
        return (compile_event if job.event else compile_limit_state)(text, names)
    return compile_outputs(text, names), None
