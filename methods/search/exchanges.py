"""Exchanges of labels that leave a density as it is, as in a mixture. They are measured, so names do not matter.

Where all coordinates are equal, every such exchange leaves the point in place. So two coordinates can change places
only if nudging either has the same effect, and a second nudge shows which others must go with them.
"""

import itertools

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search

_LEVEL, _FIRST_NUDGE, _SECOND_NUDGE = 0.31, 0.13, -0.07
_MOST_LABELS = 8
_MOST_ALIKE = 64
_SAME = 1e-11  # relative, in the log density


def exchanges(objective: Objective, point: Floats) -> Search[list[Ints]]:
    """Return orders of the coordinates that keep the density at `point`, and that generate the others."""
    dimension = len(point)
    if objective.left <= dimension:
        return []
    nudged = _LEVEL + _FIRST_NUDGE * np.eye(dimension)
    classes = _classes((yield from objective.log_density(nudged)))
    alike = np.array([axis for own in classes for axis in own][:_MOST_ALIKE], int)
    orders: list[Ints] = []
    for own in classes:
        is_done = any((order[own] != own).any() for order in orders)
        if is_done or objective.left < len(own) * (len(alike) + 1):
            continue
        points = np.repeat(nudged[:, own, None], len(alike), axis=2)
        points[alike, :, np.arange(len(alike))] += _SECOND_NUDGE
        effects = yield from objective.log_density(points)
        tried = [_matched(dimension, alike, *pair) for pair in itertools.pairwise(effects)]
        first, *heights = yield from objective.log_density(point[np.array([np.arange(dimension), *tried]).T])
        orders += [order for order, height in zip(tried, heights, strict=True) if _are_same(height, first)]
    return orders


def group(generators: list[Ints], dimension: int, most: int) -> list[Ints] | None:
    """Return their products, the identity first, or None if there are more than `most`."""
    latest = [np.arange(dimension)]
    found = {latest[0].tobytes(): latest[0]}
    while latest and len(found) <= most:
        products = {(own := order[generator]).tobytes(): own for order in latest for generator in generators}
        latest = [own for key, own in products.items() if key not in found]
        found |= products
    return None if len(found) > most else list(found.values())


def _are_same(first: Floats, second: Floats) -> Bools:
    return np.isclose(first, second, _SAME, _SAME) & np.isfinite(first)


def _classes(effects: Floats) -> list[Ints]:
    """Return the small sets of coordinates that have the same effect."""
    order = np.argsort(effects, kind="stable")
    runs = np.split(order, 1 + np.flatnonzero(~_are_same(effects[order[1:]], effects[order[:-1]])))
    return sorted((np.sort(run) for run in runs if 1 < len(run) <= _MOST_LABELS), key=min)


def _matched(dimension: int, axes: Ints, first: Floats, second: Floats) -> Ints:
    """Return the order that turns the first effects into the second, and moves as few axes as it can."""
    moved = np.flatnonzero(~_are_same(first, second))
    order = np.arange(dimension)
    order[axes[moved[np.argsort(second[moved])]]] = axes[moved[np.argsort(first[moved])]]
    return order
