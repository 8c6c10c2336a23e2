"""Descending to a design point, by the iteration of Hasofer and Lind (1974) and Rackwitz and Fiessler (1978)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # it loads `optimize` at first use, which takes a fifth of a second

from integray.methods.numerics.arrays import Floats, uneven_fractions
from integray.methods.search.objective import Objective
from integray.methods.search.queries import MARGINS, Search
from integray.methods.solvers.asking import mapped
from integray.methods.solvers.differences import forward

STEP = 1e-4
_INSIDE = 50 * STEP
_ASIDE = 20 * STEP
_MOST_STEPS = 12
_SETTLED = 0.1
_SHORTER_THAN_A_CRAWL = 0.02
_LONGEST_MOVE = 6.0
_CORNER = 0.5  # the cosine of the angle between two planes that belong to different conditions

Score = Callable[[Floats], Floats]
"""From an event's margins to the one number that is 0 on the boundary being followed."""


@dataclass(frozen=True)
class BoundaryPoint:
    place: Floats
    slope: Floats
    """That of the score."""

    @property
    def beta(self) -> float:
        return float(np.linalg.norm(self.place))

    @property
    def normal(self) -> Floats:
        return self.slope / np.linalg.norm(self.slope)


def descend(
    objective: Objective, score_of: Score, places: Floats, typical_miss: float
) -> Search[tuple[list[BoundaryPoint], list[BoundaryPoint]]]:
    """Return the points where paths from these places settled, and those that they passed along the boundary."""
    dimension = len(places)
    paths = [_Path(place) for place in places.T]
    settled, passed = [], []
    gradient_cost = objective.gradient_cost(MARGINS, dimension + 1)
    for step in range(_MOST_STEPS):
        paths = paths[: objective.left // (gradient_cost or dimension + 1)]
        if not paths:
            break
        for path in paths:
            path.step_inside()
        places = np.array([path.place for path in paths]).T
        scores, slopes = yield from _scores_and_slopes(objective, score_of, places, gradient_cost)
        going = []
        for path, score, slope in zip(paths, scores, slopes.T, strict=True):
            move = path.next_move(score, slope)
            length = np.linalg.norm(move)
            # Steps are short on a margin that grows exponentially, however far the boundary is.
            if length < (_SETTLED if abs(score) < typical_miss else _SHORTER_THAN_A_CRAWL):
                settled.append(BoundaryPoint(path.place + move, slope))
            elif length < np.inf:
                if abs(score) < min(_SETTLED * float(np.linalg.norm(slope)), typical_miss):
                    passed.append(BoundaryPoint(path.place - slope * score / (slope @ slope), slope))
                # Full steps solve flat boundaries at once, but swing to and fro on a curved one.
                stride = 1.0 if step < 2 or path.is_at_a_corner else 0.5
                path.place = path.place + min(stride, (_LONGEST_MOVE + np.sqrt(dimension)) / length) * move
                going.append(path)
        paths = going
    return settled, passed


def _scores_and_slopes(
    objective: Objective, score_of: Score, places: Floats, gradient_cost: int
) -> Search[tuple[Floats, Floats]]:
    """With exact gradients of the margins, only the score is differenced, on the margins' tangent planes."""
    if not gradient_cost:
        return (yield from forward(lambda points: mapped(score_of, objective.margins(points)), places, STEP))
    rows = yield from objective.read(places, MARGINS, gradient_cost)
    margins, slopes = np.split(rows.reshape(-1, len(places) + 1, rows.shape[-1]), [1], axis=1)
    scores = score_of(np.concatenate([margins + STEP * slopes, margins], axis=1))
    return scores[-1], (scores[:-1] - scores[-1]) / STEP


class _Path:
    """One run of the iteration, with the tangent planes that it has met."""

    def __init__(self, place: Floats) -> None:
        self.place = place
        self.is_at_a_corner = False
        self._planes: list[tuple[Floats, float]] = []

    def step_inside(self) -> None:
        """Move off the places where a difference would straddle two conditions.

        Just outside a union, the margin may be that of another way to fail. And where the terms of a `min` tie,
        as at its corner, raising any one of them shows no slope. So the step is uneven.
        """
        uneven = uneven_fractions(len(self.place)) - 1 / 2
        self.place = self.place * (1 + _INSIDE / max(float(np.linalg.norm(self.place)), 1.0)) + _ASIDE * uneven

    def next_move(self, score: float, slope: Floats) -> Floats:
        """Return the move to the nearest point to the origin on the tangent plane.

        Where several conditions must all hold, the nearest point is a corner. The earlier planes that still lie
        above the margin then count too (Kelley 1960).
        """
        offset = float(slope @ self.place - score)
        length = np.linalg.norm(slope)
        others = [
            (earlier, own)
            for earlier, own in self._planes
            if earlier @ self.place - own > score - 1e-3 * length
            and earlier @ slope < _CORNER * length * np.linalg.norm(earlier)
        ]
        self._planes = [*others, (slope, offset)]
        self.is_at_a_corner = bool(others) and np.isfinite(offset + length)
        if not self.is_at_a_corner:
            return slope * (offset / length**2) - self.place
        # Least distance programming (Lawson and Hanson 1974).
        system = np.array([np.append(*plane) / np.linalg.norm(plane[0]) for plane in self._planes]).T
        goal = np.eye(1, len(system), len(system) - 1)[0]
        residual = system @ scipy.optimize.nnls(system, goal)[0] - goal
        return -residual[:-1] / residual[-1] - self.place
