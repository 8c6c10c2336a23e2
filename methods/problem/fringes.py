"""Where a function has died away towards an end of a range, measured at the function's own scale.

Planck's law in hertz divides by 0 below 0.01, and a logistic density of width 1e-9 overflows beyond 1e-6. No fixed
distance from the end covers both. So a point that is not finite is followed, by decades of its distance from the end,
to the last values that can be computed. It lies in a fringe if those hold next to none of the line's mass.
"""

import itertools
from typing import NamedTuple

import numpy as np

from integray.api_schemas.job import Job
from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope, select
from integray.methods.domain.interval import Interval
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.problem.integrand import RowsAt

_STEPS = np.r_[1:10, 10:50:2].astype(float)  # in decades
_HALVINGS = 6
_INNER_RIM, _OUTER_RIM = 1.0, 0.1  # in decades: a power is slow to fall, and an overflow comes of an exponential
_LOG_SHARE = np.log(1e-4)
_MOST_AXES = 24
_MOST_FRINGES = 16


class _Axis(NamedTuple):
    variable: Interval
    name: str
    entry: int

    def ends(self, points: Scope) -> tuple[Floats, Floats, Floats]:
        """Return each point's nearest finite end, or else 0, its offset from that, and the range's length."""
        values = np.atleast_2d(points[self.name])[self.entry]
        low, high = (bound[self.entry] for bound in self.variable.bounds(points))
        end = np.where(abs(values - low) <= abs(values - high), low, high)
        end = np.where(np.isfinite(end), end, 0.0)
        return end, values - end, abs(high - low)

    def line(self, point: Scope, values: Floats) -> Scope:
        points = {name: np.repeat(own, len(values), axis=-1) for name, own in point.items()}
        np.atleast_2d(points[self.name])[self.entry] = values
        return points


@np.errstate(all="ignore")
def fringes(job: Job, domain: Domain, rows_at: RowsAt, variables: Scope, bad: Bools) -> Bools | None:
    """Return the points in or beside the fringes that hold the bad ones, or None if one of those lies in no fringe."""
    if job.is_event:  # no mass is negligible beside a rare event
        return None
    intervals = {name: own for name, own in domain.variables.items() if isinstance(own, Interval)}
    axes = (_Axis(own, name, entry) for name, own in intervals.items() for entry in range(own.width))
    first_axes = list(itertools.islice(axes, _MOST_AXES))
    found = np.zeros_like(bad)
    for _ in range(_MOST_FRINGES):
        if not (left := np.flatnonzero(bad & ~found)).size:
            return found
        tried = (_fringe(axis, rows_at, job.log_integrand is not None, variables, int(left[0])) for axis in first_axes)
        if (fringe := next((own for own in tried if own is not None), None)) is None:
            return None
        found |= fringe
    return None


def _fringe(axis: _Axis, rows_at: RowsAt, logarithmic: bool, variables: Scope, index: int) -> Bools | None:
    point = select(variables, np.array([index]))
    end, offset, length = axis.ends(point)

    def log_masses(decades: Floats) -> Floats:
        offsets = offset * 10**decades
        rows = rows_at(axis.line(point, end + offsets), len(decades))
        return (rows.real if logarithmic else np.log(abs(rows))) + np.log(abs(offsets))

    decades = np.r_[-_STEPS[::-1], 0, _STEPS]
    decades = decades[abs(offset) * 10**decades < length]
    if not (offset and decades.size):
        return None
    masses = log_masses(decades)
    lost_rows = ~(masses[:, decades == 0] < np.inf).ravel()
    if not lost_rows.any():  # the fault is in a bound, or in an expectation
        return None
    masses = masses[lost_rows]
    is_good = np.logical_and.reduce(masses < np.inf)
    for direction, rim in ((-1, _INNER_RIM), (1, _OUTER_RIM)):
        is_an_end = np.isinf(length) if direction > 0 else axis.variable.infinite_ends[axis.entry] < 2
        ahead = direction * decades
        if not (is_an_end and is_good[ahead < 0].any()) or np.isfinite(masses[:, ahead >= 0]).any():
            continue
        good = ahead[is_good & (ahead < 0)].max()
        lost = ahead[ahead > good].min()
        for _ in range(_HALVINGS):
            middle = (good + lost) / 2
            is_computed = (log_masses(np.array([direction * middle]))[lost_rows] < np.inf).all()
            good, lost = (middle, lost) if is_computed else (good, middle)
        beside = log_masses(direction * np.array([good, good - rim]))[lost_rows]
        if (beside.max(axis=1) <= masses[:, is_good].max(axis=1) + _LOG_SHARE).all():
            is_beyond: Bools = direction * np.log10(axis.ends(variables)[1] / offset) > good - rim
            return is_beyond
    return None
