"""Finding out whether the zeros of some margins are planes in the normal scores, and where.

1. Take each margin for a linear function, which d + 1 values fix, and test that far from those points.
2. A margin that is not linear may still vanish on a plane, as R − S does for lognormal R and S. Find a zero by
   Newton's method, move points of the tangent plane onto the surface, and fit a plane through them.
3. Check that the margins have the planes' signs at points spread over many standard deviations.
"""

from typing import NamedTuple

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.solvers.differences import central

_SPARE_POINTS = 6
_LINEAR = 1e-12  # in normal scores: how far a point may be from its plane by rounding
_FLAT = 1e-10
_MOST_CURVED_MARGINS = 64
_STEP = 1e-4
_SLOPE_STEPS = 12
_PROJECTIONS = 4
_LONGEST_STEP = 3.0
_SIGN_POINTS = 256
_SPREADS = (1.0, 2.0, 4.0, 8.0)
_NEAR = 1e-6


class Planes(NamedTuple):
    """Margin i is positive where normals[i] @ z > offsets[i], and each normal has length 1."""

    normals: Floats
    offsets: Floats
    error: float
    """How far a plane may be from the true one, in the bulk of the scores."""

    def distances(self, scores: Floats) -> Floats:
        return self.normals @ scores - self.offsets[:, None]


@np.errstate(all="ignore")
def _as_linear(values: Floats, tests: Floats) -> tuple[Floats, Floats, Floats]:
    """Return normals, offsets and errors, given the margins at the origin, at ± each unit vector, and at the tests."""
    dimension = len(tests)
    origin, forward, back, tested = np.split(values, [1, 1 + dimension, 1 + 2 * dimension], axis=1)
    slopes = (forward - back) / 2
    lengths = np.linalg.norm(slopes, axis=1)
    errors = np.sqrt(np.mean((origin + slopes @ tests - tested) ** 2, axis=1)) / lengths
    return slopes / lengths[:, None], -origin[:, 0] / lengths, errors


def find_planes(objective: Objective, reading: int, rng: np.random.Generator) -> Search[Planes | None]:
    """The objective's coordinates must be normal scores."""
    dimension = len(objective.coordinates.kinds)
    if objective.left < 2 * dimension + 1 + _SPARE_POINTS + 2 * len(_SPREADS):
        return None
    tests = rng.normal(size=(dimension, _SPARE_POINTS))
    units = np.eye(dimension)
    values = yield from objective.read(np.hstack([np.zeros((dimension, 1)), units, -units, tests]), reading)
    normals, offsets, errors = _as_linear(values, tests)
    curved = np.flatnonzero(~(errors < _LINEAR))
    cost = _SLOPE_STEPS * (2 * dimension + 1) + 3 * _PROJECTIONS * (dimension + _SPARE_POINTS)
    if len(curved) > min(_MOST_CURVED_MARGINS, objective.left // (2 * cost)) or not np.isfinite(normals).all():
        return None
    for rows in (curved[:1], curved[1:]):  # one is enough to turn most events away
        found = yield from together(_flat_zeros(objective, reading, row, rng) for row in rows)
        for row, plane in zip(rows, found, strict=True):
            if plane is None:
                return None
            normals[row], offsets[row], errors[row] = plane
    planes = Planes(normals, offsets, float(errors.max()))
    count = min(_SIGN_POINTS, objective.left // 2) // len(_SPREADS)
    points = rng.normal(size=(dimension, count * len(_SPREADS))) * np.repeat(_SPREADS, count)
    margins = yield from objective.read(points, reading)
    distances = planes.distances(points)
    if np.any(((margins > 0) != (distances > 0)) & (abs(distances) > _NEAR) & ~np.isnan(margins)):
        return None
    return planes


def _flat_zeros(
    objective: Objective, reading: int, row: int, rng: np.random.Generator
) -> Search[tuple[Floats, float, float] | None]:
    """Return the normal, the offset and the error of the plane on which one margin vanishes, if there is one."""
    dimension = len(objective.coordinates.kinds)

    def margin(points: Floats) -> Search[Floats]:
        return (yield from objective.read(points, reading))[row]

    centre = np.zeros(dimension)
    for _ in range(_SLOPE_STEPS):
        values = yield from central(margin, centre, _STEP * np.eye(dimension))
        if not np.isfinite(np.hstack(values)).all():
            return None
        slopes = values.first / _STEP
        if not (length := np.linalg.norm(slopes)):
            return None
        direction = slopes / length
        centre -= np.clip(values.centre[0] / length, -_LONGEST_STEP, _LONGEST_STEP) * direction
        if abs(values.centre[0] / length) < _STEP:
            break
    points = rng.normal(size=(dimension, dimension + _SPARE_POINTS))
    points += np.outer(direction, direction @ (centre[:, None] - points))
    for _ in range(_PROJECTIONS):
        values = yield from central(margin, points, _STEP * direction[:, None, None])
        with np.errstate(all="ignore"):
            (distances,) = values.centre / values.first * _STEP
        if not np.all(abs(distances) < 10 * _STEP):
            return None
        points -= np.outer(direction, distances)
    middle = points.mean(axis=1)
    fitted = np.linalg.svd(points - middle[:, None], full_matrices=False)[0][:, -1]
    fitted *= np.sign(fitted @ direction)
    # Across a kink the steps close in slowly, and all the points can be off by the same amount.
    error = float(max(abs(fitted @ (points - middle[:, None])).max(), 2 * abs(distances).max()))
    if error > _FLAT:
        return None
    return fitted, float(fitted @ middle), error
