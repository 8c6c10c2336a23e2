"""Where doubles give out towards an end of a range, measured at the function's own scale.

Planck's law in hertz divides by 0 below 0.01, and a logistic density of width 1e-9 overflows beyond 1e-6. No fixed
distance from the end covers both. So a point that is not finite is followed along an axis, by decades of its odds, to
the last values that can be computed. What lies beyond them is a fringe, and counts as 0, if those values

- hold next to none of the line's mass,
- have followed one power for decades, until they overflowed or cancelled to nothing, or
- lie many decades beyond the line's mass.

A value that rounds onto an end needs no such test. The boundary is the last stretch before a fringe. Its mass gauges
what was lost.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain import Domain, Placement
from integray.methods.domain.argument import Scope
from integray.methods.domain.interval import Interval
from integray.methods.formula.events import EventTree
from integray.methods.numerics.arrays import Bools, Floats, uneven_fractions
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem.rays import RUNGS, Rays

_RUNGS = np.r_[-RUNGS[::-1], 0, RUNGS]
_CUTS = np.arange(1, 12) / 12
_STEEP_BOUNDARY, _BOUNDARY = 0.1, 1.0  # in decades
_INWARDS = np.array([_STEEP_BOUNDARY, _BOUNDARY, 2, 3, 4])
_LOG_NEGLIGIBLE = np.log(1e-5)
_CLEARANCE = 0.01  # on the very edge of a function's domain, its argument cancels to nothing
_STRAIGHT = 0.3  # the most that a power's slope may change in a decade
_LOG_BULK, _LOG_TRACE = np.log(0.1), np.log(1e-7)  # of the heaviest rung
_ROUNDING_DECADES = 5.5  # a square that is so much nearer to an end than the bulk is rounds away
_REMOTE_DECADES = 8
_FEW_ROUNDINGS = 1e-15
_MOST_AXES = 8
_MOST_FRINGES = 16


class Causes(Protocol):
    event: EventTree | None

    def leaves_domain(self, variables: Scope) -> bool: ...

    def exceeds_doubles(self, point: Scope) -> bool: ...


@functools.cache
def _ray(axis: int, end: float, start: float) -> Rays:
    return Rays(np.array([axis]), np.array([end]), np.array([start]))


class Fringes:
    def __init__(self, domain: Domain, log_sizes: Callable[[Placement], Floats], causes: Causes) -> None:
        """`log_sizes` gives the logarithm of each row's size on the cube, and NaN or inf where it is lost."""
        self._domain = domain
        self._log_sizes = log_sizes
        self._causes = causes
        self.is_of_an_event = causes.event is not None
        middle = 0.3 + 0.4 * uneven_fractions(domain.dimension)
        self._central = functools.cache(lambda ray: _Line(self, ray, np.array([middle, 1 - middle]), _RUNGS))

    @np.errstate(all="ignore")
    def boundary_and_beyond(self, tails: Floats, bad: Bools, insists: bool = True) -> Bools | int:
        """Return the points in or beside the fringes that hold the bad ones.

        If a bad point lies in none, return its index or, unless it `insists`, what has been found by then.
        """
        tails = np.nan_to_num(tails, nan=0.5)
        found = np.zeros_like(bad)
        for _ in range(_MOST_FRINGES):
            if not (left := np.flatnonzero(bad & ~found)).size:
                return found
            point = left[0 if insists else np.argmin(tails[:, :, left].min(axis=(0, 1)))]
            if not (fringe := next(self._holding(tails[..., point], insists), None)):
                return int(point) if insists else found
            ray, start = fringe
            found |= ray.decades(tails)[0] >= start
        return found | (bad & insists)  # a fault among so many would soon come first in some block

    @np.errstate(all="ignore")
    def first_amid_the_mass(self, tails: Floats, is_lost: Bools) -> int | None:
        """Return the first of some points that is neither far beyond the mass nor where it has died away."""
        left = is_lost.copy()
        while left.any():
            point = int(left.argmax())
            for ray in self._rays(tails[..., point]):
                start = self._central(ray).last_above(_LOG_BULK) + _ROUNDING_DECADES
                if self._infinite_ends(ray.axes[0]):
                    start = min(start, self._central(ray).last_above(_LOG_TRACE) + 1)
                left &= ~(ray.decades(tails)[0] > start)
            if left[point]:
                return point
        return None

    def masses(self, ray: Rays, base: Floats, decades: Floats) -> Floats:
        """Return the logarithm of each row's mass in a decade, which is NaN where the row is lost."""
        placement, log_volumes = self._placed(ray, base, decades)
        logs = self._log_sizes(placement) + log_volumes
        return np.where(logs < np.inf, logs, np.nan)

    def cause_at(self, ray: Rays, base: Floats, decades: float) -> str:
        point = self._placed(ray, base, np.array([decades]))[0].values
        if any(variable.leaves_domain(point) for variable in self._domain.variables.values()):
            return "domain"
        if self._causes.exceeds_doubles(point):
            return "doubles"
        return "domain" if self._causes.leaves_domain(point) else "unknown"

    def _placed(self, ray: Rays, base: Floats, decades: Floats) -> tuple[Placement, Floats]:
        tails, log_volumes = ray.walk(base, decades)
        return self._domain.place(UniformPoints(*tails[:, :, 0])), log_volumes

    def _holding(self, point: Floats, tries_its_own_lines: bool) -> Iterator[tuple[Rays, float]]:
        """Yield fringes that hold the point, with where their boundaries start. Those with fewer calls come first."""
        places = {ray: ray.decades(point[..., None]).item() for ray in self._rays(point)}
        for ray, place in places.items():
            # A remote point's line may be sound, if it takes several coordinates to fail.
            if (sharp := self._last_sharp(ray, point, place)) < place or (
                place > 1 + _REMOTE_DECADES and place > self._central(ray).last_above(_LOG_BULK) + _REMOTE_DECADES
            ):
                yield ray, sharp - _BOUNDARY
        for is_central in (True, False)[: 1 + tries_its_own_lines]:
            for ray, place in places.items():
                with contextlib.suppress(JobFailed):
                    rungs = np.union1d(_RUNGS, np.clip(place, -300, 300))
                    line = self._central(ray) if is_central else _Line(self, ray, point, rungs)
                    if (start := line.boundary_before(place)) is not None:
                        yield ray, start

    def _rays(self, point: Floats) -> Iterator[Rays]:
        """Yield both directions along the point's most extreme axes. One that is infinite both ways is cut at 0."""
        for axis in np.argsort(point.min(axis=0), kind="stable")[:_MOST_AXES].tolist():
            outer = float(point[0, axis] > point[1, axis])
            inner = 0.5 if self._infinite_ends(axis) == 2 else 1 - outer
            yield from (_ray(axis, outer, inner), _ray(axis, inner, outer))

    def _infinite_ends(self, axis: int) -> int:
        variable = self._domain.owners[axis]
        return int(variable.infinite_ends.max()) if isinstance(variable, Interval) else 0

    def _last_sharp(self, ray: Rays, point: Floats, place: float) -> float:
        """Return the point's place, or if its value has rounded onto the end, the last place whose value has not."""
        if not place > 0 or self._domain.owners[ray.axes[0]].is_discrete:
            return place
        decades = np.r_[0 : min(place, _RUNGS[-1]) : _STEEP_BOUNDARY, min(place, _RUNGS[-1]), _RUNGS[-1]]
        values = np.vstack(list(self._placed(ray, point, decades)[0].values.values()))[ray.axes[0]]
        is_collapsed = values[0] == values[-1]  # an earlier variable has rounded onto its end, and is the cause
        if is_collapsed or not abs(values[-2] - values[-1]) <= _FEW_ROUNDINGS * abs(values[-2]):
            return place
        return float(decades[:-2][values[:-2] != values[-2]].max(initial=0))


