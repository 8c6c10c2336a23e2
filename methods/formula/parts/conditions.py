"""A formula's comparisons as margins, which are positive where they hold."""

import functools
import itertools
from collections.abc import Sequence

from integray.methods.formula.events import as_logic
from integray.methods.formula.parts.reader import MOST_ALTERNATIVES, MOST_SUMMANDS, origin, scalars
from integray.methods.graph import Graph, Node, apply
from integray.methods.graph.elementwise import maximum, minimum
from integray.methods.graph.reductions import reduce

_NO_MARGIN = 1e300
_PAIRWISE = {"max": "maximum", "min": "minimum"}


def least(graph: Graph, margins: Sequence[Node]) -> Node:
    return functools.reduce(minimum, margins or [graph.constant(_NO_MARGIN)])


def sides(condition: Node, holds: bool) -> tuple[Node, Node] | None:
    """Return an inequality's larger and smaller side where it holds, or where it fails."""
    if not condition.op.name.startswith(("greater", "less")):
        return None
    left, right = condition.inputs
    return (left, right) if condition.op.name.startswith("greater") == holds else (right, left)


def clauses(condition: Node, holds: bool = True) -> list[tuple[Node, ...]]:
    """Return a condition, or its negation, as alternatives in each of which every margin must be positive."""
    operator, parts = as_logic(condition)
    condition.graph.spend(20)
    if operator == "not":
        return clauses(parts[0], not holds)
    if operator == ("or" if holds else "and"):
        return [clause for part in parts for clause in clauses(part, holds)]
    if operator in ("and", "or"):
        combined = itertools.product(*(clauses(part, holds) for part in parts))
        return [sum(choice, ()) for choice in itertools.islice(combined, MOST_SUMMANDS)]
    if operator in ("any", "all"):
        margins = [least(condition.graph, clause) for clause in clauses(parts[0], holds)]
        if (operator == "any") == holds:
            return [(entry,) for margin in margins for entry in scalars(margin)]
        return [(reduce("min", functools.reduce(maximum, margins)),)]
    if not (pair := sides(condition, holds)):
        return [()]
    pairs = itertools.product(choices(pair[0], "max"), choices(pair[1], "min"))
    return [(larger - smaller,) for larger, smaller in itertools.islice(pairs, MOST_ALTERNATIVES)]


def choices(node: Node, extreme: str) -> list[Node]:
    """Return the values of which a node is the `max` or the `min`."""
    step, parts = origin(node)
    node.graph.spend(5)
    if step == _PAIRWISE[extreme]:
        return [choice for part in parts for choice in choices(part, extreme)]
    if step == extreme:
        return [entry for choice in choices(parts[0], extreme) for entry in scalars(choice)]
    if step == "absolute" and extreme == "max":
        return [parts[0], -parts[0]]
    if step in ("add", "subtract") and parts[1].constant is not None:
        return [apply(step, choice, parts[1]) for choice in choices(parts[0], extreme)]
    if step == "subtract" and parts[0].constant is not None:
        return [parts[0] - choice for choice in choices(parts[1], "min" if extreme == "max" else "max")]
    return [node]
