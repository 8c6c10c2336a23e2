"""The reference back end: a graph as a straight line of NumPy calls on a block of samples."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from integray.methods.graph import kernels
from integray.methods.graph.node import Node, Op, walk
from integray.methods.numerics.arrays import Array

Function = Callable[..., Any]
Apply = Callable[[Op, Function, list[Array]], Array]
"""Stands in for each call, given its operation, its function and its arguments."""
LIVE_ARRAYS = 16  # how many of the widest values may be alive at once
_SQUARED_DISTANCE = Op("squared_distance", "reduction", kernels.squared_distance)


class _Step(NamedTuple):
    op: Op
    function: Function
    arguments: tuple[int, ...]
    result: int
    spent: tuple[int, ...]
    """Slots that no later step reads."""
    overwrites: int | None
    """A spent slot whose array can take the result."""


class Program:
    """It works out the `results` from the arrays of the `leaves`."""

    def __init__(self, results: Sequence[Node], leaves: Sequence[Node]) -> None:
        given = set(leaves)
        order = walk(results, given)
        self._slots = {node: slot for slot, node in enumerate(dict.fromkeys([*leaves, *order]))}
        self._leaves = [self._slots[node] for node in leaves]
        self._results = [self._slots[node] for node in results]
        self._constants = [node.constant for node in self._slots]
        calls = _calls(results, [node for node in order if node not in given and node.constant is None], given)
        self._steps = self._steps_of(calls, results)
        self.calls = 0
        """How many times it calls NumPy."""
        self.work = 0
        """How many numbers it works out for one sample."""
        self.price = 0.0
        """Rough microseconds of that work."""
        self.widest = 1
        """The numbers of one sample in its largest array."""
        self.peak = 0
        """The most numbers of one sample that it holds at once."""
        self._measure(list(calls))

    def run(self, values: Sequence[Array], apply: Apply | None = None) -> list[Array]:
        slots = self._constants.copy()
        for slot, array in zip(self._leaves, values, strict=True):
            slots[slot] = array
        for op, function, arguments, result, spent, overwrites in self._steps:
            arrays = [slots[slot] for slot in arguments]
            if apply and op.kind == "loop":
                slots[result] = function(*arrays, apply=apply)
            elif apply and op.kind != "view":
                slots[result] = apply(op, function, arrays)
            elif overwrites is None or slots[overwrites].shape[-1] == 1:  # in a loop, that may yet have to broadcast
                slots[result] = function(*arrays)
            else:
                slots[result] = function(*arrays, out=slots[overwrites])
            for slot in spent:  # freeing at once lets the allocator reuse memory that is still in cache
                slots[slot] = None
        return [slots[slot] for slot in self._results]

    def _steps_of(self, calls: dict[Node, tuple[Op, Sequence[Node]]], results: Sequence[Node]) -> list[_Step]:
        # Any function but a ufunc may return a view, so nothing that it touches is overwritten.
        shared = {part for node, (op, inputs) in calls.items() if not _is_ufunc(op) for part in (node, *inputs)}
        needed = set(results)
        steps = []
        for node, (op, inputs) in reversed(calls.items()):
            spent = [part for part in dict.fromkeys(inputs) if part not in needed and part in calls]
            needed.update(inputs)
            spare = (part for part in spent if part not in shared and part.shape == node.shape and not part.is_complex)
            overwrites = None if node.is_complex else next(map(self._slots.get, spare), None)
            function = op.evaluate
            if node.attributes and op is node.op:
                function = functools.partial(_with_attributes, function, node.attributes)
            steps.append(
                _Step(op, function, self._slots_of(inputs), self._slots[node], self._slots_of(spent), overwrites)
            )
        return steps[::-1]

    def _slots_of(self, nodes: Sequence[Node]) -> tuple[int, ...]:
        for node in nodes:
            if node not in self._slots:  # a constant that a merged step brought in
                self._slots[node] = len(self._constants)
                self._constants.append(node.constant)
        return tuple([self._slots[node] for node in nodes])

    def _measure(self, nodes: Sequence[Node]) -> None:
        sizes = [node.size for node in self._slots]
        live = 0
        for node, step in zip(nodes, self._steps, strict=True):
            repeats, calls, work = 1, 1, node.size
            price, widest, held = work * node.op.price, node.size, 0
            if node.op.kind == "loop":
                repeats, inner = node.attributes[0].count, node.attributes[0].program
                calls, work, price, widest, held = (
                    inner.calls + 1,
                    inner.work + 1,
                    inner.price,
                    inner.widest,
                    inner.peak,
                )
            elif node.op.kind in ("reduction", "array"):
                work = max(node.size, *(part.size for part in node.inputs))
            self.calls += repeats * calls
            self.work += repeats * work
            self.price += repeats * price
            live += node.size
            self.peak = max(self.peak, live + held)
            self.widest = max(self.widest, widest, self.peak // LIVE_ARRAYS)
            live -= sum([sizes[slot] for slot in step.spent])


def _calls(results: Sequence[Node], nodes: Sequence[Node], given: set[Node]) -> dict[Node, tuple[Op, Sequence[Node]]]:
    """Return each needed node's operation and arguments. A sum of squares about a fixed centre is one step."""
    calls: dict[Node, tuple[Op, Sequence[Node]]] = {}
    needed = set(results)
    for node in reversed(nodes):
        if node in needed:
            calls[node] = node.op, node.inputs
            if (parts := squared_distance(node)) and given.isdisjoint([*node.inputs, *node.inputs[0].inputs]):
                calls[node] = _SQUARED_DISTANCE, parts
            needed.update(calls[node][1])
    return dict(reversed(calls.items()))


def squared_distance(node: Node) -> tuple[Node, Node] | None:
    """Return the real vector and the fixed centre, if the node is sum((vector − centre)**2)."""
    if node.op.name != "sum" or node.inputs[0].op.name != "square":
        return None
    (difference,) = node.inputs[0].inputs
    if len(difference.shape) != 1 or difference.is_complex or difference.constant is not None:
        return None
    if difference.op.name in ("add", "subtract"):
        for moving, fixed in (difference.inputs, difference.inputs[::-1]):
            if fixed.constant is not None and moving.shape == difference.shape:
                return moving, -fixed if difference.op.name == "add" else fixed
    return difference, node.graph.constant(0)


def _is_ufunc(op: Op) -> bool:
    return isinstance(op.evaluate, np.ufunc)


def _with_attributes(function: Function, attributes: tuple[Any, ...], *arrays: Array, **keywords: Any) -> Array:
    return function(*arrays, *attributes, **keywords)
