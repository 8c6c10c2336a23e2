"""Indices and slices. One that follows a loop's index is checked for every step, before the job is accepted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from integray.methods.graph import GraphError, Node, describe, walk
from integray.methods.graph.layout import gather, reshape, select
from integray.methods.graph.node import STEP
from integray.methods.graph.program import Program
from integray.methods.numerics.arrays import Ints

_ONE_SAMPLE = 'A formula sees one sample, and a variable needs a "size" to be a vector.'
_BY_A_VARIABLE = "To choose by a variable, use where(c, a, b)."
_BY_A_STATE = "In a loop, work it out from the loop's own index, as in z[2*k + 1]."
_MISFIT = "these indices do not fit together. Use lists of one length, and no step of 0."


class Slice(NamedTuple):
    start: Node | None
    stop: Node | None
    step: Node | None


def whole_number(node: Node, what: str) -> int:
    if node.shape:
        raise GraphError(f"{what} is one whole number, not {describe(node.shape)}.")
    if node.constant is None and node.level:
        raise GraphError(f"{what} is the same in every step of a loop. To leave some steps out, use where(c, a, b).")
    return int(_whole_values(node, what)[0])


def index(array: Node, key: Sequence[int | Node | Slice]) -> Node:
    """Record `array[key]`, as NumPy would take it."""
    if len(key) > len(array.shape):
        raise GraphError(f"too many indices for {describe(array.shape)}. {_ONE_SAMPLE}")
    key = [*key, *[Slice(None, None, None)] * (len(array.shape) - len(key))]
    parts = [
        _sliced(part, size) if isinstance(part, Slice) else _positions(part, size)
        for part, size in zip(key, array.shape, strict=True)
    ]
    if any(isinstance(part, range) and not part for part in parts):
        raise GraphError(f"this selects nothing usable from {describe(array.shape)}. Check the slice's ends.")
    if len(fixed := [part for part in parts if not isinstance(part, Node)]) == len(parts):
        return select(array, *fixed)
    array.graph.spend(40 + sum(len(part) for part in parts if isinstance(part, range)) / 50)
    rows, *others = (part if isinstance(part, Node) else array.graph.constant(part) for part in parts)
    for columns in others:
        if rows.shape and columns.shape and any(isinstance(part, Slice) for part in key):
            rows = reshape(rows, rows.size, 1)
        elif len({rows.size, columns.size} - {1}) > 1:
            raise GraphError(_MISFIT)
        rows = rows * array.shape[1] + columns
    return gather(array, rows)


def _positions(given: int | Node, size: int) -> int | Node:
    """Return an index, or a list of them, counted from the front."""
    if isinstance(given, int):
        least = most = given
    else:
        values = _whole_values(given, "an index", _BY_A_STATE if given.level else _BY_A_VARIABLE)
        least, most = int(values.min()), int(values.max())
    for position in (least, most):
        if not -size <= position < size:
            raise GraphError(f"index {position} is out of range for size {size}. Use 0 to {size - 1}.")
    if isinstance(given, int) or (given.constant is not None and not given.shape):
        return least % size
    return given + size * (given < 0) if least < 0 else given


def _sliced(given: Slice, size: int) -> range | Node:
    if any(end is not None and end.shape for end in given):
        raise GraphError("a slice's ends are single whole numbers.")
    step = 1 if given.step is None else whole_number(given.step, "a slice's step")
    if not step:
        raise GraphError(_MISFIT)
    ends = [None if end is None else _whole_values(end, "an index", _BY_A_VARIABLE) for end in given[:2]]
    if all(end is None or end.constant is not None for end in given):
        start, stop = (None if end is None else int(end[0]) for end in ends)
        return range(size)[start:stop:step]
    if given.start is not None and given.stop is not None:
        lengths = _whole_values(given.stop - given.start, "an index")
        if lengths.min() == lengths.max():
            return _window(given.start, given.stop, range(0, int(lengths[0]), step), size)
    raise GraphError(
        "a slice has one length in every step of a loop, as z[k:k + 2] does. Keep a running total instead."
    )


def _window(start: Node, stop: Node, offsets: range, size: int) -> range | Node:
    """Python would cut short a slice that runs over an end, and so change its length."""
    for end in (start, stop):
        values = _whole_values(end, "an index")
        if values.min() < 0 or values.max() > size - (offsets.step < 0):
            raise GraphError(f"in some step this slice runs over an end. Keep its ends between 0 and {size}.")
    return start + offsets if offsets else offsets


def _whole_values(node: Node, what: str, mend: str = "") -> Ints:
    """Return every value that the node takes, over all the steps of the loops whose indices it follows."""
    graph = node.graph
    graph.spend(10 + node.size / 50)
    values = node.constant
    steps = [part for part in walk([node]) if part.op.kind == "leaf" and part.constant is None]
    if steps and all(step.op is STEP for step in steps):
        counts = [step.attributes[0] for step in steps]
        program = Program([node], steps)
        graph.spend(20 * program.calls + math.prod(counts) * (program.work + len(steps)) / 200)
        with np.errstate(all="ignore"):
            (values,) = program.run(list(np.indices(counts, float).reshape(len(steps), -1)))
    if (
        values is None
        or node.is_complex
        or len(node.shape) > 1
        or not np.all((abs(values) < 2**53) & (values == values.round()))
    ):
        raise GraphError(f"{what} is a whole number that does not depend on the variables. {mend}".strip())
    return values.astype(np.int64).ravel()
