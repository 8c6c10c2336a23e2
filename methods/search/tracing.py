"""Tracing a density of one variable, from its bulk to its farthest tails, finely enough to sample it from a table."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.point_sets.strata.allocation import apportion
from integray.methods.search.queries import Search

_NEAR_REACH = 7.5  # the first points are sinh(u) deviations out: most up to this u, and a few to the next
_FAR_REACH = 30.0
_REFINING_POWERS = (0.1, 0.3, 0.5)
_NEGLIGIBLE = 40.0  # in the log density
_NOTHING = -1e200
_STEP_HEIGHT = 0.05
_MOST_UNTRACED = 1e-3

ROUNDS = 1 + len(_REFINING_POWERS)


@dataclass(frozen=True)
class Trace:
    places: Floats
    logs: Floats
    untraced: float
    """The share of the mass that lies against steps and ends, where it may be misplaced or lost."""


def trace(log_density: Callable[[Floats], Search[Floats]], count: int) -> Search[Trace | None]:
    """Take `ROUNDS` of `count` points, each nearer than the last to the mass. One mode should be near 0, and 1 wide.

    Return None if too much of the mass could not be traced.
    """

    def heights_at(angles: Floats) -> Search[Floats]:
        """Return the log density of u, in which a heavy tail is a short one."""
        logs = yield from log_density(np.sinh(angles))
        return np.maximum(logs, _NOTHING) + np.log(np.cosh(angles))

    even = np.linspace(-1, 1, count)
    angles = _NEAR_REACH * even + (_FAR_REACH - _NEAR_REACH) * even**15
    heights = yield from heights_at(angles)
    for power in _REFINING_POWERS:
        fresh = subdivided(angles, _needs(angles, heights, power), count)
        angles, order = np.unique(np.r_[angles, fresh], return_index=True)
        heights = np.r_[heights, (yield from heights_at(fresh))][order]
    if not (untraced := _untraced_share(angles, heights)) < _MOST_UNTRACED:
        return None
    first, last = np.flatnonzero(heights > heights.max() - _NEGLIGIBLE)[[0, -1]]
    angles = angles[first : last + 1]
    return Trace(np.sinh(angles), heights[first : last + 1] - np.log(np.cosh(angles)), untraced)


def _untraced_share(edges: Floats, logs: Floats) -> float:
    """Return the share of the mass in gaps where the logarithm is far from a parabola, and beyond the ends.

    Where this line leaves the support, another beside it may go on. So a unit of u beyond is allowed for.
    """
    gaps = np.diff(edges)
    curvatures = np.diff(np.diff(logs) / gaps) / (gaps[1:] + gaps[:-1])
    surprises = np.pad(abs(np.diff(curvatures)) * gaps[1:-1] ** 2, 1)
    doubtful_widths = gaps * np.minimum(surprises, 1) * (surprises > _STEP_HEIGHT)
    doubtful_widths[np.minimum(logs[1:], logs[:-1]) <= _NOTHING] = 1
    doubtful_widths[[0, -1]] = 1
    heights = _upper_heights(logs)
    return float(heights @ doubtful_widths / (heights @ gaps))


def _upper_heights(logs: Floats) -> Floats:
    """Return the height at the higher end of each gap, over the highest of all."""
    return np.exp(np.maximum(logs[1:], logs[:-1]) - logs.max())


def _needs(edges: Floats, logs: Floats, power: float) -> Floats:
    """Return each gap's share of new points: by a power of its height, and half by its width and half by its fall."""
    by_width, by_fall = _upper_heights(logs) ** power * [np.diff(edges), np.minimum(abs(np.diff(logs)), _NEGLIGIBLE)]
    return by_width / by_width.sum() + by_fall / (by_fall.sum() or 1)


def subdivided(edges: Floats, shares: Floats, count: int) -> Floats:
    """Return `count` points that cut each gap into equal parts."""
    parts = apportion(len(shares) + count, shares)
    gaps = np.repeat(np.arange(len(parts)), parts)
    fractions = (np.arange(len(gaps)) - (np.cumsum(parts) - parts)[gaps]) / parts[gaps]
    return (edges[gaps] + fractions * np.diff(edges)[gaps])[fractions > 0]
