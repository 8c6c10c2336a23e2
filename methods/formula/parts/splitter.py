"""Splitting a formula into additive pieces, each in logarithms so that underflow does not flatten it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from integray.methods.formula import functions, kernels, operations
from integray.methods.formula.parts.conditions import Conditions
from integray.methods.formula.parts.reader import MOST_PIECES, MOST_ZEROS
from integray.methods.formula.parts.zeros import Zeros
from integray.methods.formula.tape import Term
from integray.methods.formula.translator import Names
from integray.methods.numerics.arrays import Array

_MOST_CROSS_TERMS = 64

_SUMS = [operations.reduction(name) for name in ("sum", "mean", "max")]

_LOG_SUMS = [operations.reduction(name) for name in ("max", "logsumexp")]


@dataclass(frozen=True)
class PieceTerms:
    """Its terms may be vectors, and then it stands for one piece at each entry."""

    log: Term
    margins: tuple[Term, ...] = ()
    zeros: tuple[Term, ...] = ()
    has_pole: bool = False
    has_step: bool = False
    """Whether a comparison multiplies it. The two sides of a `where` may meet without one."""


def _are_too_many(factors: list[list[PieceTerms]]) -> bool:
    """Say whether multiplying out two sums would give more pieces than are worth searching."""
    first, second = map(len, factors)
    return min(first, second) > 1 and first * second > _MOST_CROSS_TERMS


def _log_abs(values: Array) -> Array:
    return np.log(abs(values))


def _beta_logpdf(x: Array, a: Array, b: Array) -> Array:
    return special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)


_LOGARITHMS = [functions.ELEMENTWISE[name][0] for name in ("log", "ln", "log2", "log10")]
_LOG_FORMS = {
    functions.ELEMENTWISE["norm_pdf"][0]: functions.ELEMENTWISE["norm_logpdf"][0],
    functions.ELEMENTWISE["norm_cdf"][0]: functions.ELEMENTWISE["norm_logcdf"][0],
    functions.ELEMENTWISE["beta_pdf"][0]: _beta_logpdf,
}


class Splitter(Conditions, Zeros):
    def __init__(self, text: str, names: Names) -> None:
        super().__init__(text, names)
        self._zero = self.tape.constant(0)
        self._known: dict[tuple[int, bool], list[PieceTerms]] = {}

    def scalar_pieces(self, field: str) -> Iterator[tuple[int, PieceTerms]]:
        """Yield each piece with the output that it belongs to."""
        if any(result.is_complex for result in self.results):
            return
        first = 0
        for result in self.results:
            split = self._of_log(result) if field == "log_integrand" else self._of(result)
            for piece in split:
                for entry, own in enumerate(self._entries(piece, result.shape)):
                    yield first + entry, own
            first += math.prod(result.shape)

    def _of(self, term: Term) -> list[PieceTerms]:
        """Return pieces whose sizes add up to about the size of the term."""
        if (term.slot, False) not in self._known:
            self._known[term.slot, False] = self._split(term)
        return self._known[term.slot, False]

    def _of_log(self, term: Term) -> list[PieceTerms]:
        """Return the pieces of exp(term)."""
        if (term.slot, True) not in self._known:
            self._known[term.slot, True] = self._split_log(term)
        return self._known[term.slot, True]

    def _split(self, term: Term) -> list[PieceTerms]:
        step, parts = self.tape.origin(term)
        if term.constant is not None and not term.constant.any():
            return []
        if term.slot in self.conditions and step:
            return [replace(self._indicator(own), has_step=True) for own in self.clauses(self.conditions[term.slot])]
        if any(part.is_complex for part in parts):
            return [PieceTerms(self._apply(_log_abs, term))]
        if step in (np.add, np.subtract, np.maximum, np.negative, np.abs):
            return self._summands(term, (np.add, np.subtract, np.maximum, np.negative, np.abs))
        if step is np.multiply:
            first, second = (self._of(part) for part in parts)
            if _are_too_many([first, second]):
                return self._product([self._whole(parts[0])], [self._whole(parts[1])])
            return self._product(self._beside(parts[0], second), self._beside(parts[1], first))
        if step is np.divide:
            reciprocal = [self._power(parts[1], self.tape.constant(-1))]
            return self._product(self._beside(parts[0], reciprocal), reciprocal)
        if step is kernels.exp:
            return self._of_log(parts[0])
        if step is functions.where:
            return self._selected(parts[0], self._of(parts[1]), self._of(parts[2]))
        if step in _LOG_FORMS:
            return [PieceTerms(self._apply(_LOG_FORMS[step], *parts), zeros=self._ridges(term))]
        if step in _SUMS:
            return [own for piece in self._of(parts[0]) for own in self._entries(piece, parts[0].shape)]
        if step is operations.reduction("prod"):
            return [self._over_entries(self._whole(parts[0]), parts[0].shape)]
        if (exponent := self._exponent(term)) is not None:
            return [self._power(parts[0], exponent)]
        return [PieceTerms(self._apply(_log_abs, term), zeros=self._zeros(parts[0]) if step in _LOGARITHMS else ())]

    def _split_log(self, term: Term) -> list[PieceTerms]:
        step, parts = self.tape.origin(term)
        if term.constant is not None and np.all(term.constant < -1e100):
            return []
        if step is np.add and not _are_too_many(factors := [self._of_log(part) for part in parts]):
            return self._product(*factors)
        if step is np.subtract:
            negated = self._apply(np.negative, parts[1])
            return self._product(self._of_log(parts[0]), [PieceTerms(negated, zeros=self._ridges(parts[1]))])
        if step in (np.logaddexp, np.maximum):
            return self._of_log(parts[0]) + self._of_log(parts[1])
        if step is functions.where:
            return self._selected(parts[0], self._of_log(parts[1]), self._of_log(parts[2]))
        if step in _LOG_SUMS:
            return [own for piece in self._of_log(parts[0]) for own in self._entries(piece, parts[0].shape)]
        if step in (np.log, functions.ELEMENTWISE["log"][0]) and len(parts) == 1:
            return self._of(parts[0])
        return [PieceTerms(term, zeros=self._ridges(term))]

    def _summands(self, term: Term, steps: tuple[functions.Function, ...]) -> list[PieceTerms]:
        """A long sum is deep, so it is walked without recursion."""
        pieces: list[PieceTerms] = []
        waiting = [term]
        while waiting and len(pieces) <= MOST_PIECES:
            step, parts = self.tape.origin(term := waiting.pop())
            if step in steps and not any(part.is_complex for part in parts):
                waiting += reversed(parts)
            else:
                pieces += self._of(term)
        return pieces

    def _beside(self, factor: Term, others: list[PieceTerms]) -> list[PieceTerms]:
        """Return a factor's pieces. A difference stays whole beside a pole, which it may be there to cancel."""
        has_pole = any(piece.has_pole for piece in others)
        if has_pole and self.tape.origin(factor)[0] is np.subtract:
            return [self._whole(factor)]
        return self._of(factor)

    def _whole(self, term: Term) -> PieceTerms:
        """Return the term as one piece, in logarithms if it has only one."""
        pieces = self._of(term)
        if len(pieces) == 1:
            return pieces[0]
        zeros = tuple(zero for piece in pieces for zero in piece.zeros)
        return PieceTerms(self._apply(_log_abs, term), zeros=zeros)

    def _power(self, base: Term, exponent: Term) -> PieceTerms:
        whole = self._whole(base)
        log = self._apply(np.multiply, whole.log, exponent)
        if exponent.constant is not None and np.all(exponent.constant > 0):
            return PieceTerms(log, whole.margins, whole.zeros)
        zeros = self._zeros(base)
        return PieceTerms(log, zeros=zeros, has_pole=bool(zeros))

    def _product(self, first: list[PieceTerms], second: list[PieceTerms]) -> list[PieceTerms]:
        return [
            PieceTerms(
                self._apply(np.add, a.log, b.log),
                a.margins + b.margins,
                a.zeros + b.zeros,
                a.has_pole or b.has_pole,
                a.has_step or b.has_step,
            )
            for a, b in itertools.islice(itertools.product(first, second), MOST_PIECES + 1)
        ]

    def _indicator(self, margins: tuple[Term, ...]) -> PieceTerms:
        return PieceTerms(self._zero, margins, tuple(zero for margin in margins for zero in self._steps(margin)))

    def _selected(self, test: Term, if_true: list[PieceTerms], if_false: list[PieceTerms]) -> list[PieceTerms]:
        if test.slot not in self.conditions:
            return if_true + if_false
        selected = []
        for holds, pieces in ((True, if_true), (False, if_false)):
            clauses = self.clauses(self.conditions[test.slot], holds)
            selected += self._product(list(map(self._indicator, clauses)), pieces)
        return selected

    def _over_entries(self, piece: PieceTerms, shape: tuple[int, ...]) -> PieceTerms:
        """Return the product of a piece over the entries of a vector."""
        spread = self._apply(np.add, piece.log, self.tape.constant(np.zeros(shape)))
        margins = tuple(operations.reduce(self.tape, "min", margin) for margin in piece.margins)
        zeros = tuple(entry for zero in piece.zeros for entry in self._scalars(zero)[: MOST_ZEROS + 1])
        return replace(piece, log=operations.reduce(self.tape, "sum", spread), margins=margins, zeros=zeros)

    def _entries(self, piece: PieceTerms, shape: tuple[int, ...]) -> Iterator[PieceTerms]:
        for index in itertools.islice(np.ndindex(shape), MOST_PIECES + 1):
            margins = tuple(self._entry(margin, index) for margin in piece.margins)
            zeros = {zero.slot: zero for zero in (self._entry(zero, index) for zero in piece.zeros)}
            varying = tuple(zero for zero in zeros.values() if zero.constant is None)
            varying *= len(varying) <= MOST_ZEROS
            yield replace(piece, log=self._entry(piece.log, index), margins=margins, zeros=varying)
