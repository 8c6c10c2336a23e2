"""A rectangle of some coordinates cut into squares of many sizes, and a proposal that is level within each."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.proposal import Drawn, Proposal
from integray.methods.proposals.transforms.coordinates import Coordinates

_SIDE = 2**30
_QUARTERS = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
_AROUND = np.array([[-1, 0, 1, -1, 1, -1, 0, 1], [-1, -1, -1, 0, 0, 1, 1, 1]])
_SPREADS = [(shift, sum(1 << bit for bit in range(62) if not bit & shift)) for shift in (16, 8, 4, 2, 1)]


def _morton(places: Ints) -> Ints:
    """Interleave the two coordinates' bits. In this order, due to Morton, every square is one stretch."""
    for shift, mask in _SPREADS:
        places = (places | places << shift) & mask
    return places[0] | places[1] << 1


@dataclass(frozen=True)
class Quadtree:
    """Its cells are in Morton's order. Their `corners` and `sides` count steps of the finest grid."""

    coordinates: Coordinates
    lows: Floats
    widths: Floats
    corners: Ints
    sides: Ints

    @classmethod
    def whole(cls, coordinates: Coordinates, lows: Floats, highs: Floats) -> "Quadtree":
        return cls(coordinates, lows, highs - lows, np.zeros((2, 1), np.int64), np.array([_SIDE]))

    @property
    def areas(self) -> Floats:
        return self.widths.prod() * (self.sides / _SIDE) ** 2

    def split(self, chosen: Bools) -> tuple["Quadtree", Ints]:
        """Quarter the chosen cells. Also return the old cell that each now lies in."""
        parents = np.repeat(np.arange(len(chosen)), np.where(chosen, 4, 1))
        sides = np.where(chosen, self.sides // 2, self.sides)[parents]
        quarters = np.arange(len(parents)) - np.searchsorted(parents, parents)
        return replace(self, corners=self.corners[:, parents] + sides * _QUARTERS[:, quarters], sides=sides), parents

    def balanced(self, chosen: Bools) -> Bools:
        """Add the cells that must be split too, if none is to be over twice the size of one that it touches."""
        chosen = chosen.copy()
        latest = np.flatnonzero(chosen)
        while latest.size:
            sides = self.sides[latest, None]
            touched = self._holding((self.corners[:, latest, None] + sides * _AROUND[:, None]).clip(0, _SIDE - 1))
            latest = np.unique(touched[(self.sides[touched] > sides) & ~chosen[touched]])
            chosen[latest] = True
        return chosen

    def place(self, cells: Ints, fractions: Floats) -> Floats:
        """Return the coordinates of points that lie so far across their cells."""
        steps = self.corners[:, cells] + self.sides[cells] * fractions
        return self.lows[:, None] + self.widths[:, None] * (steps / _SIDE)

    def locate(self, values: Floats) -> tuple[Ints, Floats, Bools]:
        """Invert `place`, and say which points are in the rectangle at all."""
        steps = (values - self.lows[:, None]) / self.widths[:, None] * _SIDE
        inside = steps.clip(0, _SIDE)
        cells = self._holding(np.minimum(inside.astype(np.int64), _SIDE - 1))
        return cells, (inside - self.corners[:, cells]) / self.sides[cells], (inside == steps).all(axis=0)

    def _holding(self, places: Ints) -> Ints:
        return np.searchsorted(self._codes, _morton(places), "right") - 1

    @functools.cached_property
    def _codes(self) -> Ints:
        return _morton(self.corners)


@dataclass(frozen=True)
class Cells(Proposal):
    """The first uniform coordinate chooses the cell, so balanced points give each very nearly its share."""

    tree: Quadtree
    chances: Floats

    @property
    def is_smooth(self) -> bool:
        return False

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        ends = np.cumsum(self.chances)
        cells = np.searchsorted(ends[:-1], uniforms[0], "right")
        across = ((ends[cells] - uniforms[0]) / self.chances[cells]).clip(0, 1)
        points, log_jacobian = self.tree.coordinates.forward(self.tree.place(cells, np.array([across, uniforms[1]])))
        return Drawn(points, log_jacobian - np.log(self.chances / self.tree.areas)[cells])

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        values, log_jacobian = self.tree.coordinates.inverse(ScorePoints(scores))
        cells, _, is_inside = self.tree.locate(values)
        return np.where(is_inside, np.log(self.chances / self.tree.areas)[cells] - log_jacobian, -np.inf)
