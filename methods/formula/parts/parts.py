"""Taking a formula apart, to guide the search for its mass. None of this changes what is integrated.

An integrand is split into additive pieces. Each has a logarithm that is worked out without underflow, a margin that
is positive where its comparisons hold, and the arguments whose zeros are its poles and ridges.
An event is split into the alternatives that can bring it about.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from integray.methods.formula.compiler import Formula
from integray.methods.formula.parts.boundaries import Boundaries, Bounds
from integray.methods.formula.parts.conditions import Conditions
from integray.methods.formula.parts.reader import MOST_ALTERNATIVES, MOST_PIECES
from integray.methods.formula.parts.splitter import Splitter
from integray.methods.formula.tape import TapeError
from integray.methods.formula.translator import Names

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Piece:
    output: int
    has_margin: bool
    has_step: bool
    zeros: tuple[int, ...]
    """Rows of `Parts.arguments`."""


@dataclass(frozen=True)
class Parts:
    pieces: list[Piece] = field(default_factory=list)
    logs_and_margins: Formula | None = None
    """Its rows are each piece's logarithm and then its margin."""
    arguments: Formula | None = None
    alternatives: Formula | None = None
    """For an event, the margins of comparisons any of which may bring it about."""
    is_cut_short: bool = False
    """Whether there were more pieces than are listed."""
    source: tuple[str, Names, str] | None = None
    """The formula's text, its names and its field, for the parts that are made only if they are asked for."""

    @functools.cached_property
    def bounds(self) -> Bounds | None:
        return self._boundaries(Boundaries.bounds)

    @functools.cached_property
    def switches(self) -> Formula | None:
        """The few numbers at whose zeros an integrand has a kink or a jump."""
        return self._boundaries(lambda boundaries, _: boundaries.switches())

    def _boundaries(self, ask: Callable[[Boundaries, str], Answer | None]) -> Answer | None:
        if self.source is None:
            return None
        text, names, field = self.source
        try:
            with np.errstate(all="ignore"):
                return ask(Boundaries(text, names), field)
        except (RecursionError, TapeError):
            return None


def parts_of(text: str, names: Names, field: str) -> Parts:
    """Take apart a job's `integrand`, `log_integrand`, `event` or `limit_state`."""
    try:
        with np.errstate(all="ignore"):
            if field in ("event", "limit_state"):
                return Parts(alternatives=_alternatives(Conditions(text, names), field), source=(text, names, field))
            return replace(_pieces(text, names, field), source=(text, names, field))
    except (RecursionError, TapeError):  # too deep or too large to take apart, so it is searched as a whole
        return Parts()


def _pieces(text: str, names: Names, field: str) -> Parts:
    splitter = Splitter(text, names)
    listed = list(itertools.islice(splitter.scalar_pieces(field), MOST_PIECES + 1))
    if not listed:
        return Parts()
    rows = {zero.slot: zero for _, piece in listed for zero in piece.zeros}
    order = {slot: row for row, slot in enumerate(rows)}
    pieces = [
        Piece(
            output, bool(piece.margins), piece.has_step, tuple(dict.fromkeys(order[zero.slot] for zero in piece.zeros))
        )
        for output, piece in listed[:MOST_PIECES]
    ]
    results = [term for _, piece in listed[:MOST_PIECES] for term in (piece.log, splitter.least(piece.margins))]
    arguments = None
    if rows:
        again = Splitter(text, names)  # a tape makes one program, and splitting again gives the same terms
        again_listed = itertools.islice(again.scalar_pieces(field), MOST_PIECES + 1)
        arguments = again.formula(list({zero.slot: zero for _, piece in again_listed for zero in piece.zeros}.values()))
    return Parts(pieces, splitter.formula(results), arguments, is_cut_short=len(listed) > MOST_PIECES)


def _alternatives(conditions: Conditions, field: str) -> Formula | None:
    (result,) = conditions.results
    if field == "limit_state":
        margins = conditions.excesses(conditions.tape.constant(0), result)
    else:
        margins = [conditions.least(clause) for clause in conditions.clauses(conditions.conditions[result.slot])]
    if not 1 < sum(math.prod(margin.shape) for margin in margins) <= MOST_ALTERNATIVES:
        return None
    return conditions.formula(margins)
