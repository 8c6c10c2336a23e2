"""Turning a long run of repeated steps back into a loop, so that its kernel is short.

A traced Python loop arrives written out. In the order of their making, its nodes repeat with some period, each with the
same operation and with inputs at the same distances. Whatever else differs from step to step is read from a table.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from integray.methods.graph.layout import SELECT, concatenate, gather, positions_of, reshape, select, zeros_like
from integray.methods.graph.loops import loop
from integray.methods.graph.node import Node, walk
from integray.methods.numerics.arrays import Ints

_FEWEST_REPEATS = 24
_FEWEST_NODES = 400  # fewer compile quickly as they are
_LONGEST_PERIOD = 200


def rolled(results: Sequence[Node]) -> list[Node]:
    nodes = [node for node in walk(results) if node.inputs and node.constant is None]
    return _Roller(results, nodes).results if len(nodes) >= _FEWEST_NODES else list(results)


class _Roller:
    def __init__(self, results: Sequence[Node], nodes: list[Node]) -> None:
        self._readers: dict[Node, list[Node]] = defaultdict(list)
        for node in nodes:
            for part in node.inputs:
                self._readers[part].append(node)
        indexed = Counter(node.inputs[0] for node in nodes if node.op is SELECT)
        self._reads = {node for node in nodes if node.op is SELECT and indexed[node.inputs[0]] >= _FEWEST_REPEATS}
        self._order = sorted((node for node in nodes if node not in self._reads), key=lambda node: node.serial)
        self._places = {node: place for place, node in enumerate(self._order)}
        self._wanted = set(results)
        self._new: dict[Node, Node] = {}
        codes: dict[Hashable, int] = {}
        runs = _runs(np.array([codes.setdefault(self._signature(node), len(codes)) for node in self._order]))
        place = 0
        while place < len(self._order):
            if place in runs and self._roll(place, *runs[place]):
                place += runs[place][0] * runs[place][1]
            else:
                self._new[self._order[place]] = self._again(self._order[place])
                place += 1
        self.results = [self._mapped(node) for node in results]

    def _signature(self, node: Node) -> Hashable:
        return node.op, node.attributes, node.shape, *((part.shape, self._role(node, part)) for part in node.inputs)

    def _role(self, reader: Node, part: Node) -> int | Node | tuple[Node] | None:
        """Return how far back an input was made; or itself, if all steps share it; or the array that it is in."""
        if part.constant is not None:
            return None
        if len(self._readers[part]) >= _FEWEST_REPEATS or not part.inputs:
            return part
        if part in self._reads:
            return (part.inputs[0],)
        distance = self._places[reader] - self._places[part]
        return distance if distance <= 2 * _LONGEST_PERIOD else None

    def _mapped(self, node: Node) -> Node:
        return self._again(node) if node in self._reads else self._new.get(node, node)

    def _again(self, node: Node, inputs: list[Node] | None = None) -> Node:
        inputs = inputs or [self._mapped(part) for part in node.inputs]
        return node.graph.record(node.op, inputs, node.shape, node.is_complex, node.attributes)

    def _roll(self, start: int, period: int, count: int) -> bool:
        """Make one run a loop, unless a step reaches further back into it than the step before."""
        end = start + period * count
        columns = [self._order[start + at : end : period] for at in range(period)]
        graph = columns[0][0].graph
        step = graph.step(count)
        body: list[Node] = []
        states: dict[int, Node] = {}
        for at, column in enumerate(columns):
            inputs = []
            for slot, part in enumerate(column[0].inputs):
                role, parts = self._role(column[0], part), [node.inputs[slot] for node in column]
                if isinstance(role, int) and role <= at:
                    inputs.append(body[at - role])
                elif isinstance(role, int) and role <= at + period:
                    inputs.append(states.setdefault(at - role + period, graph.state(step, part)))
                elif any(self._places.get(own.inputs[0] if own in self._reads else own, -1) >= start for own in parts):
                    return False
                else:
                    inputs.append(self._from_table(parts, step))
            body.append(self._again(column[0], inputs))
        starts = {at: self._mapped(self._order[start + at - period]) for at in states}
        kept = [at for at, column in enumerate(columns) if any(self._outlasts(node, end) for node in column[:-1])]
        for at, column in enumerate(columns):
            if at not in states and self._outlasts(column[-1], end):
                states[at], starts[at] = graph.state(step, body[at]), zeros_like(body[at])
        ends = loop(
            step, list(states.values()), list(starts.values()), [body[at] for at in states], [body[at] for at in kept]
        )
        for at, history in zip(kept, ends[len(states) :], strict=True):
            size, shape = body[at].size, body[at].shape
            for index, node in enumerate(columns[at]):
                self._new[node] = reshape(select(history, range(index * size, (index + 1) * size)), *shape)
        self._new.update((columns[at][-1], last) for at, last in zip(states, ends, strict=False))
        return True

    def _outlasts(self, node: Node, end: int) -> bool:
        return node in self._wanted or any(self._places.get(reader, end) >= end for reader in self._readers[node])

    def _from_table(self, parts: list[Node], step: Node) -> Node:
        """Return the node that is each of these in its turn."""
        first = parts[0]
        if len(set(parts)) == 1:
            return self._mapped(first)
        here = step * first.size + np.arange(first.size).reshape(first.shape)
        if first in self._reads:
            return gather(self._mapped(first.inputs[0]), gather(concatenate(list(map(positions_of, parts))), here))
        return gather(concatenate(list(map(self._mapped, parts))), here)


def _runs(codes: Ints) -> dict[int, tuple[int, int]]:
    """Return the period and the count of each run by its start. The longest are taken first, at their least period."""
    runs: dict[int, tuple[int, int]] = {}
    while True:
        best = 0, 0, 0
        for period in range(1, min(_LONGEST_PERIOD, len(codes) // _FEWEST_REPEATS) + 1):
            breaks = np.flatnonzero(np.r_[True, codes[period:] != codes[:-period], True])
            longest = int(np.diff(breaks).argmax())
            count = int(breaks[longest + 1] - breaks[longest] - 1) // period + 1
            if count >= _FEWEST_REPEATS and period * (count - 1) > best[1] * best[2]:
                best = int(breaks[longest]), period, count
        start, period, count = best
        if not count:
            return runs
        runs[start] = period, count
        codes[start : start + period * count] = -1 - np.arange(start, start + period * count)
