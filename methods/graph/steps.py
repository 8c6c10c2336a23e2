"""Where a graph jumps: the steps whose slope reverse mode takes for 0."""

from collections.abc import Collection, Sequence

from integray.methods.graph.loops import LOOP, Body
from integray.methods.graph.node import Node, walk

_JUMPING = ("heaviside", "remainder", "arctan2")
_LOGIC = ("logical_and", "logical_or", "logical_not", "any", "all")
_KINKED = ("max", "min", "maximum", "minimum", "cummax", "cummin", "sort", "absolute")


def reached_by(sources: Collection[Node], order: Sequence[Node]) -> set[Node]:
    """Return the nodes of a walk that depend on any of the sources."""
    reached = set(sources)
    for node in order:
        if not reached.isdisjoint(node.inputs):
            reached.add(node)
    return reached


def steps_of(result: Node, *sources: Collection[Node]) -> list[Node]:
    """Return the steps that depend on something of each of the sources. A loop stands for those within it."""
    order = walk([result])
    reached = [reached_by(own, order) for own in sources]
    return [node for node in order if all(node in own for own in reached) and _jumps(node)]


def kinks_under(steps: Sequence[Node]) -> list[Node] | None:
    """Return what the steps' arguments choose among. None if they rest on steps, or choose within a loop."""
    order = walk([part for step in steps for part in step.inputs])
    if any(node.op is LOOP for node in steps) or any(map(_jumps, order)):
        return None
    if any(node.op is LOOP and _has_kinks(node.attributes[0]) for node in order):
        return None
    return [part for node in order if node.op.name in _KINKED and node.constant is None for part in node.inputs]


def _jumps(node: Node) -> bool:
    if node.constant is not None:
        return False
    if node.op is LOOP:
        body: Body = node.attributes[0]
        order = _within(body)
        varying = reached_by([*body.states, *(own for own in body.outer if own.constant is None)], order)
        return any(own in varying and _jumps(own) for own in order)
    return (node.op.is_piecewise_constant and node.op.name not in _LOGIC) or node.op.name in _JUMPING


def _has_kinks(body: Body) -> bool:
    return any(own.op.name in _KINKED or (own.op is LOOP and _has_kinks(own.attributes[0])) for own in _within(body))


def _within(body: Body) -> list[Node]:
    leaves = set(body.leaves)
    return [node for node in walk([*body.updates, *body.kept], leaves) if node not in leaves]
