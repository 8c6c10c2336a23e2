"""Coordinates in which to search and to fit, and the map from them to the unit cube.

Normal scores suit mass that reaches the domain's edges. A peak well inside an interval is usually
closer to Gaussian in the variable's own values, so a coordinate may be that value instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from integray.methods.domain import Domain
from integray.methods.domain.brownian import Brownian
from integray.methods.domain.elliptical import MultivariateNormal
from integray.methods.domain.interval import Interval, line_log_jacobian, line_tails, line_value
from integray.methods.domain.variable import Variable
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points, ScorePoints, UniformPoints

# Stored proposals hold these numbers.
SCORE, SEGMENT, HALF_LINE, LINE, LOG_HALF_LINE = range(5)

LEAST_TAIL = 1e-150
FARTHEST_VALUE = 1e140
_RANGES = {SEGMENT: (0.0, 1.0), HALF_LINE: (0.0, FARTHEST_VALUE)}
STAND_IN = 0.382  # for a point outside the cube: no formula is likely to be singular there


@dataclass(frozen=True)
class Coordinates:
    """A transform onto the unit cube, with one kind of coordinate for each axis."""

    kinds: Ints

    @classmethod
    def scores(cls, dimension: int) -> "Coordinates":
        return cls(np.full(dimension, SCORE))

    @classmethod
    def values(cls, domain: Domain) -> "Coordinates":
        """Use the value of an interval or a uniform variable, up to a linear map, and the score of any other."""
        return cls._by_range(domain, [SEGMENT, HALF_LINE, LINE])

    @classmethod
    def unbounded(cls, domain: Domain, half_line: int = SCORE) -> "Coordinates":
        """Use values on the whole line and scores elsewhere, so that no step can leave the domain."""
        return cls._by_range(domain, [SCORE, half_line, LINE])

    @classmethod
    def _by_range(cls, domain: Domain, by_infinite_ends: Sequence[int]) -> "Coordinates":
        kinds = np.full(domain.dimension, SCORE)
        for name, variable in domain.variables.items():
            if isinstance(variable, Interval):
                kinds[domain.rows[name]] = np.take(by_infinite_ends, variable.infinite_ends)
            elif getattr(variable, "name", None) == "uniform":
                kinds[domain.rows[name]] = by_infinite_ends[0]
        return cls(kinds)

    @property
    def are_scores(self) -> bool:
        return not self.kinds.any()

    def of(self, points: Points) -> Floats:
        """Return the coordinates of points of the cube."""
        if self.are_scores:
            return points.scores()
        lower, upper = (np.maximum(tail, LEAST_TAIL) for tail in points.tails())
        values = lower.copy()
        for kind, rows in self._groups():
            if kind == SCORE:
                values[rows] = points.scores()[rows]
            elif kind == LINE:
                values[rows] = line_value(lower[rows], upper[rows])
            elif kind == HALF_LINE:
                values[rows] = lower[rows] / upper[rows]
            elif kind == LOG_HALF_LINE:
                values[rows] = np.log(lower[rows] / upper[rows])
        return values

    def of_scores(self, scores: Floats) -> Floats:
        return self.of(ScorePoints(scores))

    def forward(self, values: Floats) -> tuple[Points, Floats]:
        """Return the points of the cube, and the log Jacobian: the density that uniform points have here.

        Outside the cube that is -inf, and the point is a stand-in.
        """
        if self.are_scores:
            return ScorePoints(values), normal.log_density(values)
        if (self.kinds == SEGMENT).all():
            return _within_cube(values)
        lower, upper, log_jacobian = self._tails(values)
        outside = np.flatnonzero(~((lower.min(axis=0) > 0) & (upper.min(axis=0) > 0)))
        lower[:, outside] = STAND_IN
        upper[:, outside] = 1 - STAND_IN
        log_jacobian[outside] = -np.inf
        return UniformPoints(lower, upper), log_jacobian

    def inverse(self, points: Points) -> tuple[Floats, Floats]:
        values = self.of(points)
        return values, np.maximum(self.forward(values)[1], -1e200)

    def nearest_value(self, axis: int, values: Any) -> Any:
        """Return the nearest values that one coordinate can take."""
        return np.clip(values, *_RANGES.get(self.kinds[axis], (-FARTHEST_VALUE, FARTHEST_VALUE)))

    def nearest_tails(self, axis: int, values: Floats) -> Floats:
        """Return u and 1 − u, as (2, n), at the nearest values that one coordinate can take."""
        return np.concatenate(_tails_of_kind(self.kinds[axis], self.nearest_value(axis, values)[None])[:2])

    def _tails(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        groups = self._groups()
        if len(groups) == 1:
            return _tails_of_kind(groups[0][0], values)
        lower = np.empty_like(values)
        upper = np.empty_like(values)
        log_jacobian = np.zeros(values.shape[1])
        for kind, rows in groups:
            lower[rows], upper[rows], own = _tails_of_kind(kind, values[rows])
            log_jacobian += own
        return lower, upper, log_jacobian

    def _groups(self) -> list[tuple[int, slice | Ints]]:
        kinds = sorted(set(self.kinds.tolist()))
        if len(kinds) == 1:
            return [(kinds[0], slice(None))]
        return [(kind, np.flatnonzero(self.kinds == kind)) for kind in kinds]


def is_normal(variable: Variable) -> bool:
    """Return whether the variable, or its logarithm, is linear in its normal scores."""
    return isinstance(variable, MultivariateNormal | Brownian) or getattr(variable, "name", None) in ("norm", "lognorm")


def _within_cube(values: Floats) -> tuple[Points, Floats]:
    """Treat the commonest case without the passes that the upper tails would take."""
    inside = (values.min(axis=0) > 0) & (values.max(axis=0) < 1)
    if not inside.all():
        values = values.copy()
        values[:, np.flatnonzero(~inside)] = STAND_IN
    return UniformPoints(values), np.where(inside, 0.0, -np.inf)


def _tails_of_kind(kind: int, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return u, 1 − u and the log Jacobian."""
    if kind == SCORE:
        return *normal.tails(values), normal.log_density(values)
    if kind == SEGMENT:
        return values, 1 - values, np.zeros(values.shape[1])
    if kind == HALF_LINE:
        upper = 1 / (1 + abs(values))
        return values * upper, upper, 2 * np.log(upper).sum(axis=0)
    if kind == LOG_HALF_LINE:
        logs = np.clip(values, -700, 340)
        lower, upper = special.expit([logs, -logs])
        return lower, upper, np.log(lower * upper).sum(axis=0)
    lower, upper = line_tails(np.clip(values, -FARTHEST_VALUE, FARTHEST_VALUE))
    return lower, upper, -line_log_jacobian(lower, upper).sum(axis=0)
