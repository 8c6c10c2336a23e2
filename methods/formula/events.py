"""An event as margins: one number a comparison, positive where it holds, to show how near a miss was."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.methods.graph import GraphError, Node, apply
from integray.methods.graph.elementwise import not_equal, replaced
from integray.methods.graph.layout import CONCATENATE, broadcast
from integray.methods.graph.reductions import reduce

_MOST_MARGINS = 1000
_MOST_DEPTH = 200
_MOST_WAYS = 8
_DEEPEST_CHOICE = 4
_LOGIC = {"logical_and": "and", "logical_or": "or", "logical_not": "not"}
_JOINS = {"and": np.minimum, "or": np.maximum}
_REDUCTIONS = {"any": "max", "all": "min"}
_MARGINS: dict[str, Callable[..., Node]] = {
    "greater": lambda a, b: a - b,
    "greater_equal": lambda a, b: a - b,
    "less": lambda a, b: b - a,
    "less_equal": lambda a, b: b - a,
    "equal": lambda a, b: -abs(a - b),
    "not_equal": lambda a, b: abs(a - b),
}


@dataclass(frozen=True)
class EventTree:
    """How margins combine: `and` is their least, `or` their greatest, and a leaf names one row.

    A leaf that is the greatest of a few values, as `min(g, h) < 0` is, has them as its parts. One would mask another.
    """

    operator: str = "leaf"
    parts: tuple["EventTree", ...] = ()
    row: int = 0

    def score(self, margins: Any) -> Any:
        """Return a number that is positive inside the event. Rescale the rows first if their units differ."""
        if self.operator == "leaf":
            return margins[self.row]
        scores = [part.score(margins) for part in self.parts]
        if self.operator == "not":
            return -scores[0]
        return functools.reduce(_JOINS[self.operator], scores)


def is_condition(node: Node) -> bool:
    """Say whether it is a comparison, or logic on other values, or `any` or `all` of a condition's entries."""
    while node.op.name in _REDUCTIONS and not node.shape:
        node = node.inputs[0]
    return node.op.name in _MARGINS or node.op.name in _LOGIC


def as_logic(node: Node) -> tuple[str, Sequence[Node]]:
    """Return the operator and its operands. A run of `and` or of `or` is one, and what is no condition `is` true."""
    if not is_condition(node):
        return "is", [node]
    if node.op.name not in ("logical_and", "logical_or"):
        return _LOGIC.get(node.op.name, node.op.name), node.inputs
    operands = []
    first = node
    while first.op is node.op:
        first, second = first.inputs
        operands.append(second)
    return _LOGIC[node.op.name], [first, *reversed(operands)]


def record_margins(condition: Node, margins: list[Node], settled: Node | None = None, depth: int = 0) -> EventTree:
    """Append the condition's margins, and return how they combine.

    `settled` is 1 where earlier comparisons decide the matter, as x > 0 may in `x > 0 and log(x) > 1`.
    """
    if len(margins) >= _MOST_MARGINS or depth > _MOST_DEPTH:
        raise GraphError("the event joins too many comparisons. Use max() or min() over a vector.")
    condition.graph.spend(20)
    operator, operands = as_logic(condition)
    if operator in _LOGIC.values():
        trees = []
        for part in operands:
            trees.append(record_margins(part, margins, settled, depth + 1))
            decides = ~part if operator == "and" else not_equal(part, 0)
            settled = decides if settled is None else settled | decides
        return EventTree(operator, tuple(trees))
    if operator in _REDUCTIONS:
        inner: list[Node] = []
        tree = record_margins(operands[0], inner, None, depth + 1)
        margin = reduce(_REDUCTIONS[operator], broadcast(tree.score(inner), operands[0].shape))
    elif operator == "is":
        margin = not_equal(condition, 0) - 0.5
    else:
        margin = _MARGINS[operator](*operands)
    first = len(margins)
    for own in [margin, *ways_of(margin)]:
        margins.append(own if settled is None else replaced(own, not_equal(own, own) & settled, 0.0))
    return EventTree(parts=tuple(EventTree(row=row) for row in range(first + 1, len(margins))), row=first)


def ways_of(node: Node) -> list[Node]:
    """Return the few values of which a number is the greatest, or none."""
    ways = [] if node.shape else _choices(node, "max")
    return ways if 1 < len(ways) <= _MOST_WAYS else []


def _choices(node: Node, extreme: str, depth: int = _DEEPEST_CHOICE) -> list[Node]:
    """Return the values, listed one by one and not constant, of which a number is the `max` or the `min`."""
    name, opposite = node.op.name, "min" if extreme == "max" else "max"
    if len(listed := _listed(node, extreme)) > 1:
        return listed
    if node.constant is not None or not depth:
        return [node]
    if name == "negative":
        return [-choice for choice in _choices(node.inputs[0], opposite, depth - 1)]
    if name in ("add", "subtract"):
        left = _choices(node.inputs[0], extreme, depth - 1)
        right = _choices(node.inputs[1], extreme if name == "add" else opposite, depth - 1)
        return [apply(name, *pair) for pair in itertools.islice(itertools.product(left, right), _MOST_WAYS + 1)]
    if name in ("multiply", "divide"):
        value, factor = node.inputs[:: -1 if name == "multiply" and node.inputs[1].constant is None else 1]
        if factor.constant is not None and not factor.is_complex:
            choices = _choices(value, extreme if factor.constant > 0 else opposite, depth - 1)
            return [apply(name, choice, factor) for choice in choices]
    return [node]


def _listed(node: Node, extreme: str) -> list[Node]:
    """Return the arguments of nested calls of `max` or `min`, or enough of them to show that they are too many."""
    found: list[Node] = []
    waiting = [node]
    while waiting and len(found) <= _MOST_WAYS:
        if (node := waiting.pop()).constant is not None:
            continue
        if node.op.name == f"{extreme}imum" and not node.shape:
            waiting += node.inputs
        elif node.op.name == extreme and node.inputs[0].op is CONCATENATE:
            waiting += [reduce(extreme, part) if part.shape else part for part in node.inputs[0].inputs]
        else:
            found.append(node)
    return found[::-1]
