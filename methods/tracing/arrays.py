"""The rules for functions that build, rearrange, reduce and multiply arrays."""

import functools
import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import special

from integray.methods.formula.calls import REDUCTIONS, call
from integray.methods.graph.matrices import matrix_product
from integray.methods.graph.reductions import along
from integray.methods.tracing.stand_in import RULES, Rule, StandIn, holds_stand_ins
from integray.methods.tracing.tape import Tape

SINGLE_PRECISION = "computes in single precision"
_OF_ONE = "reshape ravel transpose swapaxes moveaxis squeeze expand_dims atleast_1d atleast_2d broadcast_to flip fliplr"
_OF_ONE += " flipud roll tile repeat take diagonal diag tril triu copy delete split array_split hsplit vsplit"
_OF_SEVERAL = "stack concatenate hstack vstack dstack column_stack"
_CONVERSIONS: dict[str, Any] = {"f": np.real, "i": np.trunc, "b": lambda x: x != 0, "c": lambda x: x + 0j}
_METRICS = {"euclidean": 2, "sqeuclidean": 2, "cityblock": 1, "chebyshev": np.inf}
_UFUNCS = {np.add: "sum", np.multiply: "prod", np.maximum: "max", np.minimum: "min"}


def _array(
    tape: Tape, value: Any, dtype: Any = None, *, copy: bool | None = True, ndmin: int = 0, order: Any = None
) -> Any:
    array = StandIn.of(tape, value)
    array = array.like(np.array(array.ids, copy=copy, ndmin=ndmin))
    dtype = array.dtype if dtype is None else np.dtype(getattr(dtype, "__wrapped__", dtype))
    if dtype.kind in "fc" and dtype not in (float, complex):
        tape.refuse(
            SINGLE_PRECISION if dtype.itemsize < 8 or dtype == np.complex64 else "computes in extended precision"
        )
    if dtype == array.dtype:
        return array
    array = StandIn(tape, array.ids.copy())
    converted = _CONVERSIONS.get(dtype.kind)
    return converted(array) if converted else tape.refuse(f"converts its values to {dtype}")


