"""Operations that move entries about and compute nothing."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from integray.methods.graph.node import Node, Op, Shape, define
from integray.methods.numerics.arrays import Array

Key = tuple[int | range, ...]
"""An index or a slice for each leading axis, within range and counted from the front."""


def _as_slices(key: Key) -> tuple[int | slice, ...]:
    return tuple(
        part if isinstance(part, int) else slice(part.start, part.stop if part.stop >= 0 else None, part.step)
        for part in key
    )


def select(array: Node, *key: int | range) -> Node:
    shape = (*(len(part) for part in key if isinstance(part, range)), *array.shape[len(key) :])
    if shape == array.shape and key == tuple(map(range, shape[: len(key)])):
        return array
    return array.graph.record(SELECT, [array], shape, array.is_complex, (key,))


def reversed_vector(vector: Node) -> Node:
    return select(vector, range(vector.size)[::-1])


def gather(array: Node, positions: Node) -> Node:
    """Return the entries at positions in the flattened array. Those may follow a loop's step, but no variable."""
    return array.graph.record(GATHER, [array, positions], positions.shape, array.is_complex)


def scatter(values: Node, positions: Node, shape: Shape) -> Node:
    """Return an array of zeros, with each value added at its position."""
    return values.graph.record(SCATTER, [values, positions], shape, values.is_complex, (shape,))


def transpose(array: Node) -> Node:
    if len(array.shape) < 2:
        return array
    return array.graph.record(TRANSPOSE, [array], array.shape[::-1], array.is_complex)


def reshape(array: Node, *shape: int) -> Node:
    if shape == array.shape:
        return array
    return array.graph.record(RESHAPE, [array], shape, array.is_complex, (shape,))


def broadcast(array: Node, shape: Shape) -> Node:
    if shape == array.shape:
        return array
    return array.graph.record(BROADCAST, [array], shape, array.is_complex, (shape,))


def zeros_like(node: Node) -> Node:
    return broadcast(node.graph.constant(0), node.shape)


def concatenate(parts: Sequence[Node]) -> Node:
    """Return the entries of all the parts as one vector."""
    size = sum(part.size for part in parts)
    if len(parts) == 1:
        return reshape(parts[0], size)
    return parts[0].graph.record(CONCATENATE, parts, (size,), any(part.is_complex for part in parts))


def flat(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])


def _gathered(array: Array, positions: Array) -> Array:
    if positions.shape == (1,):
        return flat(array)[int(positions[0])]
    if positions.shape[-1] == 1:
        return flat(array)[positions[..., 0].astype(np.int64)]
    return flat(array)[positions.astype(np.int64), np.arange(array.shape[-1])]


def _scattered(values: Array, positions: Array, shape: Shape) -> Array:
    sums = np.zeros((math.prod(shape), values.shape[-1]), values.dtype)
    np.add.at(sums, flat(positions)[:, 0].astype(np.int64), flat(values))
    return sums.reshape(*shape, -1)


def _concatenated(*parts: Array) -> Array:
    count = max(part.shape[-1] for part in parts)
    rows = [flat(part) for part in parts]
    result = np.empty((sum(map(len, rows)), count), np.result_type(*{part.dtype for part in parts}))
    for part, end in zip(rows, itertools.accumulate(map(len, rows)), strict=True):
        result[end - len(part) : end] = part
    return result


def positions_of(node: Node) -> Node:
    """Return where in its flattened input a `select` or a `gather` reads."""
    if node.op is GATHER:
        return node.inputs[1]
    (key,) = node.attributes
    shape = node.inputs[0].shape
    axes = [np.array(part) for part in (*key, *map(range, shape[len(key) :]))]
    return node.graph.constant(axes[0] if len(axes) == 1 else np.add.outer(axes[0] * shape[1], axes[1]))


def _scatter_back(cotangent: Node, node: Node) -> list[Node | None]:
    return [scatter(cotangent, positions_of(node), node.inputs[0].shape), None][: len(node.inputs)]


def _split_back(cotangent: Node, node: Node) -> list[Node]:
    ends = itertools.accumulate(part.size for part in node.inputs)
    return [
        reshape(select(cotangent, range(end - part.size, end)), *part.shape)
        for part, end in zip(node.inputs, ends, strict=True)
    ]


SELECT = define(Op("select", "view", lambda array, key: array[_as_slices(key)], _scatter_back))
GATHER = define(Op("gather", "view", _gathered, _scatter_back))
TRANSPOSE = define(Op("transpose", "view", lambda matrix: matrix.swapaxes(0, 1), lambda g, node: [transpose(g)]))
RESHAPE = define(
    Op(
        "reshape",
        "view",
        lambda array, shape: array.reshape(*shape, array.shape[-1]),
        lambda g, node: [reshape(g, *node.inputs[0].shape)],
    )
)
BROADCAST = define(
    Op("broadcast", "view", lambda array, shape: np.broadcast_to(array, (*shape, array.shape[-1])), lambda g, node: [g])
)
SCATTER = define(Op("scatter", "array", _scattered, lambda g, node: [gather(g, node.inputs[1]), None]))
CONCATENATE = define(Op("concatenate", "array", _concatenated, _split_back))
