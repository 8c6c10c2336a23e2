"""Following one entry of an array back to the steps that made it, through whatever only moved it about."""

import numpy as np

from integray.methods.graph import Node
from integray.methods.graph.layout import CONCATENATE, GATHER, select, transpose
from integray.methods.graph.loops import OUTPUT
from integray.methods.graph.matrices import MATMUL
from integray.methods.graph.reductions import reduce

_ARITHMETIC = ("add", "subtract", "multiply", "divide", "negative")


def entry_within(node: Node, position: int) -> Node:
    """Return an entry of the flattened array, written in terms of numbers as far as it can be."""
    node.graph.spend(20)
    index = [int(own) for own in np.unravel_index(position, node.shape)]
    if node.constant is not None:
        return select(node, *index)
    if _moves_entries(node):
        source = node.inputs[0]
        others = [part.constant for part in node.inputs[1:]]
        positions = node.op.evaluate(np.arange(source.size).reshape(*source.shape, 1), *others, *node.attributes)
        return entry_within(source, int(positions.flat[position]))
    if node.op is CONCATENATE:
        ends = np.cumsum([part.size for part in node.inputs])
        part = int(np.searchsorted(ends, position, "right"))
        return entry_within(node.inputs[part], position - int(ends[part]) + node.inputs[part].size)
    if node.op is MATMUL:
        left, right = node.inputs
        rows = len(left.shape) - 1
        return reduce("sum", select(left, *index[:rows]) * select(transpose(right), *index[rows:]))
    if node.op.kind == "reduction" and node.shape:
        return reduce(node.op.name, select(node.inputs[0] if node.attributes[0] else transpose(node.inputs[0]), *index))
    if node.op.kind == "elementwise" and node.shape:
        positions = [np.broadcast_to(np.arange(part.size).reshape(part.shape), node.shape) for part in node.inputs]
        inputs = [entry_within(part, int(own.flat[position])) for part, own in zip(node.inputs, positions, strict=True)]
        return node.graph.record(node.op, inputs, (), node.is_complex, node.attributes)
    return select(node, *index)


def is_assembled(node: Node) -> bool:
    """Say whether an array's entries were worked out in some other arrangement, as those of a list are."""
    node.graph.spend(5)
    if node.constant is not None or not node.shape:
        return False
    if node.op.name in _ARITHMETIC:
        return any(map(is_assembled, node.inputs))
    if _moves_entries(node) or node.op is MATMUL or node.op.name == "sum":
        return any(
            (part.op.kind == "elementwise" and part.constant is None) or is_assembled(part) for part in node.inputs
        )
    return node.op is CONCATENATE


def _moves_entries(node: Node) -> bool:
    if node.op is GATHER:
        return node.inputs[1].constant is not None
    return node.op.kind == "view" and node.op is not OUTPUT