def _full(tape: Tape, shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    """Even with no variable in it this is a stand-in, since one may be assigned to it."""
    if not holds_stand_ins(fill_value) and (plain := np.full(shape, fill_value, dtype)).dtype != float:
        return plain
    return _array(tape, StandIn(tape, np.full(shape, StandIn.of(tape, fill_value * 1.0).ids)), dtype)


def _full_like(tape: Tape, like: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _full(
        tape, np.shape(like), fill_value, dtype or (like if isinstance(like, StandIn) else np.asarray(like)).dtype
    )


BUILDERS: dict[Any, Rule] = {np.full: _full, np.full_like: _full_like}
"""Their rules apply whatever their arguments."""
for _name, _fill in {"zeros": 0.0, "ones": 1.0, "empty": 0.0}.items():
    BUILDERS[getattr(np, _name)] = lambda tape, shape, dtype=None, fill=_fill: _full(tape, shape, fill, dtype)
    BUILDERS[getattr(np, f"{_name}_like")] = lambda tape, like, dtype=None, fill=_fill: _full_like(
        tape, like, fill, dtype
    )


def _rearranged(function: Any, tape: Tape, array: Any, *arguments: Any, **keywords: Any) -> Any:
    array = StandIn.of(tape, array)
    ids = function(array.ids, *arguments, **keywords)
    return list(map(array.like, ids)) if isinstance(ids, list) else array.like(ids)


def _joined(function: Any, tape: Tape, arrays: Any, *arguments: Any, **keywords: Any) -> StandIn:
    parts = [StandIn.of(tape, own) for own in arrays]
    return StandIn(
        tape, function([own.ids for own in parts], *arguments, **keywords), all(own.is_truth for own in parts)
    )


def _reduced(name: str, tape: Tape, array: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> StandIn:
    ids = (StandIn.of(tape, array) if dtype is None else _array(tape, array, dtype)).ids
    axes = normalize_axis_tuple(range(ids.ndim) if axis is None else axis, ids.ndim)
    shape = tuple(1 if own in axes else size for own, size in enumerate(ids.shape) if keepdims or own not in axes)
    rows = np.moveaxis(ids, axes, range(-len(axes), 0)).reshape(math.prod(shape), -1)
    if rows.shape[1] == 1 and name in ("sum", "prod", "min", "max", "mean", "logsumexp"):
        return StandIn(tape, rows.reshape(shape).copy())
    if len(rows) == 1:
        node = REDUCTIONS[name](tape.node(ids.squeeze() if 0 < ids.squeeze().ndim <= 2 else rows[0]), None)
    elif (np.diff(rows.T.ravel()) == 1).all():
        node = REDUCTIONS[name](tape.node(rows.T), 0)
    else:
        node = REDUCTIONS[name](tape.node(rows), 1)
    return StandIn.of_node(tape, node, shape, name in ("any", "all"))


def _variance(tape: Tape, array: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    variance = _reduced("var", tape, array, axis, keepdims=keepdims)
    count = StandIn.of(tape, array).size // variance.size
    return variance * (count / (count - ddof)) if ddof else variance


def _norm(tape: Tape, array: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    array = StandIn.of(tape, array)
    if ord is not None and (array.ndim if axis is None else np.size(axis)) != 1:
        tape.refuse("takes a norm of a matrix")
    if ord in (None, 2):
        return _reduced("norm", tape, array, axis, keepdims=keepdims)
    if ord == np.inf:
        return np.max(abs(array), axis, keepdims=keepdims)
    return np.sum(abs(array) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _along(name: str, tape: Tape, array: Any, axis: int | None = None) -> StandIn:
    ids = StandIn.of(tape, array).ids
    ids, axis = (ids.ravel(), 0) if axis is None else (ids, axis)
    return StandIn(tape, np.apply_along_axis(lambda row: tape.ids_of(along(name, tape.node(row))), axis, ids))


def _differences(tape: Tape, array: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Any:
    array = _rearranged(np.moveaxis, tape, array, axis, 0)
    ends = [
        [] if end is None else [np.moveaxis(end, axis, 0) if np.ndim(end) else _full(tape, array[:1].shape, 1.0 * end)]
        for end in (prepend, append)
    ]
    array = np.concatenate([*ends[0], array, *ends[1]])
    for _ in range(n):
        array = array[1:] - array[:-1]
    return np.moveaxis(array, 0, axis)


def _trapezoid(tape: Tape, y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    y = _rearranged(np.moveaxis, tape, y, axis, -1)
    widths = dx if x is None else np.diff(x if np.ndim(x) == 1 else np.moveaxis(x, axis, -1))
    return np.sum(widths * (y[..., 1:] + y[..., :-1]) / 2, -1)


def _matmul(tape: Tape, left: Any, right: Any) -> Any:
    left, right = StandIn.of(tape, left), StandIn.of(tape, right)
    if right.ndim > 2:
        return _einsum(tape, "...ij,...jk->...ik" if left.ndim > 1 else "j,...jk->...k", left, right)
    rows, columns = left.ids.reshape(-1, left.shape[-1]), right.ids.reshape(len(right), -1)
    product = matrix_product(
        tape.node(rows if len(rows) > 1 else rows[0]), tape.node(columns if columns.shape[1] > 1 else columns[:, 0])
    )
    return StandIn.of_node(tape, product, left.shape[:-1] + right.shape[1:])


def _dot(tape: Tape, left: Any, right: Any) -> Any:
    left, right = StandIn.of(tape, left), StandIn.of(tape, right)
    if right.ndim > 2:
        tape.refuse("takes a dot product of stacked matrices")
    return left @ right if left.ndim and right.ndim else left * right


def _einsum(tape: Tape, subscripts: str, *operands: Any, optimize: Any = None) -> Any:
    """Lay every operand along all the axes, multiply, and sum."""
    given, is_explicit, wanted = subscripts.replace(" ", "").partition("->")
    arrays = [StandIn.of(tape, own) for own in operands]
    spare = [own.ndim - len(term.replace("...", "")) for own, term in zip(arrays, given.split(","), strict=True)]
    dots = "0123456789"[: max(spare)]
    terms = [
        term.replace("...", dots[len(dots) - count :]) for term, count in zip(given.split(","), spare, strict=True)
    ]
    uses = Counter("".join(terms))
    once = "".join(sorted(label for label, count in uses.items() if count == 1 and label not in dots))
    kept = wanted.replace("...", dots) if is_explicit else dots + once
    labels = [*kept, *(label for label in uses if label not in kept)]
    product = None
    for array, term in zip(arrays, terms, strict=True):
        ids = np.einsum(array.ids, [labels.index(own) for own in term], sorted({labels.index(own) for own in term}))
        laid = StandIn(tape, np.expand_dims(ids, [at for at, own in enumerate(labels) if own not in term]))
        product = laid if product is None else product * laid
    return _reduced("sum", tape, product, tuple(range(len(kept), len(labels))))


def _determinant(tape: Tape, matrix: Any) -> StandIn:
    ids = StandIn.of(tape, matrix).ids
    return StandIn.of_node(tape, call("det", [tape.node(ids.reshape(ids.shape[-2:]))], {}), ids.shape[:-2])


def _cross(tape: Tape, left: Any, right: Any) -> Any:
    left, right = StandIn.of(tape, left), StandIn.of(tape, right)
    return left[..., [1, 2, 0]] * right[..., [2, 0, 1]] - left[..., [2, 0, 1]] * right[..., [1, 2, 0]]


def _average(tape: Tape, array: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _reduced("mean", tape, array, axis)
    array, weights = StandIn.of(tape, array), StandIn.of(tape, weights)
    if weights.shape != array.shape:
        array, axis = np.moveaxis(array, axis, -1), -1
    return np.sum(array * weights, axis) / np.sum(weights, axis)


def _on_each_row(tape: Tape, function: Any, axis: int, array: Any, *arguments: Any, **keywords: Any) -> StandIn:
    array = StandIn.of(tape, array)
    ids = np.apply_along_axis(
        lambda row: StandIn.of(tape, function(array.like(row), *arguments, **keywords)).ids, axis, array.ids
    )
    return StandIn(tape, ids)


def _tensordot(tape: Tape, left: Any, right: Any, axes: Any = 2) -> Any:
    own, other = (range(-axes, 0), range(axes)) if isinstance(axes, int) else map(np.atleast_1d, axes)
    left = _rearranged(np.moveaxis, tape, left, list(own), range(-len(own), 0))
    right = _rearranged(np.moveaxis, tape, right, list(other), range(len(other)))
    size = math.prod(right.shape[: len(own)])
    return (left.reshape(-1, size) @ right.reshape(size, -1)).reshape(
        left.shape[: left.ndim - len(own)] + right.shape[len(own) :]
    )


def distances(left: Any, right: Any, metric: str = "euclidean") -> Any:
    """Do as `scipy.spatial.distance.cdist` does."""
    tape = (left if isinstance(left, StandIn) else right).tape
    offsets = StandIn.of(tape, left)[:, None] - StandIn.of(tape, right)
    if metric not in _METRICS:
        tape.refuse(f"calls cdist with the metric {metric}, which has no rule")
    return np.square(offsets).sum(-1) if metric == "sqeuclidean" else _norm(tape, offsets, _METRICS[metric], -1)


def _log_sum_exp(tape: Tape, a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> StandIn:
    return _reduced(
        "logsumexp",
        tape,
        a if b is None else StandIn.of(tape, a) + np.log(StandIn.of(tape, b)),
        axis,
        keepdims=keepdims,
    )


def _spaced(tape: Tape, start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    return start + np.multiply.outer(np.linspace(0, 1, num, endpoint), stop - start)


def _softmax(tape: Tape, x: Any, axis: Any = None) -> Any:
    return np.exp(StandIn.of(tape, x) - _reduced("logsumexp", tape, x, axis, keepdims=True))


RULES |= BUILDERS
RULES |= {getattr(np, name): functools.partial(_rearranged, getattr(np, name)) for name in _OF_ONE.split()}
RULES |= {getattr(np, name): functools.partial(_joined, getattr(np, name)) for name in _OF_SEVERAL.split()}
RULES |= {getattr(np, name): functools.partial(_reduced, name) for name in ("mean", "any", "all", *_UFUNCS.values())}
for _ufunc, _name in _UFUNCS.items():
    RULES[_ufunc.reduce] = lambda tape, array, axis=0, name=_name: _reduced(name, tape, array, axis)
    RULES[_ufunc.accumulate] = lambda tape, array, axis=0, name=_name: _along(f"cum{name}", tape, array, axis)
for _ufunc in (np.add, np.subtract, np.multiply):
    RULES[_ufunc.outer] = lambda tape, a, b, ufunc=_ufunc: ufunc(StandIn.of(tape, a)[(..., *[None] * np.ndim(b))], b)
RULES |= {
    np.array: _array,
    **dict.fromkeys([np.asarray, np.asanyarray, np.ascontiguousarray], functools.partial(_array, copy=None)),
    **{kind: functools.partial(_array, dtype=kind) for kind in (np.float64, np.float32)},
    np.shape: lambda tape, array: StandIn.of(tape, array).shape,
    np.ndim: lambda tape, array: StandIn.of(tape, array).ndim,
    np.size: lambda tape, array, axis=None: np.size(StandIn.of(tape, array).ids, axis),
    np.isscalar: lambda tape, array: isinstance(array, StandIn) and not array.ndim,
    np.append: lambda tape, a, b, axis=None: _joined(np.concatenate, tape, [a, b], axis),
    np.broadcast_arrays: lambda tape, *arrays: [
        StandIn(tape, ids) for ids in np.broadcast_arrays(*(StandIn.of(tape, own).ids for own in arrays))
    ],
    np.amax: functools.partial(_reduced, "max"),
    np.amin: functools.partial(_reduced, "min"),
    np.average: _average,
    np.apply_along_axis: _on_each_row,
    np.var: _variance,
    np.std: lambda *arguments, **keywords: np.sqrt(_variance(*arguments, **keywords)),
    np.linalg.norm: _norm,
    np.logaddexp.reduce: lambda tape, array, axis=0: _reduced("logsumexp", tape, array, axis),
    special.logsumexp: _log_sum_exp,
    special.log_softmax: lambda tape, x, axis=None: StandIn.of(tape, x) - _log_sum_exp(tape, x, axis, keepdims=True),
    np.count_nonzero: lambda tape, array, axis=None: np.sum(StandIn.of(tape, array) != 0, axis),
    np.ptp: lambda tape, array, axis=None: _reduced("max", tape, array, axis) - _reduced("min", tape, array, axis),
    np.fromiter: lambda tape, values, dtype, count=-1: _array(tape, values, dtype),
    np.linspace: _spaced,
    np.linalg.multi_dot: lambda tape, arrays: functools.reduce(functools.partial(_dot, tape), arrays),
    special.softmax: _softmax,
    np.cumsum: functools.partial(_along, "cumsum"),
    np.cumprod: functools.partial(_along, "cumprod"),
    np.sort: lambda tape, array, axis=-1: _along("sort", tape, array, axis),
    np.diff: _differences,
    np.trapezoid: _trapezoid,
    np.trace: lambda tape, matrix: np.sum(np.diagonal(StandIn.of(tape, matrix)), -1),
    np.matmul: _matmul,
    np.dot: _dot,
    np.tensordot: _tensordot,
    np.inner: lambda tape, a, b: _dot(tape, a, StandIn.of(tape, b).T),
    np.vdot: lambda tape, a, b: np.conj(StandIn.of(tape, a).ravel()) @ StandIn.of(tape, b).ravel(),
    np.vecdot: lambda tape, a, b, axis=-1: np.sum(np.conj(StandIn.of(tape, a)) * b, axis),
    np.linalg.vector_norm: lambda tape, x, axis=None, keepdims=False, ord=None: _norm(tape, x, ord, axis, keepdims),
    np.asarray_chkfinite: functools.partial(_array, copy=None),
    np.outer: lambda tape, a, b: StandIn.of(tape, a).reshape(-1, 1) * StandIn.of(tape, b).reshape(-1),
    np.einsum: _einsum,
    np.cross: _cross,
    np.linalg.det: _determinant,
}
