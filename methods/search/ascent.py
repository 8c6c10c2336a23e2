"""Climbing the integrand from many starts at once, by BFGS (Nocedal and Wright 2006).

Differences give the curvatures to begin from, and the slopes too where there is no exact gradient. Their steps
adapt to each axis, so a peak may be many orders of magnitude narrower than the domain.
Here points are rows: (starts, dimension).
"""

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.solvers.bfgs import InverseHessian
from integray.methods.solvers.differences import central_on_axes

_STRIDES = np.array([8, 2.5, 1, 0.4, 0.1, 0.01, 1e-4])
_USUAL_STEPS = 20
_MOST_STEPS = 60
_SETTLED = 0.01  # a gain in the log density
_STEP_IN_WIDTHS = 0.02


def ascent_cost(dimension: int) -> int:
    """Return the evaluations that one start typically takes."""
    return _USUAL_STEPS * _step_cost(dimension)


def differences(objective: Objective, places: Floats, heights: Floats, steps: Floats) -> Search[tuple[Floats, Floats]]:
    """Return the slope along each axis, and the mean drop to a step on either side.

    Beside a cliff the drop is that to the neighbour which is still on it.
    """
    sides = yield from central_on_axes(objective.log_density, places.T, steps.T, heights)
    ahead, behind = sides.ahead.T, sides.behind.T
    slopes = np.nan_to_num((ahead - behind) / (2 * steps), posinf=0, neginf=0)
    one_sided = abs(heights[:, None] - np.maximum(ahead, behind))
    return slopes, np.where(np.minimum(ahead, behind) > -np.inf, heights[:, None] - (ahead + behind) / 2, one_sided)


def ascend(
    objective: Objective, places: Floats, heights: Floats, reserve: int
) -> Search[tuple[Floats, Floats, Floats]]:
    """Return the places reached, their heights, and a small step for each axis. `reserve` evaluations are left."""
    count, dimension = places.shape
    steps = 1e-4 * (1 + abs(places))
    active = np.arange(count)
    idle_steps = np.zeros(count, int)
    inverses = [InverseHessian(np.zeros(dimension)) for _ in range(count)]
    slopes = np.zeros_like(places)
    moves = np.zeros_like(places)
    curvatures = np.zeros_like(places)
    gradient_cost = objective.gradient_cost(objective.reading, 2 * dimension)
    for _ in range(_MOST_STEPS):
        active = active[: max(objective.left - reserve, 0) // (_step_cost(dimension) + gradient_cost)]
        if not active.size:
            break
        here = places[active]
        earlier = slopes.copy()
        # A climb that has slowed may be at a kink or a cliff, which only differences see.
        measured = (idle_steps[active] > 0) | ~moves[active].any(axis=1) | (not gradient_cost)
        if (exact := active[~measured]).size:
            slopes[exact] = (yield from objective.slopes(places[exact].T)).T
            measured |= ~(np.einsum("si,si->s", moves[active], earlier[active] - slopes[active]) > 0)
        if (own := active[measured]).size:
            slopes[own], drops = yield from differences(objective, places[own], heights[own], steps[own])
            curvatures[own], steps[own] = _curvatures(places[own], slopes[own], drops, steps[own])
        for start in active:
            inverses[start].update(moves[start], earlier[start] - slopes[start], curvatures[start])

        directions = np.array([inverses[start].times(slopes[start]) for start in active])
        tries = here[:, None] + directions[:, None] * _STRIDES[:, None]
        tried = yield from objective.log_density(tries.transpose(2, 0, 1))
        gains = tried.max(axis=1) - heights[active]
        better = gains > 0
        places[active[better]] = tries[better, tried.argmax(axis=1)[better]]
        heights[active[better]] = tried.max(axis=1)[better]

        moves[active] = (places[active] - here) * (gains > _SETTLED / 10)[:, None]
        idle_steps[active] = (idle_steps[active] + 1) * (gains < _SETTLED)
        active = active[idle_steps[active] < 2]
    return places, heights, steps


def _step_cost(dimension: int) -> int:
    return 2 * dimension + len(_STRIDES)


def _curvatures(places: Floats, slopes: Floats, drops: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return a positive curvature along each axis, and the next difference step."""
    reach = 1 + abs(places)
    least = np.maximum(abs(slopes) / reach, reach**-2)
    curvatures = np.maximum(np.nan_to_num(2 * drops / steps**2, posinf=0), least)
    steps = np.where(drops < np.inf, _STEP_IN_WIDTHS / np.sqrt(curvatures), steps / 100)
    return curvatures, np.clip(steps, 1e-14 * reach, 1e-2 * reach)
