"""What a back end must be able to write: a kernel's code for one point, of which it runs many side by side.

The code holds only operations' names, sizes and offsets. Numbers travel in a table, and no text of a user's in either.
"""

import contextlib
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from integray.methods.numerics.arrays import Array, Floats

Type = Literal["float", "int", "bool"]
"""An `int` has 64 bits, no sign, and wraps round."""
TABLE, RESULTS = "table", "results"
_MOST_ARGUMENTS = 256
_MOST_INSTRUCTIONS = 200_000
_MOST_SCRATCH = 2**18


class NotCompilable(Exception):
    """Its text says what the back end lacks."""


def _operator(name: str, is_reflected: bool = False) -> Callable[["Value", Any], "Value"]:
    if is_reflected:
        return lambda right, left: right.writer.arithmetic(name, left, right)
    return lambda left, right: left.writer.arithmetic(name, left, right)


def _comparison(name: str) -> Callable[["Value", Any], "Value"]:
    return lambda left, right: left.writer.compare(name, left, right)


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    """Its operators write instructions."""

    writer: "Writer"
    text: str
    type: Type
    varies: bool = False
    """Whether it may differ from point to point."""

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __floordiv__, __mod__ = _operator("div"), _operator("rem")
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("shr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("lt", "le", "gt", "ge"))
    __array_ufunc__ = None  # so that NumPy's scalars leave the arithmetic to it

    def __neg__(self) -> "Value":
        return self.writer.operate("neg", "float", self.writer.number(self))

    def __abs__(self) -> "Value":
        return self.writer.call("fabs", self)

    def __invert__(self) -> "Value":
        return self ^ self.writer.literal(True, "bool")

    def __bool__(self) -> bool:
        raise TypeError("a value is known only when the kernel runs")


Index = Value | int


class Scratch(Protocol):
    """Numbers that each point has to itself. An index is the same for all points."""

    def __getitem__(self, index: Index) -> Value: ...

    def __setitem__(self, index: Index, value: Value | float) -> None: ...


class Writer(ABC):
    """A kernel takes a count of points, a `stride` and an `origin` in its rows, scratch memory, and arrays."""

    stride: Value
    origin: Value
    point: Value
    """From 0 to the count."""
    first: Value
    """The lowest of the points that run in step with this one. Those lie within one aligned run of 32."""

    def __init__(self) -> None:
        self.arguments: dict[Hashable, Type] = {}
        self.scratch_size = 0
        self._places: dict[Hashable, int] = {}
        self._tables: list[Array] = []
        self._offsets: dict[Hashable, int] = {}
        self._table_size = 0
        self._serial = itertools.count()

    def begin(self) -> None:
        self._doubts = self.variable(0.0)

    def table(self) -> Floats:
        return np.concatenate([np.zeros(0), *self._tables])

    def in_table(self, key: Hashable, numbers: Array) -> int:
        """Return the offset of some numbers in the argument `TABLE`."""
        if key not in self._offsets:
            self._offsets[key] = self._table_size
            self._tables.append(numbers.ravel())
            self._table_size += numbers.size
        return self._offsets[key]

    def argument(self, key: Hashable, type: Type) -> int:
        """Return the place of an array among the kernel's arguments."""
        self.arguments.setdefault(key, type)
        if len(self.arguments) > _MOST_ARGUMENTS:
            raise NotCompilable("so many separate variables")
        return self._places.setdefault(key, len(self._places))

    def doubt(self, condition: Value) -> None:
        """Leave the points where this holds to the reference. Their first result is then NaN."""
        self._doubts[0] = self.where(condition, np.nan, self._doubts[0])

    def with_doubts(self, result: Value) -> Value:
        doubts = self._doubts[0]
        return self.where(self.is_nan(doubts), doubts, result)

    def variable(self, start: Value | float) -> Scratch:
        cell = self.scratch(1)
        cell[0] = start
        return cell

    def value(self, given: Any, type: Type = "float") -> Value:
        return given if isinstance(given, Value) else self.literal(given, type)

    def number(self, given: Any) -> Value:
        value = self.value(given)
        if value.type == "bool":
            return self.where(value, 1.0, 0.0)
        return self.operate("to_float", "float", value) if value.type == "int" else value

    def truth(self, given: Any) -> Value:
        value = self.value(given)
        return value if value.type == "bool" else self.unequal(value, 0.0)

    def whole(self, value: Value) -> Value:
        """Convert a whole number from 0 to 2^31."""
        return self.operate("to_int", "int", value)

    def bits(self, value: Value) -> Value:
        return self.operate("bits", "int", value)

    def from_bits(self, value: Value) -> Value:
        return self.operate("from_bits", "float", value)

    def fma(self, *operands: Any) -> Value:
        return self.operate("fma", "float", *map(self.number, operands))

    def arithmetic(self, name: str, left: Any, right: Any) -> Value:
        operands = [part for part in (left, right) if isinstance(part, Value)]
        if name in ("and", "or", "xor", "shl", "shr") or all(map(_is_whole, (left, right))):
            type = operands[0].type
            return self.operate(name, type, self.value(left, type), self.value(right, type))
        return self.operate(name, "float", self.number(left), self.number(right))

    def compare(self, name: str, left: Any, right: Any) -> Value:
        return self.operate(name, "bool", self.number(left), self.number(right))

    def equal(self, left: Any, right: Any) -> Value:
        return self.compare("eq", left, right)

    def unequal(self, left: Any, right: Any) -> Value:
        return self.compare("ne", left, right)

    def is_nan(self, value: Value) -> Value:
        return self.unequal(value, value)

    def where(self, condition: Any, if_true: Any, if_false: Any) -> Value:
        return self.operate("select", "float", self.truth(condition), self.number(if_true), self.number(if_false))

    def run(self, code: str | Callable[..., Value], *operands: Any) -> Value:
        """Write an operation's `code`."""
        return self.call(code, *operands) if isinstance(code, str) else code(self, *operands)

    def load_pair(self, key: Hashable, index: Value) -> tuple[Value, Value]:
        """Read two neighbouring numbers, at an index that varies."""
        return self.load(key, index), self.load(key, index + 1)

    def _name(self) -> str:
        if (serial := next(self._serial)) > _MOST_INSTRUCTIONS:
            raise NotCompilable("so long a formula")
        return f"v{serial}"

    def _reserve(self, size: int) -> int:
        self.scratch_size += size
        if self.scratch_size > _MOST_SCRATCH:
            raise NotCompilable("such large intermediate arrays")
        return self.scratch_size - size

    @abstractmethod
    def literal(self, number: Any, type: Type) -> Value: ...

    @abstractmethod
    def operate(self, name: str, type: Type, *operands: Value) -> Value:
        """Write one instruction, whose result has this type."""

    @abstractmethod
    def call(self, name: str, *operands: Any) -> Value:
        """Apply a function of real numbers, named as in C or in `scipy.special`."""

    @abstractmethod
    def load(self, key: Hashable, index: Index, type: Type = "float") -> Value:
        """Read an argument, at an index that may vary."""

    @abstractmethod
    def load_along(self, key: Hashable, offset: Index, type: Type = "float") -> Value:
        """Read an argument at `offset + point`."""

    @abstractmethod
    def store_along(self, key: Hashable, offset: Index, value: Value) -> None: ...

    @abstractmethod
    def common(self, value: Value) -> Value:
        """Take a value that is known to be the same for all points."""

    @abstractmethod
    def scratch(self, size: int) -> Scratch: ...

    @abstractmethod
    @contextlib.contextmanager
    def loop(self, count: int) -> Iterator[Value]:
        """Repeat what is written within, at least once, with a counter from 0."""

    @abstractmethod
    def text(self) -> str:
        """End the kernel, and return its code."""


def _is_whole(operand: Any) -> bool:
    return operand.type == "int" if isinstance(operand, Value) else isinstance(operand, int)
