"""The nodes of one trace, with a number for each of their entries.

An array is then known by its entries' numbers. NumPy itself can index, reshape, join and assign to those, with all its
rules for views, in any number of axes. They become a node again only when something is computed from them.
"""

import bisect
from typing import Any, NoReturn

import numpy as np

from integray.methods.graph import Graph, Node
from integray.methods.graph.layout import broadcast, concatenate, gather, reshape, select, transpose
from integray.methods.numerics.arrays import Ints

MOST_STEPS = 100_000


class Opaque(BaseException):
    """Its text completes "The function ...". It is no Exception, so that the function's own handlers let it pass."""


class Tape:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.refusal: str | None = None
        """The first reason for which the trace cannot stand, even if something swallowed it."""
        self._nodes: list[Node] = []
        self._starts: list[int] = [0]
        self._known: dict[Node, int] = {}
        self._steps = 0
        self.ids_of(graph.constant(0))  # so that whatever NumPy pads with zeros is padded with this

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or reason
        raise Opaque(reason)

    def ids_of(self, node: Node) -> Ints:
        """Return the numbers of a node's entries, as a new flat array."""
        self._steps += 1
        if self._steps > MOST_STEPS:
            self.refuse(f"takes more than {MOST_STEPS:,} steps")
        if node not in self._known:
            self._known[node] = self._starts[-1]
            self._nodes.append(node)
            self._starts.append(self._starts[-1] + node.size)
        return np.arange(self._known[node], self._known[node] + node.size)

    def constant(self, value: Any) -> Node:
        """Record numbers. More than two axes are flattened."""
        array = np.asarray(value)
        if array.dtype.kind not in "biufc" or not array.size or np.ma.isMaskedArray(value):
            self.refuse(f"computes with {'an empty array' if array.dtype.kind == 'f' else type(value).__name__}")
        array = array.ravel() if array.ndim > 2 else array
        if array.dtype.kind != "c":
            return self.graph.constant(array)
        if not array.ndim:
            return self.graph.constant(complex(array))
        return self.graph.constant(array.real) + self.graph.constant(array.imag) * 1j

    def number(self, entry: int) -> Node:
        owner = bisect.bisect_right(self._starts, entry) - 1
        node, position = self._nodes[owner], entry - self._starts[owner]
        return select(
            node, *(divmod(position, node.shape[1]) if len(node.shape) == 2 else [position] * len(node.shape))
        )

    def node(self, ids: Ints) -> Node:
        """Return the node with these entries, which have at most two axes."""
        if not ids.size:
            self.refuse("computes with an empty array")
        if ids.min() == ids.max():
            return broadcast(self.number(int(ids.flat[0])), ids.shape)
        first, last = (bisect.bisect_right(self._starts, end) - 1 for end in (ids.min(), ids.max()))
        if first == last:
            return _rearranged(self._nodes[first], ids - self._starts[first])
        starts = np.array(self._starts[first : last + 1])
        owners = np.searchsorted(starts, ids.ravel(), "right") - 1
        distinct, ranks = np.unique(owners, return_inverse=True)
        runs = np.split(ids.ravel(), np.flatnonzero(np.diff(owners)) + 1)
        if len(runs) <= len(distinct) + 2:
            return reshape(concatenate([self.node(run.squeeze()) for run in runs]), *ids.shape)
        parts = [self._nodes[first + owner] for owner in distinct]
        origins = np.cumsum([0, *(part.size for part in parts)])
        return _rearranged(concatenate(parts), ids + (origins[ranks] - starts[owners]).reshape(ids.shape))


def _rearranged(node: Node, positions: Ints) -> Node:
    """Use the plainest operation that will do, since analyses and kernels see through those best."""
    steps = np.diff(positions.ravel())
    if positions.size == node.size and (steps == 1).all():
        return reshape(node, *positions.shape)
    if positions.shape == node.shape[::-1] and (np.diff(positions.T.ravel()) == 1).all():
        return transpose(node)
    if len(node.shape) == positions.ndim == 1 and (steps == steps[0]).all():
        return select(node, range(int(positions[0]), int(positions[-1] + np.sign(steps[0])), int(steps[0])))
    return gather(node, node.graph.constant(positions))
