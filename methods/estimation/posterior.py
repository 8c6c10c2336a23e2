"""Sums from which the posterior of every coordinate follows, with error bars.

A posterior mean is a ratio Σ w·x / Σ w. Both sums are kept for each of a few independent groups of points, so that
the scatter of the groups gives the ratio's error. The groups are the method's independent point sets, if it has any.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from integray.methods.estimation.knots import PilotSample
from integray.methods.estimation.tails import largest_sizes
from integray.methods.estimation.tallies import Sums
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.jit import for_kernel, kernel
from integray.methods.numerics.scaled import Values, on_common_scale

GROUPS = 32
_MOST_GROUPED_COORDINATES = 64
_COARSE_LEVELS = np.array([1e-4, 0.01, 0.16, 0.33, 0.5, 0.67, 0.84, 0.99, 1 - 1e-4])
_FAR_KNOTS = np.array([-8, -2, -1, 1, 2, 8])  # in widths of the pilot's central 98%


@dataclass(frozen=True)
class PosteriorGrid:
    """Where each coordinate's mass lies, as a pilot saw it. It sets how sharp the figures are, but cannot bias them."""

    centres: Floats
    scales: Floats
    """Moments are summed in these units, so that no digits cancel and no squares overflow."""
    knots: Floats
    """(coordinates, knots), in rising order: where the distribution functions are estimated."""
    has_atoms: Bools
    """(coordinates, levels)."""
    effective_size: float
    """Of the pilot."""

    @classmethod
    def placed(cls, levels: Sequence[float], coordinates: Floats, log_weights: Floats) -> "PosteriorGrid":
        """Put knots close about each wanted quantile, and a few across the whole range in case the pilot is poor."""
        weights = np.exp(np.maximum(log_weights - log_weights.max(), -300))
        weights /= weights.sum()
        centres = []
        scales = []
        knots = []
        has_atoms = []
        for values in np.nan_to_num(coordinates):
            pilot = PilotSample(values, weights)
            coarse = pilot.lower.quantile(_COARSE_LEVELS)
            close = [pilot.knots_about(level) for level in levels]
            centres.append(np.median(coarse))
            scales.append(np.ptp(coarse[1:-1]) or abs(centres[-1]) or 1.0)
            beyond = centres[-1] + scales[-1] * _FAR_KNOTS
            knots.append(np.sort(np.concatenate([coarse, beyond, *(own for own, _ in close)])))
            has_atoms.append([atoms for _, atoms in close])
        effective_size = float(1 / (weights @ weights))
        return cls(np.array(centres), np.array(scales), np.array(knots), np.array(has_atoms, bool), effective_size)


@dataclass(frozen=True)
class PosteriorSums(Sums):
    """Sums weighted by the first output's values. The last axis is the group, and x is in the grid's units."""

    shares: Floats
    """(groups,): the number of points, or once stages are pooled, the part of the whole answer."""
    weights: Floats
    """(groups,): Σ w."""
    powers: Floats
    """(coordinates, 2, groups): Σ w·x and Σ w·x²."""
    cells: Floats
    """(coordinates, knots + 1, groups): Σ w over the points above one knot and up to the next."""
    products: Floats
    """(coordinates, coordinates, groups): Σ w·x·y. With very many coordinates, all points are in one group."""
    absolute: Floats
    squares: Floats
    """Σ |w| and Σ w², each an array of one."""
    tails: Floats
    """(2 × coordinates, n): the largest |w·x| of each coordinate, and then the largest |w·x²|."""
    count: int
    exponent: Floats

    DEGREES: ClassVar = {"weights": 1, "powers": 1, "cells": 1, "products": 1, "absolute": 1, "squares": 2, "tails": 1}

    @classmethod
    def of(cls, grid: PosteriorGrid, coordinates: Floats, values: Values, groups: Ints) -> "PosteriorSums":
        shares = np.bincount(groups, minlength=GROUPS).astype(float)
        weights = values.rows[0]
        if not weights.all():  # a point without weight may lie at infinity
            kept = np.flatnonzero(weights)
            coordinates = coordinates.take(kept, axis=1)
            weights = weights[kept]
            groups = groups[kept]
        standard = (coordinates - grid.centres[:, None]) / grid.scales[:, None]
        powers = np.zeros((len(standard), 2, GROUPS))
        cells = np.zeros((len(standard), grid.knots.shape[1] + 1, GROUPS))
        _accumulate(
            for_kernel(coordinates), for_kernel(standard), for_kernel(weights), grid.knots, groups, powers, cells
        )
        totals = np.bincount(groups, weights, GROUPS).astype(float)
        products = _products(standard, weights, groups)
        sizes = np.array([[abs(weights).sum()], [weights @ weights]])
        terms = abs(weights * standard)
        tails = largest_sizes(np.vstack([terms, terms * abs(standard)]))
        return cls(
            shares, totals, powers, cells, products, sizes[0], sizes[1], tails, values.count, values.exponent[:1]
        )

    def merge(self, other: Self) -> Self:
        mine, theirs = on_common_scale([self, other])
        tails = largest_sizes(np.hstack([mine.tails, theirs.tails]))
        return Sums.merge(replace(mine, tails=tails), replace(theirs, tails=np.zeros_like(tails)))

    def as_stage(self, weight: float) -> "PosteriorSums":
        """Return the sums of a whole stage, scaled to its part of the answer."""
        factor = weight / self.shares.sum()
        scaled = {name: getattr(self, name) * factor**degree for name, degree in self.DEGREES.items()}
        return replace(self, shares=self.shares * factor, **scaled)

    def after(self, earlier: "PosteriorSums") -> "PosteriorSums":
        """Return the sums with their groups renumbered to start at the emptiest of the earlier ones.

        Stages and replicates are independent, so pooling them should give more groups where there is room.
        """
        first = int(earlier.shares.argmin())
        moved = {
            name: np.roll(getattr(self, name), first, axis=-1)
            for name in ("shares", "weights", "powers", "cells", "products")
        }
        return replace(self, **moved)


def _products(standard: Floats, weights: Floats, groups: Ints) -> Floats:
    if len(standard) > _MOST_GROUPED_COORDINATES:
        return ((standard * weights) @ standard.T)[..., None]
    products = np.zeros((len(standard), len(standard), GROUPS))
    order = np.argsort(groups.astype(np.uint8), kind="stable")
    for group, members in enumerate(np.split(order, np.cumsum(np.bincount(groups))[:-1])):
        own = standard.take(members, axis=1)
        products[..., group] = (own * weights[members]) @ own.T
    return products


@kernel
def _accumulate(
    coordinates: Floats, standard: Floats, weights: Floats, knots: Floats, groups: Ints, powers: Floats, cells: Floats
) -> None:
    for row in range(len(coordinates)):
        own_knots = knots[row]
        for i in range(weights.size):
            group = groups[i]
            term = weights[i] * standard[row, i]
            powers[row, 0, group] += term
            powers[row, 1, group] += term * standard[row, i]
            cell = 0
            for k in range(own_knots.size):  # counting is vectorised, and beats a search that branches
                cell += own_knots[k] < coordinates[row, i]
            cells[row, cell, group] += weights[i]
