"""The arguments whose zeros are a formula's poles, ridges and steps."""

import numpy as np

from integray.methods.formula.parts.reader import MOST_ZEROS, exponent_of, origin, scalars
from integray.methods.graph import Node


def zeros_of(node: Node) -> tuple[Node, ...]:
    """Return the arguments whose zeros make a node vanish, or come as near to it as it can."""
    step, parts = origin(node)
    node.graph.spend(5)
    if step in ("constant", "exp") or node.is_complex:
        return ()
    if step in ("absolute", "negative", "divide") or exponent_of(node) is not None:
        return zeros_of(parts[0])
    if step in ("multiply", "hypot") or (step == "add" and _is_positive(node)):
        return zeros_of(parts[0]) + zeros_of(parts[1])
    if step == "squared_distance":
        return tuple(scalars(parts[0] - parts[1], MOST_ZEROS + 1))
    if step == "subtract":
        for root, constant in (parts, parts[::-1]):
            inner, radicands = origin(root)
            if inner == "sqrt" and constant.constant is not None:  # a sphere is a polynomial once squared
                return (radicands[0] - np.square(constant),)
    return (node,)


def steps_of(margin: Node) -> tuple[Node, ...]:
    """Return the arguments whose zeros bound the region where a margin is positive, or run through a thin one."""
    step, parts = origin(margin)
    if step == "min":
        return entries_of(steps_of(parts[0]))
    if step == "subtract" and origin(parts[1])[0] == "absolute" and parts[0].constant is not None:
        return zeros_of(parts[1])
    return zeros_of(margin)


def ridges_of(node: Node) -> tuple[Node, ...]:
    """Return the number whose square or size is all there is to a logarithm, or the numbers whose sizes it adds."""
    step, parts = origin(node)
    varying = [part for part in parts if part.constant is None]
    if step in ("negative", "multiply", "divide") and len(varying) == 1:
        return ridges_of(varying[0])
    if step in ("square", "absolute") and not node.shape:
        return zeros_of(node)
    if step == "sum" and origin(parts[0])[0] == "absolute":
        return entries_of(zeros_of(parts[0]))
    return ()


def entries_of(zeros: tuple[Node, ...]) -> tuple[Node, ...]:
    return tuple(entry for zero in zeros for entry in scalars(zero, MOST_ZEROS + 1))


def _is_positive(node: Node) -> bool:
    step, parts = origin(node)
    node.graph.spend(5)
    if node.constant is not None:
        return bool(np.all(node.constant.real >= 0))
    if step in ("add", "multiply", "divide"):
        return all(map(_is_positive, parts))
    if step == "whole_power":
        return bool(node.attributes[0] % 2 == 0)
    return step in ("square", "absolute", "sqrt", "exp", "squared_distance")
