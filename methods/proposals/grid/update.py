"""The update of a region after a stage: a better grid, and where its cells need points."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from integray.methods.estimation.importance_weights import tempered_weights, tempering_power
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.grid.grid import Grid
from integray.methods.proposals.grid.region import Region, RegionTally
from integray.methods.proposals.grid.strata import Strata, divisions_for
from integray.methods.proposals.pool import Pool

_EFFECTIVE_POINTS = 200
_MEMORY = 0.5


class TemperedPoints(NamedTuple):
    """Points weighted by a power of |f|."""

    uniforms: Floats
    weights: Floats


def _tempered(pool: Pool | None, pairs: int) -> TemperedPoints | None:
    """Return None unless the mass rests on too few points for Lepage's step to mean much."""
    if pool is None or not np.isfinite(pool.kept.logs[0]).any():
        return None
    seen = pool.draws()
    power = tempering_power(seen.logs[0], seen.log_volumes, min(_EFFECTIVE_POINTS, pairs / 4))
    if power == 1:
        return None
    return TemperedPoints(normal.tails(seen.scores)[0], tempered_weights(seen.logs[0], seen.log_volumes, power))


@dataclass(frozen=True)
class GridUpdate:
    grid: Grid
    strata: Strata
    """As they were, with the standard deviation that each cell showed."""
    spreads: Floats
    tempered: TemperedPoints | None

    @classmethod
    def of(cls, region: Region, tally: RegionTally, damping: float) -> "GridUpdate":
        assert tally.cells and tally.increments
        strata = region.strata
        tempered = None
        if damping:
            tempered = _tempered(tally.pool, strata.pairs)
        if tempered:
            grid = region.grid.matched(*tempered)
        else:
            grid = region.grid.refined(tally.increments.mean_squares(), damping, tally.sums.degrees_of_freedom)
        return cls(grid, strata, np.sqrt(tally.cells.squares[0] * np.diff(strata.bounds)), tempered)

    def after(self, later: Region) -> "GridUpdate":
        """Return the update as one that remembers the allocation of a later stage, if that has the same cells."""
        if not np.array_equal(later.strata.divisions, self.strata.divisions):
            return self
        return replace(self, strata=later.strata)

    def region(self, grid: Grid, pairs: int, power: float) -> Region:
        """Return the region for the next stage, on the updated grid or on a piece of it."""
        cells = self.strata.cells
        cells_suit = 2 * cells <= pairs and math.prod(divisions_for(grid.dimension, pairs)) <= 3 * cells
        if grid is self.grid and cells_suit and not self.tempered:
            return Region(grid, self.strata.following(self.spreads, pairs, power, _MEMORY))
        strata = Strata.even(grid.dimension, pairs)
        if self.tempered:
            fractions = grid.positions(self.tempered.uniforms) / grid.increments
            inside = ~np.isnan(fractions).any(axis=0)
            masses = np.bincount(strata.cells_at(fractions[:, inside]), self.tempered.weights[inside], strata.cells)
            strata = strata.following(masses.astype(float), pairs, power, memory=0.0)
        return Region(grid, strata)
