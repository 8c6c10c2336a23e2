"""Which arrays a kernel stores. All others are fused: an entry is worked out where it is read, and then forgotten."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from integray.methods.graph import Node, walk
from integray.methods.graph.layout import CONCATENATE, GATHER, SCATTER
from integray.methods.graph.matrices import MATMUL

_IN_CACHE = 2048  # entries for each point. A longer array is worked out again rather than fetched from memory
_MOST_REPEATS = 3
_MOST_READERS = 8  # each has a copy of the code
_DEEPEST = 60  # fused operations in a row, since writing them recurses


class Schedule(NamedTuple):
    steps: list[Node]
    """The numbers and the stored arrays, in the order in which they are worked out."""
    reads: dict[Node, int]
    """How many entries of each leaf are read."""


def schedule(results: Sequence[Node], leaves: Sequence[Node] = ()) -> Schedule:
    """Elementwise operations in one loop share each entry. Any other reader would work it out anew."""
    given = set(leaves)
    readers: dict[Node, dict[Hashable, int]] = defaultdict(dict)
    depths: dict[Node, int] = defaultdict(int)
    for place, node in enumerate(results):
        readers[node][place] = node.size
    steps = []
    for node in reversed(walk(results, given)):
        if node in given or node.constant is not None:
            continue
        if _is_stored(node, readers[node]) or depths[node] > _DEEPEST:
            steps.append(node)
            readers[node], depths[node] = {node: node.size}, 0
        total = sum(readers[node].values())
        for place, (argument, count) in enumerate(zip(node.inputs, _reads(node, total), strict=True)):
            depths[argument] = max(depths[argument], depths[node] + 1)
            if node.op.kind == "elementwise" and argument.shape == node.shape:
                readers[argument] |= readers[node]
            else:
                readers[argument] |= {
                    (reader, node, place): count * own // total for reader, own in readers[node].items()
                }
    return Schedule(steps[::-1], {leaf: sum(readers[leaf].values()) for leaf in leaves})


def _is_stored(node: Node, readers: dict[Hashable, int]) -> bool:
    if not node.shape or node.op.kind in ("scan", "source") or node.op in (CONCATENATE, SCATTER):
        return True
    if node.op.kind == "view" and node.op is not GATHER:
        return False
    repeats = _MOST_REPEATS if node.size > _IN_CACHE else 1
    return sum(readers.values()) > repeats * node.size or len(readers) > _MOST_READERS


def _reads(node: Node, total: int) -> Iterator[int]:
    """Yield how many entries of each input are read, for this many of the node's."""
    if node.op.kind == "loop":
        body = node.attributes[0]
        inner = schedule([*body.updates, *body.kept], body.leaves).reads
        yield from (state.size for state in body.states)
        yield from (body.count * inner[outer] for outer in body.outer)
        return
    for argument in node.inputs:
        if node.op is MATMUL:
            yield total * node.inputs[1].shape[0]
        elif node.op.kind in ("elementwise", "view"):
            yield total
        else:
            yield total * argument.size // node.size
