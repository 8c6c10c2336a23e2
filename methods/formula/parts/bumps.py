"""Peaks and steps that lie within a function of a sum, as in log(1 + exp(−x²/w²)), where they are no summands."""

from integray.methods.formula.events import is_condition
from integray.methods.formula.parts.reader import origin
from integray.methods.graph import Node

_MOST_BUMPS = 4
_MOST_TERMS = 16


def bumps_within(node: Node) -> list[Node]:
    """Return those in the sum that a function takes, if some term is left without them."""
    varying = [part for part in node.inputs if part.constant is None]
    if node.shape or node.op.kind != "elementwise" or len(varying) != 1:
        return []
    terms = _operands(varying[0], ("add", "subtract"))
    if len(terms) == 1 and node.op.name != "log1p":
        return bumps_within(terms[0])
    by_term = [[own for own in _operands(term, ("multiply",)) if _is_bump(own)] for term in terms]
    bumps = list(dict.fromkeys(own[0] for own in by_term if own))
    has_base = node.op.name == "log1p" or not all(by_term)
    return bumps if has_base and len(bumps) <= _MOST_BUMPS else []


def _operands(node: Node, steps: tuple[str, ...]) -> list[Node]:
    found: list[Node] = []
    waiting = [node]
    while waiting and len(found) + len(waiting) <= _MOST_TERMS:
        step, parts = origin(own := waiting.pop())
        if step in steps:
            waiting += parts
        elif step == "divide" and "multiply" in steps:
            waiting.append(parts[0])
        else:
            found.append(own)
    return found + waiting


def _is_bump(node: Node) -> bool:
    step, parts = origin(node)
    if step == "exp":
        return _is_a_dip(parts[0])
    return step != "constant" and is_condition(node)


def _is_a_dip(exponent: Node) -> bool:
    """Say whether it is made of squares or sizes, whatever their factors and signs."""
    step, parts = origin(exponent)
    exponent.graph.spend(5)
    if step in ("negative", "multiply", "divide", "add", "subtract", "sum"):
        return any(map(_is_a_dip, parts))
    return step in ("square", "absolute", "squared_distance")
