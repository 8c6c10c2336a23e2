"""Operations, the nodes that apply them, and the graph that records each distinct node once.

A node stands for one sample's value. Its array has the node's shape plus a sample axis, of length 1 for a constant.
"""

import contextlib
import functools
import itertools
import math
import weakref
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from integray.api_schemas.limits import UNLIMITED, Limits
from integray.methods.graph.work_budget import TOO_MUCH_WORK, WorkBudget

Shape = tuple[int, ...]
Kind = Literal["leaf", "elementwise", "reduction", "scan", "view", "array", "loop", "generator", "source"]
_STEP_PRICE = 6  # in microseconds
_PROBES = {False: 0.5, True: 0.5j}  # arguments that show whether a function gives complex values


class GraphError(ValueError):
    """A node that cannot be recorded. The formula's translator adds where it was written."""


@dataclass(frozen=True, eq=False)
class Op:
    """One row of the table. A missing rule means "unknown": whoever needs it does without the graph."""

    name: str
    kind: Kind
    evaluate: Callable[..., Any]
    """From the inputs' arrays, and then the node's attributes, to the node's array."""
    derivative: Callable[["Node", "Node"], Sequence["Node | None"]] | None = None
    """From a cotangent and the node to each input's cotangent, or None where that is unknown."""
    code: str | Callable[..., Any] | None = None
    """For a kernel: the name of a function in the writer's library, or a function of the writer and the inputs."""
    price: float = 0.025
    """Microseconds a number, at awkward arguments. The least price bounds the memory that constants take."""
    is_piecewise_constant: bool = False
    identity: float | None = None
    """What a reduction or a scan starts from. Its `code` joins the result so far and the next entry."""
    stored: Callable[..., Any] | None = None
    """For one that is not in the table: from its attributes to a dataclass whose `node` method records it again."""

    @classmethod
    def generator(cls, name: str, code: Callable[..., Any]) -> "Op":
        """One that only kernels run. Its code makes the entry at an index, from nothing but the kernel's arguments."""
        return cls(name, "generator", _given, code=code)

    @classmethod
    def source(cls, name: str, code: Callable[..., None]) -> "Op":
        """The same, with code that fills the whole array."""
        return cls(name, "source", _given, code=code)


OPS: dict[str, Op] = {}


def define(op: Op) -> Op:
    OPS[op.name] = op
    return op


def _given() -> None:
    raise AssertionError("a leaf's value is given, not worked out")


CONSTANT, INPUT, STEP, STATE = (Op(name, "leaf", _given) for name in ("constant", "input", "step", "state"))


def _operator(name: str, is_reflected: bool = False) -> Callable[["Node", Any], "Node"]:
    if is_reflected:
        return lambda right, left: apply(name, left, right)
    return lambda left, right: apply(name, left, right)


