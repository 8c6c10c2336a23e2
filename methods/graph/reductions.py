"""Operations that combine the entries of an array: into one, cumulatively, or by their order."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from integray.methods.graph import loops
from integray.methods.graph.elementwise import Function, chain, equal, where
from integray.methods.graph.layout import broadcast, concatenate, flat, gather, reshape, reversed_vector, select
from integray.methods.graph.node import OPS, Node, Op, Shape, define
from integray.methods.numerics.arrays import Array, log_sum_exp

_FEW_SAMPLES = 64
_IDENTITIES = {"add": 0.0, "multiply": 1.0, "maximum": -np.inf, "minimum": np.inf, "logaddexp": -np.inf}
_IDENTITIES |= {"logical_or": 0.0, "logical_and": 1.0}


def reduce(name: str, array: Node, axis: int | None = None) -> Node:
    """Reduce all the entries, or one axis of a matrix."""
    shape = () if axis is None else (array.shape[1 - axis],)
    is_complex = array.graph.gives_complex(OPS[name], [array], (2, 1), None)
    return array.graph.record(OPS[name], [array], shape, is_complex, (axis,))


def along(name: str, vector: Node) -> Node:
    """Record a scan, or `sort`."""
    return vector.graph.record(OPS[name], [vector], vector.shape, vector.is_complex)


def summed_to(array: Node, shape: Shape) -> Node:
    """Undo a broadcast from this shape, by adding up the entries that were copies of one."""
    if array.shape == shape:
        return array
    padded = (1,) * (len(array.shape) - len(shape)) + shape
    spread = [axis for axis, size in enumerate(array.shape) if size != padded[axis]]
    if spread:
        array = reduce("sum", array, None if len(spread) == len(array.shape) else spread[0])
    return reshape(array, *shape)


def aligned(reduced: Node, axis: int | None) -> Node:
    """Return the result of a reduction in a shape that broadcasts against its argument."""
    return reshape(reduced, reduced.size, 1) if axis == 1 else reduced


def _reduced(function: Function, array: Array, axis: int | None) -> Array:
    if axis is None:
        return function(flat(array))
    columns = array.swapaxes(0, axis)
    return function(columns.reshape(len(columns), -1)).reshape(columns.shape[1:])


def _reduction(name: str, function: Function, step: str, partial: Function | None) -> None:
    """`step` is the operation that joins two entries. `partial` takes the result, the array and the axis."""

    def derivative(cotangent: Node, node: Node) -> list[Node]:
        (array,), (axis,) = node.inputs, node.attributes
        assert partial
        return [broadcast(chain(aligned(cotangent, axis), partial(aligned(node, axis), array, axis)), array.shape)]

    op = Op(name, "reduction", functools.partial(_reduced, function), derivative, OPS[step].code)
    define(replace(op, is_piecewise_constant=not partial, identity=_IDENTITIES[step]))


def _product_of_others(product: Node, array: Node, axis: int | None) -> Node:
    is_zero = equal(array, 0)
    zeros, rest = (
        aligned(reduce(name, part, axis), axis) for name, part in (("sum", is_zero), ("prod", array + is_zero))
    )
    return where(is_zero, rest * equal(zeros, 1), product / array)


def _share_of_extreme(extreme: Node, array: Node, axis: int | None) -> Node:
    ties = equal(array, extreme)
    return ties / aligned(reduce("sum", ties, axis), axis)


_reduction("sum", lambda v: v.sum(axis=0), "add", lambda y, v, axis: 1)
_reduction("prod", lambda v: v.prod(axis=0), "multiply", _product_of_others)
_reduction("max", lambda v: v.max(axis=0), "maximum", _share_of_extreme)
_reduction("min", lambda v: v.min(axis=0), "minimum", _share_of_extreme)
_reduction("logsumexp", log_sum_exp, "logaddexp", lambda y, v, axis: np.exp(v - y))
_reduction("any", lambda v: v.any(axis=0).astype(float), "logical_or", None)
_reduction("all", lambda v: v.all(axis=0).astype(float), "logical_and", None)


def _accumulated(step: Any, vector: Array) -> Array:
    if vector.shape[-1] < _FEW_SAMPLES:
        return step.accumulate(vector, axis=0)
    result = vector.copy()  # row by row is several times faster than NumPy's strided loop
    for row in range(1, len(result)):
        step(result[row - 1], result[row], out=result[row])
    return result


def _scan_back(step: Op, cotangent: Node, node: Node) -> list[Node]:
    """Entry i is step(entry i − 1, input i), so the cotangents obey a recurrence from the last entry to the first."""
    (vector,) = node.inputs
    if step.name == "add" or vector.size == 1:
        return [reversed_vector(along("cumsum", reversed_vector(cotangent)))]
    assert step.derivative
    graph = node.graph
    counter = graph.step(vector.size - 1)
    at = vector.size - 1 - counter
    from_later = graph.state(counter, counter)
    joined = graph.record(step, [gather(node, at - 1), gather(vector, at)], ())
    to_earlier, own = step.derivative(gather(cotangent, at) + from_later, joined)
    assert to_earlier is not None and own is not None
    rest, others = loops.loop(counter, [from_later], [graph.constant(0)], [to_earlier], [own])
    return [concatenate([select(cotangent, 0) + rest, reversed_vector(others)])]


for _name, _step in {"cumsum": "add", "cumprod": "multiply", "cummax": "maximum", "cummin": "minimum"}.items():
    _evaluate = functools.partial(_accumulated, OPS[_step].evaluate)
    _derivative = functools.partial(_scan_back, OPS[_step])
    define(Op(_name, "scan", _evaluate, _derivative, OPS[_step].code, identity=_IDENTITIES[_step]))


def _unsorted(values: Array, vector: Array) -> Array:
    values, vector = np.broadcast_arrays(values, vector)
    return np.take_along_axis(values, vector.argsort(axis=0).argsort(axis=0), axis=0)


_UNSORT = Op("unsort", "array", _unsorted)
define(
    Op(
        "sort",
        "array",
        lambda vector: np.sort(vector, axis=0),
        lambda g, node: [node.graph.record(_UNSORT, [g, *node.inputs], node.shape)],
        price=0.1,
    )
)
