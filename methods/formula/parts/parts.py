"""Taking a formula apart, to guide the search for its mass. None of this changes what is integrated.

An integrand is split into additive summands. Each has a logarithm that is worked out without underflow, a margin that
is positive where its comparisons hold, and the arguments whose zeros are its poles and ridges.
An event is split into the alternatives that can bring it about.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from integray.methods.formula.events import ways_of
from integray.methods.formula.parts.boundaries import Bounds, bounds_of, switches_of
from integray.methods.formula.parts.conditions import clauses, least
from integray.methods.formula.parts.reader import MOST_ALTERNATIVES, MOST_SUMMANDS, formula_of, unrolled
from integray.methods.formula.parts.splitter import Splitter
from integray.methods.graph import GraphError, Node
from integray.methods.graph.formula import Formula
from integray.methods.graph.work_budget import WorkBudget

Answer = TypeVar("Answer")
_MOST_MICROSECONDS = 5_000_000  # a graph shares its nodes, so a walk along all its paths might never end


@dataclass(frozen=True)
class Summand:
    output: int
    has_margin: bool
    has_step: bool
    zeros: tuple[int, ...]
    """Rows of `Parts.arguments`."""


@dataclass(frozen=True)
class Parts:
    summands: list[Summand] = field(default_factory=list)
    logs_and_margins: Formula | None = None
    """Its rows are each summand's logarithm and then its margin."""
    arguments: Formula | None = None
    alternatives: Formula | None = None
    """For an event, the margins of comparisons any of which may bring it about."""
    is_cut_short: bool = False
    """Whether there were more summands than are listed."""
    outputs: list[Node] = field(default_factory=list)
    """The formula's values, or an event's indicator, for the parts that are made only if they are asked for."""
    target: str = "integrand"
    """The job's field that holds the formula."""

    @functools.cached_property
    def bounds(self) -> Bounds | None:
        if len(self.outputs) != 1 or self.target == "log_integrand":
            return None
        return _analysed(self.outputs, lambda results: bounds_of(results[0]))

    @functools.cached_property
    def ways(self) -> tuple[Formula, int] | None:
        """The few values of which an integrand is the greatest, with the sign 1, or of which its negative is."""
        for sign in (1, -1) if self.outputs and self.target == "integrand" else ():
            if ways := ways_of(self.outputs[0] if sign > 0 else -self.outputs[0]):
                return Formula(ways), sign
        return None

    @functools.cached_property
    def switches(self) -> Formula | None:
        """The few numbers at whose zeros an integrand has a kink or a jump."""
        if not self.outputs:
            return None
        return _analysed(self.outputs[0].inputs[:1] if self.target == "limit_state" else self.outputs, switches_of)


def parts_of(formula: Formula, target: str) -> Parts:
    """Take apart a job's `integrand`, `log_integrand`, `event` or `limit_state`."""
    if target in ("event", "limit_state"):
        outputs = formula.results[:1]
        return Parts(alternatives=_analysed(outputs, _alternatives), outputs=outputs, target=target)
    parts = _analysed(formula.results, functools.partial(_summands, are_logs=target == "log_integrand"))
    return replace(parts, outputs=formula.results, target=target) if parts else Parts()


def _analysed(results: Sequence[Node], analysis: Callable[[list[Node]], Answer | None]) -> Answer | None:
    try:
        with results[0].graph.unlimited(WorkBudget(_MOST_MICROSECONDS)):
            return analysis(unrolled(results))
    except (RecursionError, GraphError):  # too deep or too large to take apart, so it is searched as a whole
        return None


def _summands(results: list[Node], are_logs: bool) -> Parts:
    listed = list(itertools.islice(Splitter().scalar_summands(results, are_logs), MOST_SUMMANDS + 1))
    if not listed:
        return Parts()
    zeros = list(dict.fromkeys(zero for _, summand in listed for zero in summand.zeros))
    rows = {zero: row for row, zero in enumerate(zeros)}
    kept = listed[:MOST_SUMMANDS]
    summands = [
        Summand(output, bool(summand.margins), summand.has_step, tuple(rows[zero] for zero in summand.zeros))
        for output, summand in kept
    ]
    logs_and_margins = [
        node for _, summand in kept for node in (summand.log, least(summand.log.graph, summand.margins))
    ]
    return Parts(
        summands, Formula(logs_and_margins), Formula(zeros) if zeros else None, is_cut_short=len(listed) > MOST_SUMMANDS
    )


def _alternatives(results: list[Node]) -> Formula | None:
    (indicator,) = results
    margins = [least(indicator.graph, clause) for clause in clauses(indicator)]
    return formula_of(margins, MOST_ALTERNATIVES, fewest_rows=2)
