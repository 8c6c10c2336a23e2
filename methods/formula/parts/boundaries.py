"""The surfaces that a formula's comparisons draw: those that bound its support, and those where it changes branch."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from integray.methods.formula.events import as_logic, is_condition
from integray.methods.formula.parts.conditions import choices, sides
from integray.methods.formula.parts.reader import formula_of, origin
from integray.methods.graph import Node
from integray.methods.graph.formula import Formula

MOST_BOUNDS = 1024
_MOST_SWITCHES = 3


@dataclass(frozen=True)
class Bounds:
    """The formula is 0 unless all these margins are positive, or for a union, unless one of them is."""

    margins: Formula
    is_union: bool


def bounds_of(result: Node) -> Bounds | None:
    margins = _of_factors(result)
    is_union = not margins
    if is_union and is_condition(result):
        margins = [-margin for margin in _all_of(result, holds=False)]
    if result.shape or not (formula := formula_of(margins, MOST_BOUNDS)):
        return None
    return Bounds(formula, is_union)


def switches_of(results: Sequence[Node]) -> Formula | None:
    """Return the numbers at whose zeros the formula has a kink or a jump, if it has a few."""
    found: dict[Node, None] = {}
    seen = set()
    waiting = list(results)
    while waiting:
        node = waiting.pop()
        if node not in seen:
            seen.add(node)
            step, parts = origin(node)
            found |= dict.fromkeys(_switches_at(step, parts))
            waiting += parts[:1] if step == "replaced" else parts
    return formula_of([node for node in found if node.constant is None and not node.is_complex], _MOST_SWITCHES)


def _switches_at(step: str, parts: Sequence[Node]) -> list[Node]:
    if step.startswith(("greater", "less")) or step in ("maximum", "minimum"):
        return [parts[0] - parts[1]]
    if step in ("absolute", "sign", "heaviside"):
        return [parts[0]]
    return []


def _all_of(condition: Node, holds: bool) -> list[Node]:
    """Return margins that are all positive just where the condition holds, or fails; none if there are no such."""
    operator, parts = as_logic(condition)
    condition.graph.spend(20)
    if operator == "not":
        return _all_of(parts[0], not holds)
    if operator in (("and", "all") if holds else ("or", "any")):
        groups = [_all_of(part, holds) for part in parts]
        return list(itertools.chain(*groups)) if all(groups) else []
    if not (pair := sides(condition, holds)):
        return []
    larger, smaller = pair
    if len(choices(larger, "max")) > 1 or len(choices(smaller, "min")) > 1:
        return []
    step, bases = origin(smaller)
    if step == "square" and larger.constant is not None and np.all(larger.constant > 0):
        larger, smaller = np.sqrt(larger), abs(bases[0])
    pairs = itertools.product(choices(larger, "min"), choices(smaller, "max"))
    return [above - below for above, below in itertools.islice(pairs, MOST_BOUNDS + 1)]


def _of_factors(node: Node) -> list[Node]:
    """Return the margins of the conditions that multiply a node."""
    step, parts = origin(node)
    node.graph.spend(5)
    if is_condition(node):
        return _all_of(node, holds=True)
    if step in ("multiply", "prod"):
        return [margin for part in parts for margin in _of_factors(part)]
    if step == "divide":
        return _of_factors(parts[0])
    if step == "where" and is_condition(parts[0]):
        for holds, other in ((True, parts[2]), (False, parts[1])):
            if other.constant is not None and not other.constant.any():
                return _all_of(parts[0], holds)
    return []
