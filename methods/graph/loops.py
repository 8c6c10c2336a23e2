"""A loop as one node, whatever its count, and copying a graph with some nodes replaced."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.methods.graph.layout import concatenate, flat
from integray.methods.graph.node import Node, Op, define, walk
from integray.methods.graph.program import Apply, Program
from integray.methods.numerics.arrays import Array

_CALL_PRICE = 2.0  # in microseconds


@dataclass(frozen=True, eq=False)
class Body:
    """One step of a loop. The loop's inputs are the states' first values, and then the `outer` nodes."""

    step: Node
    states: tuple[Node, ...]
    updates: tuple[Node, ...]
    """The states' values after the step."""
    kept: tuple[Node, ...]
    """Values that are kept from every step, end to end in one vector each."""
    outer: tuple[Node, ...]
    """What the step reads that is the same in every step, and so is worked out before the loop."""

    @property
    def count(self) -> int:
        return self.step.attributes[0]

    @property
    def leaves(self) -> tuple[Node, ...]:
        return self.step, *self.states, *self.outer

    @functools.cached_property
    def program(self) -> Program:
        return Program([*self.updates, *self.kept], self.leaves)

    @property
    def price(self) -> float:
        """Rough microseconds that the whole loop takes for one sample."""
        return self.count * (_CALL_PRICE * (1 + self.program.calls) + self.program.price)


def loop(
    step: Node, states: Sequence[Node], starts: Sequence[Node], updates: Sequence[Node], kept: Sequence[Node] = ()
) -> list[Node]:
    """Close the loop that `Graph.step` opened. Return the states' last values, and then the kept vectors."""
    results = [*updates, *kept]
    outside = _Outside(step.level)
    outer = [node for node in walk(results, outside) if node in outside]
    return outputs(Body(step, tuple(states), tuple(updates), tuple(kept), tuple(outer)), starts)


def outputs(body: Body, starts: Sequence[Node]) -> list[Node]:
    graph = body.step.graph
    whole = graph.record(LOOP, [*starts, *body.outer], (), attributes=(body,))
    shapes = [*(state.shape for state in body.states), *((body.count * node.size,) for node in body.kept)]
    like = [*body.states, *body.kept]
    return [
        graph.record(OUTPUT, [whole], shape, like[index].is_complex, (index,)) for index, shape in enumerate(shapes)
    ]


@dataclass(frozen=True)
class _Outside:
    """The nodes that depend on nothing that a loop changes."""

    level: int

    def __contains__(self, node: object) -> bool:
        return isinstance(node, Node) and node.level < self.level


def _run(*arguments: Any, apply: Apply | None = None) -> tuple[Array, ...]:
    *given, body = arguments
    count = max((array.shape[-1] for array in given), default=1)
    states, outer = given[: len(body.states)], given[len(body.states) :]
    kept = [np.empty((body.count, node.size, count), complex if node.is_complex else float) for node in body.kept]
    for step in range(body.count):
        results = body.program.run([np.array([float(step)]), *states, *outer], apply)
        states = results[: len(states)]
        for history, value in zip(kept, results[len(states) :], strict=True):
            history[step] = flat(value)
    return *(np.broadcast_to(state, (*state.shape[:-1], count)) for state in states), *map(flat, kept)


LOOP = define(Op("loop", "loop", _run))
OUTPUT = define(Op("output", "view", lambda results, index: results[index]))


def substituted(
    results: Sequence[Node], bindings: Mapping[Node, Node], unrolls: Callable[[Body], bool] | None = None
) -> list[Node]:
    """Return the results with some nodes replaced by others of their shapes, and the chosen loops written out."""
    new = dict(bindings)
    ends: dict[Node, list[Node]] = {}
    for node in walk(results, bindings):
        if node in new:
            continue
        if node.constant is not None or not node.inputs:
            new[node] = node
        elif node.op is OUTPUT and node.inputs[0] in ends:
            new[node] = ends[node.inputs[0]][node.attributes[0]]
        else:
            inputs = [new[part] for part in node.inputs]
            if node.op is LOOP and unrolls and unrolls(node.attributes[0]):
                ends[node] = _unrolled(node.attributes[0], inputs, unrolls)
            elif node.op is LOOP and inputs != list(node.inputs):
                ends[node] = _with_inputs(node.attributes[0], inputs)
            else:
                new[node] = node.graph.record(node.op, inputs, node.shape, node.is_complex, node.attributes)
    return [new[node] for node in results]


def _with_inputs(body: Body, inputs: Sequence[Node]) -> list[Node]:
    graph, carried = body.step.graph, len(body.states)
    step = graph.step(body.count)
    states = [graph.state(step, state) for state in body.states]
    bindings = dict(zip(body.leaves, [step, *states, *inputs[carried:]], strict=True))
    results = substituted([*body.updates, *body.kept], bindings)
    return loop(step, states, inputs[:carried], results[:carried], results[carried:])


def _unrolled(body: Body, inputs: Sequence[Node], unrolls: Callable[[Body], bool]) -> list[Node]:
    carried = len(body.states)
    states = inputs[:carried]
    histories: list[list[Node]] = []
    for step in range(body.count):
        bindings = dict(zip(body.leaves, [body.step.graph.constant(step), *states, *inputs[carried:]], strict=True))
        results = substituted([*body.updates, *body.kept], bindings, unrolls)
        states = results[:carried]
        histories.append(results[carried:])
    return [*states, *map(concatenate, zip(*histories, strict=True))]
