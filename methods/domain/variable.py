"""What every kind of variable can do. Values are (size, n) here, even for a scalar."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain.argument import Scope
from integray.methods.formula import Names
from integray.methods.graph import Node, Op
from integray.methods.graph.points import PointNodes
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import ALL, Points, UniformPoints


class Placed(NamedTuple):
    values: Floats
    log_jacobian: Floats | float = 0.0
    sign: Floats | float = 1.0


class PlacedNodes(NamedTuple):
    """The same as a graph. The values are a vector, even for a scalar. A log Jacobian of NaN marks a fault."""

    values: Node
    log_jacobian: Node | float = 0.0
    sign: Node | float = 1.0


class InvalidArguments(JobFailed):
    """At some points, the earlier variables give a distribution arguments that it does not take."""

    points: Bools
    by_rounding: Bools
    """Where an argument is 0, infinite or NaN, as after under- or overflow."""

    @classmethod
    def at(cls, pointer: str, fault: str, invalid: Sequence[Bools], varying: Sequence[Floats]) -> "InvalidArguments":
        """`invalid` flags the entries at fault, and `varying` holds the arguments that depend on variables."""
        failure = cls("invalid_law", f"{pointer}, at some values of the earlier variables: {fault}")
        failure.points = _at_any(invalid)
        failure.by_rounding = _at_any([~np.isfinite(values) | (values == 0) for values in varying])
        return failure


def _at_any(flags: Sequence[Bools]) -> Bools:
    """Return, for each point, whether any entry of any of the arrays is set."""
    return functools.reduce(
        np.logical_or, (np.logical_or.reduce(np.atleast_2d(flag)) for flag in flags), np.zeros(1, bool)
    )


class Variable(ABC):
    size: int | None
    layout: tuple[int, int] | None = None
    """The shape of the matrix that formulas and functions take the vector for, if they do."""
    is_distribution = True
    is_discrete = False
    is_fixed = False
    """Whether it is known not to depend on earlier variables."""
    uses_scores = False
    """Whether `place` asks for the points' normal scores."""
    locating_price = 150.0
    """Rough microseconds of a first `locate` and `log_density`."""

    @property
    def width(self) -> int:
        return self.size or 1

    def leaves_domain(self, scope: Scope) -> bool:
        """Return whether a bound is NaN at some point through a step like sqrt(-1), and not through overflow."""
        return False

    @abstractmethod
    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        """Return the values at points of the cube; `scope` holds the earlier variables."""

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        """Give `place` as a graph, for kernels and searches. `earlier` has the graphs of the earlier variables.

        By default it is one step with no rules, so that the searches can still read the other variables.
        """
        names = [node.attributes[0] for node in earlier]

        def evaluate(*arrays: Floats) -> Floats:
            count = max(own.shape[-1] for own in arrays)
            lower, upper, *values = (np.broadcast_to(own, (*own.shape[:-1], count)) for own in arrays)
            try:
                return self.place(UniformPoints(lower, upper), ALL, dict(zip(names, values, strict=True))).values
            except InvalidArguments:  # as at the corner of a box
                return np.full((self.size or 1, count), np.nan)

        step = Op("a variable's map", "array", evaluate)
        inputs = [points.lower, points.upper, *earlier.values()]
        return PlacedNodes(points.lower.graph.record(step, inputs, (self.size or 1,)))

    @abstractmethod
    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        """Return the u and 1 − u that `place` maps to these values. One is not positive outside the domain."""

    def atom_masses(self, values: Floats, scope: Scope) -> Floats | float:
        """Return the probability of each coordinate's very value. `locate` gives the middle of that much of u."""
        return 0.0

    @abstractmethod
    def log_density(self, values: Floats, scope: Scope) -> Floats:
        """Return the log density or mass of the values when u is uniform, which for an interval is 1/Jacobian."""


class Layout(Protocol):
    """A job's variables, and the rows of the unit cube that each takes."""

    variables: dict[str, Variable]
    rows: dict[str, slice]
    dimension: int
    names: Names
