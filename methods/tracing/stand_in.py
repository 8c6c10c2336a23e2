"""What a function is given in place of a number or an array. It never turns into either, or into text."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np

from integray.methods.graph import Node
from integray.methods.graph.layout import broadcast
from integray.methods.numerics.arrays import Array, Ints
from integray.methods.tracing.tape import Tape

Rule = Callable[..., Any]
"""Does a library function's work on stand-ins. It takes the tape, and then that function's arguments."""
RULES: dict[Any, Rule] = {}
_METHODS = "sum prod mean var std min max any all cumsum cumprod clip dot round conj conjugate"
_METHODS += " ravel squeeze swapaxes repeat take diagonal trace"


class StandIn(np.lib.mixins.NDArrayOperatorsMixin):
    __pandas_priority__ = 5000
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, tape: Tape, ids: Any, is_truth: bool = False) -> None:
        self.tape = tape
        self.ids: Ints = np.asarray(ids)
        self.is_truth = is_truth

    @classmethod
    def of_node(cls, tape: Tape, node: Node, shape: tuple[int, ...], is_truth: bool = False) -> "StandIn":
        return cls(tape, tape.ids_of(node).reshape(shape), is_truth)

    @classmethod
    def of(cls, tape: Tape, value: Any) -> "StandIn":
        """Do as `numpy.asarray` does."""
        if isinstance(value, StandIn):
            return value
        if holds_stand_ins(value):
            parts = [cls.of(tape, part) for part in value]
            return cls(tape, np.array([part.ids for part in parts]), all(part.is_truth for part in parts))
        return cls.of_node(tape, tape.constant(value), np.shape(value), np.asarray(value).dtype == bool)

    def like(self, ids: Any) -> "StandIn":
        return StandIn(self.tape, ids, self.is_truth)

    def fixed_value(self) -> Array | None:
        """Return its numbers if they depend on no variable, as those of `numpy.zeros` do not."""
        values = self.tape.node(self.ids.ravel()).constant
        return None if values is None else values.reshape(self.shape).astype(bool if self.is_truth else values.dtype)

    shape = property(lambda self: self.ids.shape)
    ndim = property(lambda self: self.ids.ndim)
    size = property(lambda self: self.ids.size)
    T = property(lambda self: self.like(self.ids.T))
    real = property(lambda self: np.real(self))
    imag = property(lambda self: np.imag(self))

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if self.is_truth else complex if self.tape.node(self.ids.ravel()).is_complex else float)

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator["StandIn"]:
        return map(self.like, self.ids)

    def __getitem__(self, key: Any) -> "StandIn":
        return self.like(self.ids[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, StandIn) and key.is_truth and key.shape == self.shape and not np.ndim(value):
            key, value = ..., np.where(key, value, self)
        self.ids[key] = StandIn.of(self.tape, value).ids

    def reshape(self, *shape: Any) -> "StandIn":
        return self.like(self.ids.reshape(*shape))

    def transpose(self, *axes: Any) -> "StandIn":
        return self.like(self.ids.transpose(*axes))

    def copy(self) -> "StandIn":
        return self.like(self.ids.copy())

    def flatten(self) -> "StandIn":
        return self.like(self.ids.flatten())

    def item(self, *index: Any) -> "StandIn":
        return self.like(self.ids.item(*index))

    def tolist(self) -> Any:
        return [part.tolist() for part in self] if self.ndim else self

    def astype(self, dtype: Any, copy: bool = True) -> "StandIn":
        return RULES[np.array](self.tape, self, dtype)

    def __round__(self, decimals: int = 0) -> Any:
        return np.round(self, decimals)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS.split():
            return functools.partial(getattr(np, name), self)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        self.tape.refuse(f"uses .{name}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None, **keywords: Any) -> Any:
        result = self._by_rule(ufunc if method == "__call__" else getattr(ufunc, method), operands, keywords)
        (target,) = out or [None]
        if isinstance(target, np.ndarray) and not target.flags.writeable:
            self.tape.refuse("changes an array that outlasts the call")
        if not (isinstance(target, StandIn) and target.ndim):  # a number is never changed in place
            return result
        target.ids[...] = result.ids
        return target

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return self._by_rule(function, arguments, keywords)

    def _by_rule(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if function not in RULES:
            self.tape.refuse(f"calls {function.__name__}, which has no rule")
        return RULES[function](self.tape, *arguments, **keywords)

    def _looked_at(self, reason: str) -> Any:
        values = self.fixed_value()
        return self.tape.refuse(reason) if values is None else values

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self._looked_at("hands its values to code that needs a plain array"), dtype)

    def __bool__(self) -> bool:
        return bool(self._looked_at("branches on a value"))

    def __float__(self) -> float:
        return float(self._looked_at("hands a value to code that needs a plain number"))

    def __index__(self) -> int:
        self.tape.refuse("uses a value as an index or a count")

    def __format__(self, *_: Any) -> NoReturn:
        self.tape.refuse("turns a value into text")

    __str__ = __repr__ = __format__


def holds_stand_ins(value: Any) -> bool:
    return isinstance(value, StandIn) or (isinstance(value, list | tuple) and any(map(holds_stand_ins, value)))


def elementwise(tape: Tape, record: Callable[..., Node], *operands: Any, is_truth: bool = False) -> StandIn:
    """Apply a function of nodes with NumPy's broadcasting. Axes of length 1, such as that of the batch, drop out."""
    if all(isinstance(own, float | int) or (isinstance(own, StandIn) and own.ids.size == 1) for own in operands):
        nodes = [
            tape.number(own.ids.item()) if isinstance(own, StandIn) else tape.graph.constant(own) for own in operands
        ]
        return StandIn.of_node(tape, record(*nodes), (1,) * max(getattr(own, "ndim", 0) for own in operands), is_truth)
    ids = [StandIn.of(tape, own).ids for own in operands]
    shape = np.broadcast_shapes(*(own.shape for own in ids))
    axes = [axis for axis, size in enumerate(shape) if size != 1]
    if len(axes) > 2:
        nodes = [tape.node(np.broadcast_to(own, shape).ravel() if own.size > 1 else own.squeeze()) for own in ids]
        return StandIn.of_node(tape, record(*nodes), shape, is_truth)
    nodes = []
    for own in ids:
        sizes = [((1,) * len(shape) + own.shape)[axis - len(shape)] for axis in axes]
        nodes.append(tape.node(own.squeeze() if sizes[:1] == [1] else own.reshape(sizes)))
    return StandIn.of_node(tape, broadcast(record(*nodes), tuple(shape[axis] for axis in axes)), shape, is_truth)