@dataclass(eq=False, repr=False, slots=True, weakref_slot=True)
class Node:
    """Operators and NumPy's ufuncs record new nodes. `==` stays identity, so compare values with `equal`."""

    graph: "Graph"
    op: Op
    inputs: tuple["Node", ...]
    attributes: tuple[Any, ...]
    shape: Shape
    is_complex: bool = False
    constant: Any = None
    """Its array, if it depends on no variable. It still has its inputs, so parameters can be traced."""
    level: int = 0
    """That of the innermost loop whose step or state it depends on, or 0."""
    serial: int = field(default_factory=itertools.count().__next__)
    """It rises in the order in which nodes are made."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __and__, __or__ = _operator("logical_and"), _operator("logical_or")

    def __neg__(self) -> "Node":
        return apply("negative", self)

    def __abs__(self) -> "Node":
        return apply("absolute", self)

    def __invert__(self) -> "Node":
        return apply("logical_not", self)

    def __bool__(self) -> bool:
        raise TypeError("a node has a value only at a point")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords or ufunc.__name__ not in OPS:
            return NotImplemented
        return apply(ufunc.__name__, *operands)


class Graph:
    """Shared by a job's formulas and variables. Constants are worked out at once, and equal steps are one node."""

    def __init__(self, limits: Limits = UNLIMITED) -> None:
        self.limits = limits
        self._budget: WorkBudget | None = WorkBudget.under(limits)
        self._known: weakref.WeakValueDictionary[Hashable, Node] = weakref.WeakValueDictionary()
        self._levels = itertools.count(1)

    def covers(self, microseconds: float) -> bool:
        """Charge the job's budget for checking, and say whether any is left."""
        return self._budget is None or self._budget.covers(microseconds)

    def spend(self, microseconds: float) -> None:
        if not self.covers(microseconds):
            raise GraphError(TOO_MUCH_WORK)

    @contextlib.contextmanager
    def unlimited(self, budget: WorkBudget | None = None) -> Iterator[None]:
        """Lift the limits for a pass over formulas that have been accepted. It may have a budget of its own."""
        before = self.limits, self._budget
        self.limits, self._budget = UNLIMITED, budget
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            self.limits, self._budget = before

    def check_size(self, size: int) -> None:
        if size > (limit := self.limits.array_size):
            raise GraphError(f"this value holds {size:,} numbers and the limit is {limit:,}. Use smaller arrays.")

    def constant(self, value: Any, name: str | None = None) -> Node:
        """A named constant is a parameter, and is kept apart from any other of the same value."""
        is_complex = isinstance(value, complex)
        array = np.asarray(value, complex if is_complex else float)
        key = name or (is_complex, array.shape, array.tobytes())
        if (node := self._known.get(key)) is None:
            self.spend(_STEP_PRICE)
            node = self._known[key] = Node(self, CONSTANT, (), (), array.shape, is_complex, array[..., None])
        return node

    def input(self, name: str, shape: Shape) -> Node:
        return self._known.setdefault((INPUT, name, shape), Node(self, INPUT, (), (name,), shape))

    def step(self, count: int) -> Node:
        """Open a loop, and return its counter, which runs from 0 to `count` − 1."""
        return Node(self, STEP, (), (count,), (), level=next(self._levels))

    def state(self, step: Node, like: Node) -> Node:
        """Return a value that the loop of this counter carries from one step to the next."""
        return Node(self, STATE, (), (), like.shape, like.is_complex, level=step.level)

    def record(
        self, op: Op, inputs: Sequence[Node], shape: Shape, is_complex: bool = False, attributes: tuple[Any, ...] = ()
    ) -> Node:
        self.spend(_STEP_PRICE)
        key = (op, attributes, *inputs)
        if (node := self._known.get(key)) is not None:
            return node
        node = Node(self, op, tuple(inputs), attributes, shape, is_complex)
        self.check_size(node.size)
        node.level = max([part.level for part in inputs], default=0)
        if op.kind not in ("generator", "source") and all(part.constant is not None for part in inputs):
            node.constant = self._folded(node)
        self._known[key] = node
        return node

    def gives_complex(self, op: Op, inputs: Sequence[Node], probe_shape: Shape, *attributes: Any) -> bool:
        if not any(part.is_complex for part in inputs):
            return False
        self.spend(20 + 5 * len(inputs))
        probes = [np.full(probe_shape, _PROBES[part.is_complex]) for part in inputs]
        try:
            with np.errstate(all="ignore"):
                return bool(np.iscomplexobj(op.evaluate(*probes, *attributes)))
        except TypeError:
            raise GraphError("this takes real numbers only. Use real(), imag() or abs() first.") from None

    def _folded(self, node: Node) -> Any:
        numbers = max([node.size, *(part.size for part in node.inputs)])
        self.spend(_STEP_PRICE + numbers * node.op.price * (1 + 4 * any(part.is_complex for part in node.inputs)))
        if node.op.kind == "loop":
            self.spend(node.attributes[0].price)
        with np.errstate(all="ignore"):
            return node.op.evaluate(*(part.constant for part in node.inputs), *node.attributes)


def describe(shape: Shape) -> str:
    if not shape:
        return "a number"
    if len(shape) == 1:
        return f"a vector of {shape[0]}"
    return f"a {shape[0]}×{shape[1]} matrix"


def apply(op: str | Op, *operands: Any, attributes: tuple[Any, ...] = ()) -> Node:
    """Record an elementwise operation, with NumPy's broadcasting. One operand at least is a node."""
    op = OPS[op] if isinstance(op, str) else op
    graph = next(operand.graph for operand in operands if isinstance(operand, Node))
    inputs = [operand if isinstance(operand, Node) else graph.constant(operand) for operand in operands]
    if not any(part.shape or part.is_complex for part in inputs):  # long formulas are mostly real scalars
        return graph.record(op, inputs, (), attributes=attributes)
    shapes = {part.shape for part in inputs if part.shape} or {()}
    try:
        shape = functools.reduce(np.broadcast_shapes, shapes)
    except ValueError:
        sizes = " and ".join(map(describe, sorted(shapes)[-3:]))
        raise GraphError(f"{sizes} do not match. Give them one size, or use @ for a matrix product.") from None
    return graph.record(op, inputs, shape, graph.gives_complex(op, inputs, (1,), *attributes), attributes)


def walk(results: Iterable[Node], leaves: Container[Node] = (), into_constants: bool = False) -> list[Node]:
    """Return the nodes that the results need, each after its inputs. The order depends on the structure alone."""
    order: list[Node] = []
    seen: set[Node] = set()
    waiting = [(node, False) for node in reversed(list(results))]
    while waiting:  # a long sum is deep, so there is no recursion
        node, is_ready = waiting.pop()
        if is_ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            waiting.append((node, True))
            if node not in leaves and (into_constants or node.constant is None):
                waiting += [(part, False) for part in reversed(node.inputs)]
    return order
