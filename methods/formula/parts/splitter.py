"""Splitting a formula into additive summands, each in logarithms so that underflow does not flatten it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.formula.events import is_condition
from integray.methods.formula.parts.bumps import bumps_within
from integray.methods.formula.parts.conditions import clauses
from integray.methods.formula.parts.entries import entry_within, is_assembled
from integray.methods.formula.parts.reader import MOST_SUMMANDS, MOST_ZEROS, entry, exponent_of, origin
from integray.methods.formula.parts.zeros import entries_of, ridges_of, steps_of, zeros_of
from integray.methods.graph import Node, Shape, apply
from integray.methods.graph.elementwise import maximum, minimum
from integray.methods.graph.layout import broadcast, zeros_like
from integray.methods.graph.loops import substituted
from integray.methods.graph.reductions import reduce

_MOST_CROSS_TERMS = 64
_FAINT = 10.0  # in the logarithm
_SUMMING = ("add", "subtract", "maximum", "negative", "absolute")


@dataclass(frozen=True)
class SummandTerms:
    """Its nodes may be vectors, and then it stands for one summand at each entry."""

    log: Node
    margins: tuple[Node, ...] = ()
    zeros: tuple[Node, ...] = ()
    has_pole: bool = False
    has_step: bool = False
    """Whether a comparison multiplies it. The two sides of a `where` may meet without one."""


class Splitter:
    def __init__(self) -> None:
        self._known: dict[tuple[Node, bool], list[SummandTerms]] = {}

    def scalar_summands(self, results: Sequence[Node], are_logs: bool) -> Iterator[tuple[int, SummandTerms]]:
        """Yield each summand with the output that it belongs to."""
        if any(result.is_complex for result in results):
            return
        first = 0
        for result in results:
            for summand in self._of_log(result) if are_logs else self._of(result):
                for row, own in enumerate(_entries(summand, result.shape)):
                    yield first + row, own
            first += result.size

    def _of(self, node: Node) -> list[SummandTerms]:
        """Return summands whose sizes add up to about the size of the node."""
        if (node, False) not in self._known:
            self._known[node, False] = self._split(node)
        return self._known[node, False]

    def _of_log(self, node: Node) -> list[SummandTerms]:
        """Return the summands of exp(node)."""
        if (node, True) not in self._known:
            self._known[node, True] = self._split_log(node)
        return self._known[node, True]

    def _split(self, node: Node) -> list[SummandTerms]:
        step, parts = origin(node)
        if node.constant is not None and not node.constant.any():
            return []
        if is_condition(node) and node.constant is None:
            return [replace(_indicator(node, own), has_step=True) for own in clauses(node)]
        if any(part.is_complex for part in parts):
            return [SummandTerms(_log_abs(node))]
        if step in _SUMMING:
            return self._summands(node)
        if step == "multiply":
            first, second = (self._of(part) for part in parts)
            if _are_too_many(first, second):
                return _product([self._whole(parts[0])], [self._whole(parts[1])])
            return _product(self._beside(parts[0], second), self._beside(parts[1], first))
        if step == "divide":
            reciprocal = [self._power(parts[1], node.graph.constant(-1))]
            return _product(self._beside(parts[0], reciprocal), reciprocal)
        if step == "exp":
            return self._of_log(parts[0])
        if step == "where":
            return _selected(parts[0], self._of(parts[1]), self._of(parts[2]))
        if step == "ndtr":
            return [SummandTerms(apply("log_ndtr", parts[0]))]
        if terms := _written_out(node, ("sum", "max")):
            return [own for term in terms for own in self._of(term)]
        if step in ("sum", "max"):
            return [own for summand in self._of(parts[0]) for own in _entries(summand, parts[0].shape)]
        if step == "prod":
            return [_over_entries(self._whole(parts[0]), parts[0].shape)]
        if step == "power" and parts[0].constant is not None and np.all(parts[0].constant > 0):
            return self._of_log(parts[1] * np.log(parts[0]))
        whole = SummandTerms(_log_abs(node), zeros=zeros_of(parts[0]) if step in ("log", "log2", "log10") else ())
        if (exponent := exponent_of(node)) is not None:
            whole = self._power(parts[0], exponent)
        return self._with_bumps_apart(node, whole, bumps) if (bumps := bumps_within(node)) else [whole]

    def _with_bumps_apart(self, node: Node, whole: SummandTerms, bumps: list[Node]) -> list[SummandTerms]:
        """Split a function of a sum into its value with no bumps, and what each adds by itself.

        None may exceed the function, since without its bumps it may have a pole.
        """

        def given(bump: Node, height: Node) -> Node:
            return substituted([node], {own: height if own is bump else zeros_like(own) for own in bumps})[0]

        def log_rise(value: Node) -> Node:
            return minimum(_log_abs(value - base), _log_abs(value))

        base = given(bumps[0], zeros_like(bumps[0]))
        summands = [replace(whole, log=minimum(whole.log, _log_abs(base)))] if self._of(base) else []
        for bump in bumps:
            at_the_top = log_rise(given(bump, zeros_like(bump) + 1))
            for own in self._of(bump):
                log = at_the_top
                if not is_condition(bump):  # far from it the difference rounds to 0, and its own slope leads the way
                    log = maximum(log_rise(given(bump, bump)), own.log + at_the_top - _FAINT)
                summands.append(replace(own, log=log))
        return summands

    def _split_log(self, node: Node) -> list[SummandTerms]:
        step, parts = origin(node)
        if node.constant is not None and np.all(node.constant < -1e100):
            return []
        if step == "add" and not _are_too_many(*(factors := [self._of_log(part) for part in parts])):
            return _product(*factors)
        if step == "subtract":
            return _product(self._of_log(parts[0]), [SummandTerms(-parts[1], zeros=ridges_of(parts[1]))])
        if step in ("logaddexp", "maximum"):
            return self._of_log(parts[0]) + self._of_log(parts[1])
        if step == "where":
            return _selected(parts[0], self._of_log(parts[1]), self._of_log(parts[2]))
        if terms := _written_out(node, ("max", "logsumexp")):
            return [own for term in terms for own in self._of_log(term)]
        if step in ("max", "logsumexp"):
            return [own for summand in self._of_log(parts[0]) for own in _entries(summand, parts[0].shape)]
        if step == "log":
            return self._of(parts[0])
        return [SummandTerms(node, zeros=ridges_of(node))]

    def _summands(self, node: Node) -> list[SummandTerms]:
        """A long sum is deep, so it is walked without recursion."""
        summands: list[SummandTerms] = []
        waiting = [node]
        while waiting and len(summands) <= MOST_SUMMANDS:
            step, parts = origin(node := waiting.pop())
            node.graph.spend(5)
            if step in _SUMMING and not any(part.is_complex for part in parts):
                waiting += reversed(parts)
            else:
                summands += self._of(node)
        return summands

    def _beside(self, factor: Node, others: list[SummandTerms]) -> list[SummandTerms]:
        """Return a factor's summands. A difference stays whole beside a pole, which it may be there to cancel."""
        has_pole = any(summand.has_pole for summand in others)
        if has_pole and origin(factor)[0] == "subtract":
            return [self._whole(factor)]
        return self._of(factor)

    def _whole(self, node: Node) -> SummandTerms:
        """Return the node as one summand, in logarithms if it has only one."""
        summands = self._of(node)
        if len(summands) == 1:
            return summands[0]
        return SummandTerms(_log_abs(node), zeros=tuple(dict.fromkeys(zero for own in summands for zero in own.zeros)))

    def _power(self, base: Node, exponent: Node) -> SummandTerms:
        whole = self._whole(base)
        if exponent.constant is not None and np.all(exponent.constant > 0):
            return SummandTerms(whole.log * exponent, whole.margins, whole.zeros)
        zeros = zeros_of(base)
        return SummandTerms(whole.log * exponent, zeros=zeros, has_pole=bool(zeros))


