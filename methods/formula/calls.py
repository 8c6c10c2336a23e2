"""Calls of named functions: their arguments, and the functions that reduce, build or rearrange arrays."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from integray.methods.formula import functions, log_densities
from integray.methods.formula.functions import Signature
from integray.methods.formula.indexing import whole_number
from integray.methods.graph import GraphError, Node, apply, describe, matrices
from integray.methods.graph.elementwise import maximum, minimum
from integray.methods.graph.layout import concatenate, gather, reshape, select
from integray.methods.graph.reductions import aligned, along, reduce


def stack(parts: Sequence[Node]) -> Node:
    if not parts or len({part.shape for part in parts}) > 1 or len(parts[0].shape) > 1:
        raise GraphError("a list holds numbers, or vectors of one size, and is not empty.")
    return reshape(concatenate(parts), len(parts), *parts[0].shape)


def _squared_size(array: Node) -> Node:
    if array.is_complex:
        return np.square(apply("real", array)) + np.square(apply("imag", array))
    return np.square(array)


def _mean(array: Node, axis: int | None) -> Node:
    return reduce("sum", array, axis) / (array.size if axis is None else array.shape[axis])


def _variance(array: Node, axis: int | None) -> Node:
    return _mean(_squared_size(array - aligned(_mean(array, axis), axis)), axis)


REDUCTIONS: dict[str, Callable[[Node, int | None], Node]] = {
    **{name: functools.partial(reduce, name) for name in ("sum", "prod", "min", "max", "any", "all", "logsumexp")},
    "mean": _mean,
    "var": _variance,
    "std": lambda array, axis: np.sqrt(_variance(array, axis)),
    "norm": lambda array, axis: np.sqrt(reduce("sum", _squared_size(array), axis)),
}


def _vector(array: Node, fewest: int = 1) -> Node:
    if len(array.shape) != 1 or array.size < fewest:
        raise GraphError(f'this needs a vector, not {describe(array.shape)}. Give the variable a "size".')
    return array


def _along(name: str, array: Node) -> Node:
    return along(name, _vector(array))


def _differences(array: Node) -> Node:
    size = _vector(array, fewest=2).size
    return select(array, range(1, size)) - select(array, range(size - 1))


def _arange(*ends: Node) -> Node:
    graph = ends[0].graph
    numbers = [whole_number(end, "each argument of arange") for end in ends]
    if numbers[2:] == [0] or not (size := len(range(*numbers))):
        raise GraphError("this range is empty. arange(n) runs from 0 to n - 1, and arange(a, b) from a to b - 1.")
    graph.check_size(size)
    graph.spend(size / 20)
    return graph.constant(np.arange(*numbers, dtype=float))


def _roll(array: Node, shift: Node) -> Node:
    places = whole_number(shift, "the shift")
    array.graph.spend(array.size / 20)
    return gather(array, array.graph.constant(np.roll(np.arange(_vector(array).size), places)))


def _append(*parts: Node) -> Node:
    if any(len(part.shape) > 1 for part in parts):
        raise GraphError("append joins numbers and vectors, not matrices.")
    parts[0].graph.spend(20)
    return concatenate(parts)


def _outer(left: Node, right: Node) -> Node:
    if len(left.shape) != 1 or len(right.shape) != 1:
        raise GraphError("outer takes two vectors.")
    return matrices.outer(left, right)


def _cross(left: Node, right: Node) -> Node:
    if not left.shape == right.shape == (3,):
        raise GraphError("cross takes two vectors of 3.")
    following, preceding = left.graph.constant([1, 2, 0]), left.graph.constant([2, 0, 1])
    return gather(left, following) * gather(right, preceding) - gather(left, preceding) * gather(right, following)


def _check_square(matrix: Node) -> None:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise GraphError(f"this needs a square matrix, not {describe(matrix.shape)}.")
    matrix.graph.spend(40 + matrix.shape[0] ** 3 * (1 + 3 * matrix.is_complex) / 4000)


def _det(matrix: Node) -> Node:
    _check_square(matrix)
    return matrix.graph.record(matrices.DET, [matrix], (), matrix.is_complex)


def _inv(matrix: Node) -> Node:
    _check_square(matrix)
    if matrix.constant is None:
        raise GraphError("inv takes a matrix that does not depend on the variables.")
    try:
        return matrix.graph.record(matrices.INV, [matrix], matrix.shape, matrix.is_complex)
    except np.linalg.LinAlgError:
        raise GraphError("this matrix is singular. Check its entries.") from None


ALONG_VECTOR = ("cumsum", "cumprod", "cummax", "cummin", "sort")
_SIGNATURES: dict[str, Signature] = {
    **functions.ELEMENTWISE,
    **log_densities.UNIVARIATE,
    **{name: (record, 1, 1) for name, record in REDUCTIONS.items()},
    **{name: (functools.partial(_along, name), 1, 1) for name in ALONG_VECTOR},
    "dot": (matrices.matrix_product, 2, 2),
    "diff": (_differences, 1, 1),
    "len": (lambda array: array.graph.constant(math.prod(array.shape[:1])), 1, 1),
    "array": (lambda array: array, 1, 1),
    "arange": (_arange, 1, 3),
    "roll": (_roll, 2, 2),
    "append": (_append, 2, 2),
    "outer": (_outer, 2, 2),
    "cross": (_cross, 2, 2),
    "det": (_det, 1, 1),
    "inv": (_inv, 1, 1),
    "multivariate_normal_logpdf": (log_densities.multivariate_normal, 3, 3),
}
FUNCTION_NAMES = _SIGNATURES.keys()

_PAIRWISE = {"min": minimum, "max": maximum}
_UNORDERED = "min max minimum maximum clip sort cummax cummin logsumexp beta_pdf multivariate_normal_logpdf"
_REAL_ONLY = {*_UNORDERED.split(), *log_densities.UNIVARIATE}  # NumPy would order complex numbers by their real parts


def call(name: str, arguments: Sequence[Node], keywords: Mapping[str | None, Node]) -> Node:
    """Record a call of one of `FUNCTION_NAMES`."""
    if name in _REAL_ONLY and any(argument.is_complex for argument in arguments):
        raise GraphError(f"{name} takes real numbers only. Use real(), imag() or abs() first.")
    if keywords and not (name in REDUCTIONS and list(keywords) == ["axis"] and len(arguments) == 1):
        raise GraphError(f"{name} takes its arguments by position. Remove the keywords.")
    if name in _PAIRWISE and len(arguments) > 1:
        return functools.reduce(_PAIRWISE[name], arguments)
    _check_argument_count(name, len(arguments))
    if name in REDUCTIONS:
        return REDUCTIONS[name](arguments[0], _axis(arguments[0], keywords.get("axis")))
    return _SIGNATURES[name][0](*arguments)


def _check_argument_count(name: str, count: int) -> None:
    _, fewest, most = _SIGNATURES[name]
    if fewest <= count <= most:
        return
    wanted = str(most)
    if fewest < most:
        wanted = f"{fewest} to {most}"
    message = f"{name} takes {wanted} argument{'s' * (most > 1)}, not {count}."
    if name in REDUCTIONS:
        message += f" For several values write {name}([a, b])."
    raise GraphError(message)


def _axis(array: Node, given: Node | None) -> int | None:
    """Return the axis of a matrix to reduce, or None for all entries."""
    if given is None:
        return None
    axis = whole_number(given, "the axis")
    axes = len(array.shape)
    if not -axes <= axis < axes:
        raise GraphError(f"{describe(array.shape)} has no axis {axis}. A formula sees one sample: remove the keyword.")
    if axes < 2:
        return None
    return axis % 2
