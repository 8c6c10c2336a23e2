"""Exact derivatives by reverse mode (Griewank and Walther 2008). A derivative is a graph like any other.

At a kink it is that of one side, and a step has none: its slope counts as 0.
"""

import functools
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from integray.methods.graph import loops
from integray.methods.graph.layout import GATHER, SCATTER, concatenate, gather, scatter, zeros_like
from integray.methods.graph.loops import LOOP, OUTPUT, Body
from integray.methods.graph.node import GraphError, Node, walk
from integray.methods.graph.reductions import summed_to


class NoDerivative(GraphError):
    """The result depends on the variables through an operation that has no rule, or through complex values."""


def gradient(result: Node, variables: Sequence[Node]) -> list[Node]:
    """Return the derivatives of one number, each in its variable's shape. A parameter may be among the variables."""
    found = _pull_back([(result, result.graph.constant(1))], variables)
    return [found[node] if node in found else zeros_like(node) for node in variables]


def _total(parts: Sequence[Node]) -> Node:
    """Add up cotangents. Those of single entries become one scatter, so that n of them do not cost n²."""
    scattered = [part for part in parts if part.op is SCATTER]
    if len(scattered) > 1:
        values, positions = (concatenate([part.inputs[side] for part in scattered]) for side in (0, 1))
        parts = [scatter(values, positions, parts[0].shape), *(part for part in parts if part.op is not SCATTER)]
    return functools.reduce(operator.add, parts)


def _pull_back(
    seeds: Iterable[tuple[Node, Node]], variables: Sequence[Node], fixed: Sequence[Node] = ()
) -> dict[Node, Node]:
    """Return the cotangents of the variables, given those of some results. The `fixed` nodes are taken as given."""
    parts: dict[Node, list[Node]] = defaultdict(list)
    for result, cotangent in seeds:
        parts[result].append(cotangent)
    leaves = {*variables, *fixed}
    order = [node for node in walk(parts, leaves, into_constants=True) if node not in leaves]
    active = set(variables)
    for node in order:
        if not node.op.is_piecewise_constant and not active.isdisjoint(node.inputs):
            active.add(node)
    of_outputs: dict[Node, dict[int, Node]] = defaultdict(dict)
    for node in reversed(order):
        if node not in active or not (node in parts or node in of_outputs):
            continue
        if node.op is OUTPUT:
            of_outputs[node.inputs[0]][node.attributes[0]] = _total(parts.pop(node))
            continue
        if node.op is LOOP:
            pulled = _through_loop(node, of_outputs[node], active)
        elif node.op.derivative is None or node.is_complex:
            raise NoDerivative(f"{node.op.name} has no derivative here.")
        else:
            pulled = node.op.derivative(_total(parts.pop(node)), node)
        for argument, share in zip(node.inputs, pulled, strict=True):
            if argument not in active:
                continue
            if share is None or argument.is_complex:
                raise NoDerivative(f"{node.op.name} has no derivative here.")
            parts[argument].append(summed_to(share, argument.shape))
    return {node: _total(parts[node]) for node in variables if node in parts}


def _through_loop(whole: Node, cotangents: Mapping[int, Node], active: set[Node]) -> Sequence[Node | None]:
    """Run the loop again and keep its states. Then go through the steps backwards, working out each once more."""
    body: Body = whole.attributes[0]
    graph, carried = whole.graph, len(body.states)
    histories = loops.outputs(replace(body, kept=body.states), whole.inputs[:carried])[carried:]
    step = graph.step(body.count)
    forward_step = body.count - 1 - step

    def at_step(history: Node, like: Node) -> Node:
        return gather(history, forward_step * like.size + np.arange(like.size).reshape(like.shape))

    adjoints = [graph.state(step, state) for state in body.states]
    seeds = list(zip(body.updates, adjoints, strict=True))
    seeds += [(node, at_step(cotangents[i], node)) for i, node in enumerate(body.kept, carried) if i in cotangents]
    outer = [node for node in body.outer if node in active]
    # A step reads a few entries of a long vector. Their cotangents are kept, and scattered once after the loop.
    reads = [node for node in walk(dict(seeds), body.leaves) if node.op is GATHER and node not in body.outer]
    reads = [node for node in reads if node.inputs[0] in outer]
    found = _pull_back(seeds, [*body.states, *outer, *reads], body.leaves)
    reads = [node for node in reads if node in found]
    summed = [node for node in outer if node in found]
    totals = [graph.state(step, node) for node in summed]

    updates = [found.get(state, zeros_like(state)) for state in body.states]
    updates += [total + found[node] for total, node in zip(totals, summed, strict=True)]
    kept = [part for node in reads for part in (found[node], node.inputs[1])]
    bindings = {state: at_step(history, state) for state, history in zip(body.states, histories, strict=True)}
    bindings |= {node: node for node in body.outer} | {body.step: forward_step}
    results = loops.substituted([*updates, *kept], bindings)
    starts = [cotangents.get(i, zeros_like(node)) for i, node in enumerate(body.states)] + [*map(zeros_like, summed)]
    ends = loops.loop(step, [*adjoints, *totals], starts, results[: len(updates)], results[len(updates) :])

    parts: dict[Node, list[Node]] = defaultdict(list)
    for node, total in zip(summed, ends[carried:], strict=False):
        parts[node].append(total)
    for node, values, positions in zip(reads, ends[len(updates) :: 2], ends[len(updates) + 1 :: 2], strict=True):
        parts[node.inputs[0]].append(scatter(values, positions, node.inputs[0].shape))
    return [*ends[:carried], *(_total(parts[node]) if node in parts else zeros_like(node) for node in body.outer)]
