"""The points of one stage in one region: pairs within cells, drawn through the grid."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from integray.methods.graph import Graph, Op
from integray.methods.graph.layout import select
from integray.methods.graph.points import PointNodes
from integray.methods.kernels.cpu import repeat
from integray.methods.kernels.device import Call, Repeated
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ALL, Points
from integray.methods.point_sets.random import key_argument
from integray.methods.problem.source import Recorded, Sample, Source
from integray.methods.proposals.grid import kernels
from integray.methods.proposals.grid.grid import Grid
from integray.methods.proposals.grid.strata import Strata

_DRAW = Op.source("grid", kernels.draw_code)
_LOG_VOLUME = Op.generator("log_volume", lambda w: w.load_along("log_volumes", 0))


class GridPoints(Points):
    """1 − u is drawn again from the same key, and only if some variable asks for it."""

    def __init__(self, lower: Floats, draw_upper: Callable[[], Floats]) -> None:
        self.count = lower.shape[1]
        self._lower = lower
        self._draw_upper = draw_upper

    @functools.cached_property
    def _upper(self) -> Floats:
        return self._draw_upper()

    def tails(self, rows: slice = ALL) -> tuple[Floats, Floats]:
        return self._lower[rows], self._upper[rows]

    def uniforms(self, rows: slice = ALL) -> Floats:
        return self._lower[rows]


@dataclass(frozen=True)
class GridSource(Source):
    """They are weighted so that their mean over a stage of `stage_pairs` is the answer. Both ends are even."""

    grid: Grid
    strata: Strata
    stage_pairs: int
    key: int
    start: int
    stop: int

    @property
    def structure(self) -> tuple[str, int]:
        return "grid", self.grid.increments

    @functools.cached_property
    def runs(self) -> tuple[Floats, Floats, Ints]:
        """The cells that these points lie in, the weight of a point in each, and how many of them each holds."""
        first, lengths, pairs = self.strata.runs(self.start // 2, self.stop // 2)
        cells = np.arange(first, first + len(lengths), dtype=float)
        return cells, self.stage_pairs / self.strata.cells / pairs, 2 * lengths

    def sample(self, columns: Ints | None = None) -> Sample:
        cells, volumes, counts = self.runs
        if columns is None:
            cells, log_volumes = repeat(cells, counts), repeat(np.log(volumes), counts)
        else:
            runs = np.searchsorted(np.cumsum(counts), columns, "right")
            cells, log_volumes = cells[runs], np.log(volumes[runs])
        given = self.strata.divisions, cells, np.uint64(self.key), self.indices(columns)
        lower, log_jacobian = kernels.draw(self.grid.forward_table, *given)
        points = GridPoints(lower, lambda: kernels.draw(self.grid.mirrored_table, *given)[0])
        return Sample(points, log_jacobian + log_volumes)

    def record(self, graph: Graph) -> Recorded:
        dimension = self.grid.dimension
        forward, mirrored = (
            graph.record(_DRAW, (), (dimension + 1,), attributes=(table, dimension, self.grid.increments))
            for table in ("forward", "mirrored")
        )
        points = PointNodes.of_tails(select(forward, range(dimension)), select(mirrored, range(dimension)))
        return Recorded(points, select(forward, dimension) + graph.record(_LOG_VOLUME, (), ()))

    def calls(self) -> list[Call]:
        cells, volumes, counts = self.runs
        tables = {"forward": self.grid.forward_table, "mirrored": self.grid.mirrored_table}
        strata = {"cells": Repeated(cells, counts), "log_volumes": Repeated(np.log(volumes), counts)}
        key = key_argument(self.key, self.start, self.grid.dimension)
        return [Call(self.count, {**tables, **strata, **key, "divisions": self.strata.divisions})]

    def accumulate(self, sums: Floats, values: Floats, stride: int) -> None:
        """Add to each increment's sum of volume × (Jacobian × f)², and to its volume, given every `stride`th value."""
        cells, volumes, counts = self.runs
        taken = np.diff(-(-np.cumsum(counts) // stride), prepend=0)
        cells, volumes = repeat(cells, taken), repeat(volumes, taken)
        indices = np.arange(self.start, self.stop, stride)
        kernels.accumulate(
            sums, self.strata.divisions, cells, np.uint64(self.key), indices, values**2 / volumes, volumes
        )
