"""One step of Newton's method from divided differences, for many searches at once, each within the unit cube.

Searches are the first axis here, as NumPy's linear algebra wants them.
"""

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints

_MOST_CROSSED_DIMENSIONS = 12  # beyond this, mixed differences cost too much and are taken as 0
_WALL_PASSES = 3


def _pairs(dimension: int) -> tuple[Ints, Ints]:
    first, second = np.triu_indices(dimension * (dimension <= _MOST_CROSSED_DIMENSIONS), 1)
    return first, second


def stencil(dimension: int) -> Floats:
    """Return the centre, one step and two steps along each axis, and one along each pair, as (points, dimension)."""
    unit = np.eye(dimension)
    first, second = _pairs(dimension)
    return np.concatenate([np.zeros((1, dimension)), unit, 2 * unit, unit[first] + unit[second]])


def ascent(values: Floats, steps: Floats, least: Floats, most: Floats) -> Floats:
    """Return the move, within limits, to the top of the quadratic through values (searches, stencil points).

    `steps` (searches, dimension) are the stencil's signed steps. Upward curvature is turned over, so the move climbs.
    """
    dimension = steps.shape[1]
    one, two, both = np.split(values[:, 1:] - values[:, :1], [dimension, 2 * dimension], axis=1)
    first, second = _pairs(dimension)
    axes = np.arange(dimension)
    hessian = np.zeros((len(values), dimension, dimension))
    hessian[:, axes, axes] = two - 2 * one
    hessian[:, first, second] = hessian[:, second, first] = both - one[:, first] - one[:, second]
    gradient = 2 * one - two / 2
    curvatures, directions = np.linalg.eigh(hessian)
    curvatures = abs(curvatures)
    curvatures += 1e-9 * (curvatures.max(axis=1) + abs(gradient).max(axis=1))[:, None] + 1e-100
    stiffness = directions * curvatures[:, None] @ directions.swapaxes(1, 2)
    low, high = np.sort([least / steps, most / steps], axis=0)
    move = np.zeros_like(steps)
    held = np.zeros(steps.shape, bool)
    for _ in range(_WALL_PASSES):  # a coordinate that overshoots is held at its limit while the others adjust
        system = np.where(held[:, :, None], np.eye(dimension), stiffness)
        free = np.linalg.solve(system, np.where(held, move, gradient)[:, :, None])[:, :, 0]
        move = np.clip(free, low, high)
        held |= move != free
    return move * steps
