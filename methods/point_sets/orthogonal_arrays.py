"""Orthogonal arrays over a prime number of levels, and their randomisation (Owen 2013, sections 10.3 and 10.4)."""

import math
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.point_sets.permutations import permuted
from integray.methods.point_sets.random import RandomPoints

_WITHIN_LEVELS = 0xA5A5A5A5A5A5A5A5  # sets the second family of permutations apart from the first
_STAGGERED_CELLS = 4


def is_prime(number: int) -> bool:
    return number > 1 and bool((number % np.arange(2, math.isqrt(number) + 1)).all())


def nearest_prime(number: int, step: int) -> int:
    """Return the first prime from `number` on, going up (step 1) or down (step -1)."""
    number = max(number, 2)
    while not is_prime(number):
        number += step
    return number


@dataclass(frozen=True)
class OrthogonalArray:
    """Bush's (1952) array of levels^strength points, in which every `strength` coordinates form a full grid.

    At strength 1 it is a Latin hypercube, and any number of levels and of coordinates will do.
    """

    levels: int
    strength: int = 1
    latin: bool = False
    """Whether each level is divided again among its points, which makes the array a Latin hypercube too."""
    centered: bool = False
    """Whether points lie at the centres of their cells. They are then not uniform, and their mean is biased."""

    name = "orthogonal array"

    @property
    def size(self) -> int:
        return self.levels**self.strength

    @property
    def largest_size(self) -> int:
        return self.size

    @property
    def most_dimensions(self) -> int:
        if self.strength == 1:
            return RandomPoints.most_dimensions
        return self.levels + 1

    @property
    def resolution(self) -> int:
        """The number of cells along each coordinate."""
        if self.latin:
            return self.size
        return self.levels

    def uniforms(self, dimension: int, seed: int, stretches: Ints, set_sizes: Ints) -> Floats:
        sets, first, stop = stretches.T
        lengths = stop - first
        runs = np.arange(lengths.sum()) + np.repeat(stop - np.cumsum(lengths), lengths)
        cells = self.cells(dimension, np.repeat(sets, lengths), runs, seed)
        if self.centered:
            return (cells + 0.5) / self.resolution
        places = cells + RandomPoints().uniforms(dimension, seed, stretches, set_sizes)
        if self.resolution == self.size:
            places = self._staggered(places, cells, np.repeat(sets, lengths), seed)
        return places / self.resolution

    def cells(self, dimension: int, copies: Ints, runs: Ints, seed: int) -> Ints:
        """Return the cells, (dimension, n), of these runs of these independently randomised copies."""
        entries = self._entries(dimension, runs)
        cells = permuted(entries, copies, self.levels, seed)
        if not self.latin:
            return cells
        # The runs that share a level differ in their other digits, which therefore number them.
        sharers = self.size // self.levels
        ranks = np.tile(runs // self.levels, (dimension, 1))
        ranks[self.levels :] = runs % sharers
        return cells * sharers + permuted(ranks, copies * self.levels + entries, sharers, seed ^ _WITHIN_LEVELS)

    def _staggered(self, places: Floats, cells: Ints, copies: Ints, seed: int) -> Floats:
        """Move the even cells by a random δ and the odd ones by −δ, reflecting at the faces to keep points uniform.

        With one point a cell, a step would otherwise fall at the same place of one cell in every copy, and all of them
        might miss it alike. The weights of `dither` would spoil an additive integrand, on which these moves cancel.
        """
        first, dimension = int(copies.min()), len(places)
        stream = np.random.Generator(np.random.PCG64(seed).advance(first * dimension))
        reach = min(_STAGGERED_CELLS, self.size)
        moves = stream.uniform(-reach, reach, (np.ptp(copies) + 1, dimension))[copies - first].T
        moved = abs(places + np.where(cells % 2, -moves, moves))
        return np.minimum(moved, 2 * self.size - moved)

    def _entries(self, dimension: int, runs: Ints) -> Ints:
        """Return rows of the array. A run's digits are a polynomial's coefficients, and coordinate j is its value at j.

        One more coordinate, past the last level, is the leading coefficient.
        """
        if self.strength == 1:
            return np.broadcast_to(runs, (dimension, len(runs)))
        digits = [runs // self.levels**power % self.levels for power in reversed(range(self.strength))]
        entries = digits[0]
        for digit in digits[1:]:
            entries = entries * np.arange(dimension)[:, None] + digit
        entries %= self.levels
        entries[self.levels :] = digits[0]
        return entries
