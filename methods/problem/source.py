"""Points that can be made in two ways: as arrays, or within a kernel that goes on to evaluate the integrand."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from integray.methods.graph import Graph, Node
from integray.methods.graph.points import PointNodes
from integray.methods.kernels.device import Call
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points
from integray.methods.numerics.scaled import Values

Sets = tuple[Ints, Ints]
"""For consecutive runs of points: the independent set that each run belongs to, and its length."""


class Sample(NamedTuple):
    points: Points
    log_weight: Floats | float = 0.0
    slopes: Floats | None = None
    """Those of `dither`."""
    controls: Floats | None = None
    """A mixture's control variates, one a row."""


class Recorded(NamedTuple):
    """The same as a graph."""

    points: PointNodes
    log_weight: Node | None = None
    slopes: Node | None = None
    controls: Node | None = None


class Source(ABC):
    """Points `start` to `stop` of a stage. Each depends on its index alone. Subclasses are frozen dataclasses."""

    start: int
    stop: int

    @property
    def count(self) -> int:
        return self.stop - self.start

    @property
    def sets(self) -> Sets | None:
        """None if the points are independent."""
        return None

    def blocks(self, size: int) -> Iterator[Self]:
        """Cut it up. Pairs stay whole."""
        size += size % 2
        for start in range(self.start, self.stop, size):
            yield dataclasses.replace(self, start=start, stop=min(start + size, self.stop))  # type: ignore[type-var]

    def take(self, columns: Ints) -> Points:
        return self.sample(columns).points

    def indices(self, columns: Ints | None) -> Ints:
        return np.arange(self.start, self.stop) if columns is None else self.start + columns

    @property
    @abstractmethod
    def structure(self) -> Hashable | None:
        """What `record` depends on, or None if these points are better made as arrays."""

    @abstractmethod
    def sample(self, columns: Ints | None = None) -> Sample:
        """Make all the points, or some of them, counted from `start`."""

    @abstractmethod
    def record(self, graph: Graph) -> Recorded: ...

    @abstractmethod
    def calls(self) -> list[Call]:
        """Return what the recorded graph reads for these points."""


AnySource = TypeVar("AnySource", bound=Source)


class Block(NamedTuple, Generic[AnySource]):
    """Some of a source's points, evaluated. Its arrays may lie on a GPU."""

    source: AnySource
    values: Values
    log_weight: Floats | float
    slopes: Floats | None
    controls: Floats | None
