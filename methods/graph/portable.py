"""A graph as bytes, for state that has to carry a function with it."""

from collections.abc import Sequence
from typing import Any

from integray.methods.graph.formula import Formula
from integray.methods.graph.node import INPUT, OPS, Graph, GraphError, Node, walk
from integray.methods.numerics import codec


def packed(results: Sequence[Node]) -> bytes:
    """Raise GraphError if the results need a loop, a complex number, or an operation that cannot be named."""
    places = {node: place for place, node in enumerate(walk(results))}
    steps: list[Any] = []
    for node in places:
        is_listed = node.op is INPUT or (OPS.get(node.op.name) is node.op and node.op.kind != "loop")
        if node.is_complex or not (is_listed or node.op.stored or node.constant is not None):
            raise GraphError(f"{node.op.name} cannot be stored.")
        if node.constant is not None:
            steps.append(node.constant[..., 0].astype(float))
        elif node.op.stored:
            steps.append([node.op.stored(*node.attributes), *(places[part] for part in node.inputs)])
        else:
            steps.append((node.op.name, [places[part] for part in node.inputs], node.shape, _plain(node.attributes)))
    return codec.encode((steps, [places[node] for node in results]))


def unpacked(data: bytes) -> Formula:
    steps, results = codec.decode(data)
    graph = Graph()
    nodes: list[Node] = []
    for step in steps:
        if isinstance(step, list):
            nodes.append(step[0].node(*(nodes[at] for at in step[1:])))
            continue
        if not isinstance(step, tuple):
            nodes.append(graph.constant(step))
            continue
        name, inputs, shape, attributes = step
        if name == INPUT.name:
            nodes.append(graph.input(attributes[0], shape))
        else:
            nodes.append(graph.record(OPS[name], [nodes[at] for at in inputs], shape, False, _restored(attributes)))
    return Formula([nodes[at] for at in results])


def _plain(value: Any) -> Any:
    if isinstance(value, range):
        return [value.start, value.stop, value.step]
    return tuple(map(_plain, value)) if isinstance(value, tuple) else value


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return range(*value)
    return tuple(map(_restored, value)) if isinstance(value, tuple) else value