class _Line:
    def __init__(self, fringes: Fringes, ray: Rays, base: Floats, rungs: Floats) -> None:
        self._masses = functools.partial(fringes.masses, ray, base)
        self._cause_at = functools.partial(fringes.cause_at, ray, base)
        self._rungs = rungs
        self._is_of_an_event = fringes.is_of_an_event
        self._scanned = np.full((1, len(rungs)), np.nan)
        with contextlib.suppress(JobFailed):  # met on the line, perhaps where no point will ever go
            self._scanned = self._masses(rungs)
        self._boundary_after = functools.cache(self._measure)

    def last_above(self, log_share: float) -> float:
        """Return the last rung that holds such a share of what the heaviest does, or the middle if none has mass."""
        is_heavy = (self._scanned > np.fmax.reduce(self._scanned, axis=1, keepdims=True) + log_share).any(axis=0)
        return float(self._rungs[is_heavy][-1]) if is_heavy.any() else 0.0

    def boundary_before(self, place: float) -> float | None:
        """Return where the boundary starts, if the place is in a fringe. Noise may give some values in one."""
        is_good = np.logical_and.reduce(~np.isnan(self._scanned))
        is_sound = is_good & np.append(True, is_good[:-1]) & (self._rungs < place)
        last = np.flatnonzero(is_sound).max(initial=-1)
        if not 0 <= last < len(is_good) - 1 or is_good[last + 1]:
            return None
        start = self._boundary_after(last)
        return start if start is not None and place >= start else None

    def _measure(self, last: int) -> float | None:
        rows = np.isnan(self._scanned[:, last + 1 :]).any(axis=1)
        good, lost = self._rungs[last : last + 2]
        masses = self._scanned[rows, : last + 1]
        for _ in range(2):
            cuts = good + (lost - good) * _CUTS
            own = self._masses(cuts)[rows]
            count = int(np.append(np.isnan(own).any(axis=0), True).argmax())
            masses = np.hstack([masses, own[:, :count]])
            good, lost = np.r_[good, cuts, lost][count : count + 2]
        cause = self._cause_at(lost + _CLEARANCE)
        inwards = self._masses(good - _INWARDS)[rows]
        masses = np.nan_to_num(masses, nan=-np.inf, neginf=-np.inf)
        is_steep = not (inwards[:, 0] < masses[:, -1] + 1).any()
        beside = np.fmax.reduce(
            np.hstack([masses[:, -1:], inwards[:, : 2 - is_steep], self._scanned[rows, last + 1 :]]), 1
        )
        is_negligible = (beside <= masses.max(axis=1) + _LOG_NEGLIGIBLE).all()
        is_a_power = good > _INWARDS[-1] and (abs(np.diff(inwards[:, 1:], 2)) < _STRAIGHT).all()
        # No tail is negligible beside a rare event, which may lie in it.
        is_remote = good > self.last_above(_LOG_BULK) + _ROUNDING_DECADES and not self._is_of_an_event
        is_excused = is_remote or {"doubles": is_negligible or is_a_power, "unknown": is_negligible}.get(cause)
        return good - (_STEEP_BOUNDARY if is_steep else _BOUNDARY) if is_excused else None
