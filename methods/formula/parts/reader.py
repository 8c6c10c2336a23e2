"""A formula's graph as the analyses read it."""

import itertools
from collections.abc import Sequence

import numpy as np

from integray.methods.graph import Node
from integray.methods.graph.formula import Formula
from integray.methods.graph.layout import select
from integray.methods.graph.loops import Body, substituted
from integray.methods.graph.program import squared_distance

MOST_SUMMANDS = 512

MOST_ALTERNATIVES = 4096

MOST_ZEROS = 16

_MOST_UNROLLED_CALLS = 8192


def origin(node: Node) -> tuple[str, Sequence[Node]]:
    """Return the name of a node's operation and its inputs. A constant has none."""
    if node.constant is not None:
        return "constant", ()
    if parts := squared_distance(node):
        return "squared_distance", parts
    if node.op.kind == "reduction" and node.shape:
        return "reduction of an axis", node.inputs
    return node.op.name, node.inputs


def unrolled(results: Sequence[Node]) -> list[Node]:
    """Write out short loops, so that a sum of peaks is taken apart however it was added up."""
    left = _MOST_UNROLLED_CALLS

    def is_short(body: Body) -> bool:
        nonlocal left
        calls = body.count * (1 + body.program.calls)
        if calls > left:
            return False
        left -= calls
        return True

    return substituted(results, {}, is_short)


def exponent_of(node: Node) -> Node | None:
    step, parts = origin(node)
    if step in ("power", "fractional_power"):
        return parts[1]
    if step == "whole_power":
        return node.graph.constant(node.attributes[0])
    if step in ("square", "sqrt"):
        return node.graph.constant(2 if step == "square" else 0.5)
    return None


def entry(node: Node, index: tuple[int, ...]) -> Node:
    """Return the entry that NumPy's broadcasting would put at this index."""
    key = [min(position, size - 1) for position, size in zip(index[::-1], node.shape[::-1], strict=False)][::-1]
    return select(node, *key)


def scalars(node: Node, most: int = MOST_ALTERNATIVES) -> list[Node]:
    return [entry(node, index) for index in itertools.islice(np.ndindex(node.shape), most)]


def formula_of(results: Sequence[Node], most_rows: int, fewest_rows: int = 1) -> Formula | None:
    if not fewest_rows <= sum(node.size for node in results) <= most_rows:
        return None
    return Formula(results)