def _written_out(node: Node, reductions: tuple[str, ...]) -> list[Node]:
    """Return the terms of a number that is taken from an array, if those are not alike enough to be split together."""
    step, parts = origin(node)
    if node.shape or node.constant is not None:
        return []
    if step in reductions and parts[0].size <= MOST_SUMMANDS and is_assembled(parts[0]):
        return [entry_within(parts[0], position) for position in range(parts[0].size)]
    is_taken = node.op.kind == "view" or (step == "matmul" and "sum" in reductions)
    return [own for own in [entry_within(node, 0)] if own is not node] if is_taken else []


def _are_too_many(first: list[SummandTerms], second: list[SummandTerms]) -> bool:
    """Say whether multiplying out two sums would give more summands than are worth searching."""
    return min(len(first), len(second)) > 1 and len(first) * len(second) > _MOST_CROSS_TERMS


def _log_abs(node: Node) -> Node:
    return np.log(abs(node))


def _product(first: list[SummandTerms], second: list[SummandTerms]) -> list[SummandTerms]:
    return [
        SummandTerms(
            a.log + b.log,
            tuple(dict.fromkeys(a.margins + b.margins)),
            tuple(dict.fromkeys(a.zeros + b.zeros)),
            a.has_pole or b.has_pole,
            a.has_step or b.has_step,
        )
        for a, b in itertools.islice(itertools.product(first, second), MOST_SUMMANDS + 1)
    ]


def _indicator(condition: Node, margins: tuple[Node, ...]) -> SummandTerms:
    zeros = tuple(zero for margin in margins for zero in steps_of(margin))
    return SummandTerms(condition.graph.constant(0), margins, zeros)


def _selected(test: Node, if_true: list[SummandTerms], if_false: list[SummandTerms]) -> list[SummandTerms]:
    if not is_condition(test):
        return if_true + if_false
    selected = []
    for holds, summands in ((True, if_true), (False, if_false)):
        selected += _product([_indicator(test, clause) for clause in clauses(test, holds)], summands)
    return selected


def _over_entries(summand: SummandTerms, shape: Shape) -> SummandTerms:
    """Return the product of a summand over the entries of a vector."""
    margins = tuple(reduce("min", margin) for margin in summand.margins)
    log = reduce("sum", broadcast(summand.log, shape))
    return replace(summand, log=log, margins=margins, zeros=entries_of(summand.zeros))


def _entries(summand: SummandTerms, shape: Shape) -> Iterator[SummandTerms]:
    for index in itertools.islice(np.ndindex(shape), MOST_SUMMANDS + 1):
        margins = tuple(entry(margin, index) for margin in summand.margins)
        zeros = dict.fromkeys(entry(zero, index) for zero in summand.zeros)
        varying = tuple(zero for zero in zeros if zero.constant is None)
        if len(varying) > MOST_ZEROS:
            varying = ()
        yield replace(summand, log=entry(summand.log, index), margins=margins, zeros=varying)
