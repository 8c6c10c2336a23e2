"""A box of the cube with its own grid and strata: drawing from it, and what the draws add up to."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from integray.methods.estimation.pairs import PairSums
from integray.methods.estimation.tallies import Fieldwise, merge
from integray.methods.method import Batch
from integray.methods.numerics.arrays import Floats, is_on_a_gpu, on_host
from integray.methods.numerics.points import ALL
from integray.methods.numerics.scaled import NO_SCALE, Scaled, on_common_scale
from integray.methods.problem import Problem
from integray.methods.proposals.grid import kernels
from integray.methods.proposals.grid.grid import Grid
from integray.methods.proposals.grid.source import GridSource
from integray.methods.proposals.grid.strata import Strata
from integray.methods.proposals.pool import Pool

_POOL_SIZE = 1024
_MOST_POOLED_NUMBERS = 2**20  # each batch returns a pool
_PAIRS_TO_LEARN_FROM = 2**16  # a grid gains little from more, so a larger stage teaches it with some of its points


@dataclass(frozen=True)
class CellSquares(Scaled):
    """For consecutive cells, the first row's squared differences within pairs."""

    first_cell: int
    squares: Floats
    """(1, cells)."""
    exponent: Floats

    DEGREES: ClassVar = {"squares": 2}

    @classmethod
    def of(cls, source: GridSource, differences: Floats, exponent: Floats) -> "CellSquares":
        cells, _, counts = source.runs
        ends = np.cumsum(counts) // 2
        if is_on_a_gpu(differences):  # these only steer, so the rounding of a running sum does no harm
            squares = np.diff(on_host(np.cumsum(differences**2)[ends - 1]), prepend=0).clip(0)
        else:
            squares = np.add.reduceat(differences**2, ends - counts // 2)
        return cls(int(cells[0]), squares[None], exponent)

    def merge(self, other: "CellSquares") -> "CellSquares":
        mine, theirs = on_common_scale([self, other])
        offset = theirs.first_cell - mine.first_cell
        squares = np.zeros((1, offset + theirs.squares.size))
        squares[:, : mine.squares.size] = mine.squares
        squares[:, offset:] += theirs.squares
        return CellSquares(mine.first_cell, squares, mine.exponent)


@dataclass(frozen=True)
class IncrementSums:
    """What `kernels.accumulate` gathers."""

    sums: Floats
    exponent: float

    def at(self, exponent: float) -> "IncrementSums":
        if exponent <= self.exponent:
            return self
        sums = self.sums.copy()
        sums.reshape(-1)[::2] *= np.exp2(2 * (self.exponent - exponent))
        return IncrementSums(sums, exponent)

    def merge(self, other: "IncrementSums") -> "IncrementSums":
        exponent = max(self.exponent, other.exponent)
        return IncrementSums(self.at(exponent).sums + other.at(exponent).sums, exponent)

    def mean_squares(self) -> Floats:
        """Return each increment's mean square. One that no point visited is taken to be like the rest of its axis."""
        squares = self.sums[..., 0]
        volumes = self.sums[..., 1]
        typical = squares.sum(axis=1, keepdims=True) / volumes.sum(axis=1, keepdims=True)
        return np.where(volumes > 0, squares / np.maximum(volumes, 1e-300), typical)


@dataclass(frozen=True)
class RegionTally(Fieldwise):
    sums: PairSums
    cells: CellSquares | None
    increments: IncrementSums | None
    """These two are None if no later stage will learn from them."""
    pool: Pool | None


@dataclass(frozen=True)
class Region:
    grid: Grid
    strata: Strata

    def tally(self, problem: Problem, batch: Batch, stage_pairs: int, pooled: bool, teaches: bool) -> RegionTally:
        """Evaluate a batch of this region's pairs, weighted so that their mean over the stage is the answer."""
        key = int(batch.rng.bit_generator.random_raw())
        # One histogram serves the whole batch, since it is large beside a block.
        shape = self.grid.dimension, self.grid.increments, 2
        increments = IncrementSums(np.zeros(shape), NO_SCALE) if teaches else None
        stride = max(stage_pairs // _PAIRS_TO_LEARN_FROM, 1)
        sums = cells = pool = None
        for block in problem.blocks(
            GridSource(self.grid, self.strata, stage_pairs, key, 2 * batch.start, 2 * batch.stop)
        ):
            source, values = block.source, block.values
            differences = values.rows[:, ::2] - values.rows[:, 1::2]
            sums = merge(sums, PairSums.of(values.rows.sum(axis=1), differences, values.exponent))
            if increments:
                increments = increments.at(float(values.exponent[0]))
                scale = np.exp2(values.exponent[0] - increments.exponent)
                source.accumulate(increments.sums, on_host(values.rows[0, ::stride]) * scale, stride)
                cells = merge(cells, CellSquares.of(source, differences[0], values.exponent[:1]))
            if pooled:
                capacity = min(_POOL_SIZE, _MOST_POOLED_NUMBERS // problem.dimension)
                values = values.take(ALL)
                kept = Pool.of(source, values, on_host(block.log_weight), batch.rng, capacity, 2 * stage_pairs)
                pool = merge(pool, kept)
        assert sums is not None
        return RegionTally(sums, cells, increments, pool)

    def log_intensity(self, uniforms: Floats) -> Floats:
        """Return the logarithm of the points that a stage draws for each unit of volume; −∞ outside the region."""
        positions = self.grid.positions(uniforms)
        inside = ~np.isnan(positions).any(axis=0)
        positions = np.nan_to_num(positions)
        steps = np.minimum(positions.astype(np.int64), self.grid.increments - 1)
        log_jacobian = np.take_along_axis(self.grid.forward_table[..., 2], steps, axis=1).sum(axis=0)
        pairs = np.diff(self.strata.bounds)[self.strata.cells_at(positions / self.grid.increments)]
        return np.where(inside, np.log(2.0 * self.strata.cells * pairs) - log_jacobian, -np.inf)

    def preview(self, count: int, rng: np.random.Generator) -> Floats:
        """Return points with the density that a stage has here, without evaluating them."""
        cells = (
            np.searchsorted(self.strata.bounds, rng.integers(self.strata.pairs, size=count), "right").astype(float) - 1
        )
        key = np.uint64(rng.integers(2**63))
        return kernels.draw(self.grid.forward_table, self.strata.divisions, cells, key, np.arange(count))[0]
