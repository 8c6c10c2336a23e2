"""Some nodes of a graph as a function of the job's variables."""

from collections.abc import Mapping, Sequence

import numpy as np

from integray.methods.graph.layout import flat
from integray.methods.graph.node import INPUT, Node, Shape, walk
from integray.methods.graph.program import Apply, Program
from integray.methods.numerics.arrays import Array


class Formula:
    def __init__(self, results: Sequence[Node]) -> None:
        self.results = list(results)
        self.inputs = {node.attributes[0]: node for node in walk(results) if node.op is INPUT}
        self.program = Program(results, list(self.inputs.values()))

    @property
    def shape(self) -> Shape:
        return self.results[0].shape

    @property
    def row_count(self) -> int:
        return sum(node.size for node in self.results)

    @property
    def is_complex(self) -> bool:
        return any(node.is_complex for node in self.results)

    def value(self, variables: Mapping[str, Array]) -> Array:
        """Return the first result, with a sample axis that has length 1 if it is constant."""
        return self.program.run([variables[name] for name in self.inputs])[0]

    def rows(self, variables: Mapping[str, Array], count: int, apply: Apply | None = None) -> Array:
        """Return all results as rows of one (rows, count) array, which may share memory with the variables."""
        parts = list(map(flat, self.program.run([variables[name] for name in self.inputs], apply)))
        if len(parts) == 1 and parts[0].shape[1] == count and parts[0].flags.writeable:
            return parts[0]
        return np.concatenate([np.broadcast_to(part, (len(part), count)) for part in parts])
