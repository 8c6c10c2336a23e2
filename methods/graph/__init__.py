"""An integrand as a graph of named operations, with one table of rules and a reference back end on NumPy."""

from integray.methods.graph import matrices, special  # noqa: F401  # they fill the table
from integray.methods.graph.node import OPS, Graph, GraphError, Node, Op, Shape, apply, describe, walk

__all__ = ["OPS", "Graph", "GraphError", "Node", "Op", "Shape", "apply", "describe", "walk"]
