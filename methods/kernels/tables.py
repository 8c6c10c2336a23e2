"""Looking numbers up at positions that differ from point to point, as a spline does."""

from dataclasses import dataclass

import numpy as np

from integray.methods.graph import Node, Op, apply
from integray.methods.kernels.writer import TABLE, Value, Writer
from integray.methods.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Table:
    numbers: Floats

    def at(self, positions: Node) -> Node:
        """Positions count through the flattened numbers. Nothing checks them, so they must be in range, even at NaN."""
        return apply(_LOOK_UP, positions, attributes=(self,))


def _look_up_code(w: Writer, position: Value, table: Table) -> Value:
    return w.load(TABLE, w.whole(w.number(position)) + w.in_table(table, table.numbers))


_LOOK_UP = Op(
    "look_up",
    "elementwise",
    lambda positions, table: table.numbers.take(positions.astype(np.int64)),
    code=_look_up_code,
    is_piecewise_constant=True,
)
