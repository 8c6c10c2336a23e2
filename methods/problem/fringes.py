"""Where doubles give out towards an end of a range, measured at the function's own scale.

Planck's law in hertz divides by 0 below 0.01, and a logistic density of width 1e-9 overflows beyond 1e-6. No fixed
distance from the end covers both. So a point that is not finite is followed along an axis, by decades of its odds, to
the last values that can be computed. What lies beyond them is a fringe, and counts as 0, if those values

- hold next to none of the line's mass, or
- have followed one power for decades, until they overflowed or cancelled to nothing.

A value that rounds onto an end needs no such test, nor does one in the last billionth of a finite range or of a
distribution. The boundary is the last stretch before a fringe. Its mass gauges what was lost.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from integray.api_schemas.errors import JobFailed
from integray.methods.domain import Domain, Placement
from integray.methods.domain.argument import Scope
from integray.methods.domain.domain import IMPROBABLE
from integray.methods.domain.interval import Interval
from integray.methods.numerics.arrays import Bools, Floats, uneven_fractions
from integray.methods.numerics.points import UniformPoints

_HALF = np.r_[1:10, 10:40:3, 40, 55, 75, 100, 145].astype(float)
_RUNGS = np.r_[-_HALF[::-1], 0, _HALF]  # in decades of the odds
_CUTS = np.arange(1, 12) / 12
_STEEP_BOUNDARY, _BOUNDARY = 0.1, 1.0  # in decades
_INWARDS = np.array([_STEEP_BOUNDARY, _BOUNDARY, 2, 3, 4])
_LOG_NEGLIGIBLE = np.log(1e-5)
_CLEARANCE = 0.01  # on the very edge of a function's domain, its argument cancels to nothing
_STRAIGHT = 0.3  # the most that a power's slope may change in a decade
_ROUNDING_DECADES = 6.5  # a square that is so much nearer to an end than the mass is rounds away
_FEW_ROUNDINGS = 1e-15
_MOST_AXES = 8
_MOST_FRINGES = 16


class Causes(Protocol):
    def leaves_domain(self, variables: Scope) -> bool: ...

    def exceeds_doubles(self, point: Scope) -> bool: ...


class _Ray(NamedTuple):
    """An axis, or one side of 0 on an axis that is infinite both ways, and a direction along it."""

    axis: int
    side: int
    direction: int

    def decades(self, tails: Floats) -> Floats:
        """Return how far along it some points are, or NaN on the other side."""
        lower, upper = tails[:, self.axis]
        if self.side:
            lower, upper = self.side * (lower - upper) / 2, np.minimum(lower, upper)
        return self.direction * np.log10(lower / upper)

    def tails(self, base: Floats, decades: Floats) -> tuple[Floats, Floats]:
        """Return points on the line through `base`, and the logarithm of the volume in a decade at each."""
        own = special.expit(np.outer([1, -1], self.direction * decades * np.log(10)))
        log_volumes = np.log(own).sum(axis=0)
        if self.side:
            own = np.array([(1 + own[0]) / 2, own[1] / 2])[:: self.side]
        tails = np.repeat(base[..., None], len(decades), axis=-1)
        tails[:, self.axis] = own
        return tails, log_volumes


class Fringes:
    def __init__(self, domain: Domain, log_sizes: Callable[[Placement], Floats], causes: Causes) -> None:
        """`log_sizes` gives the logarithm of each row's size on the cube, and NaN or inf where it is lost."""
        self._domain = domain
        self._log_sizes = log_sizes
        self._causes = causes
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
            found |= ray.decades(tails) >= start
        return found | (bad & insists)  # a fault among so many would soon come first in some block

    def masses(self, ray: _Ray, base: Floats, decades: Floats) -> Floats:
        """Return the logarithm of each row's mass in a decade, which is NaN where the row is lost."""
        tails, log_volumes = ray.tails(base, decades)
        logs = self._log_sizes(self._domain.place(UniformPoints(*tails))) + log_volumes
        return np.where(logs < np.inf, logs, np.nan)

    def cause_at(self, ray: _Ray, base: Floats, decades: float) -> str:
        point, end = (self._values(ray, base, own) for own in (decades, _RUNGS[-1]))
        if not any(variable.leaves_domain(point) for variable in self._domain.variables.values()):
            if self._causes.exceeds_doubles(point):
                return "doubles"
            if not self._causes.leaves_domain(point):
                return "unknown"
        return "domain, far out" if self._domain.extreme_coordinates(end)[1][ray.axis, 0] else "domain"

    def _values(self, ray: _Ray, base: Floats, decades: float) -> Scope:
        return self._domain.place(UniformPoints(*ray.tails(base, np.array([decades]))[0])).values

    def _holding(self, point: Floats, tries_its_own_lines: bool) -> Iterator[tuple[_Ray, float]]:
        """Yield fringes that hold the point, with where their boundaries start. Those without calls come first."""
        places = {ray: float(ray.decades(point[..., None])[0]) for ray in self._rays(point)}
        for ray, place in places.items():
            variable = self._domain.owners[ray.axis]
            has_a_scale = not (isinstance(variable, Interval) and variable.infinite_ends.any())
            is_improbable = has_a_scale and place > -np.log10(IMPROBABLE)
            if is_improbable or (place > 0 and self._is_on_an_end(ray, point, place)):
                yield ray, self._boundary_of_an_end(ray, point, place)
        for is_central in (True, False)[: 1 + tries_its_own_lines]:
            for ray, place in places.items():
                with contextlib.suppress(JobFailed):  # met on the line, perhaps where no point will ever go
                    rungs = np.union1d(_RUNGS, np.clip(place, -300, 300))
                    line = self._central(ray) if is_central else _Line(self, ray, point, rungs)
                    if (start := line.boundary_before(place)) is not None:
                        yield ray, start

    def _rays(self, point: Floats) -> Iterator[_Ray]:
        for axis in np.argsort(point.min(axis=0), kind="stable")[:_MOST_AXES].tolist():
            variable = self._domain.owners[axis]
            is_a_line = isinstance(variable, Interval) and variable.infinite_ends.max() == 2
            outwards = 1 if point[0, axis] > point[1, axis] else -1
            side, direction = (outwards, 1) if is_a_line else (0, outwards)
            yield from (_Ray(axis, side, direction), _Ray(axis, side, -direction))

    def _coordinates(self, ray: _Ray, base: Floats, decades: Floats) -> Floats:
        return np.vstack(list(self._domain.place(UniformPoints(*ray.tails(base, decades)[0])).values.values()))[
            ray.axis
        ]

    def _is_on_an_end(self, ray: _Ray, point: Floats, place: float) -> bool:
        here, end = self._coordinates(ray, point, np.array([min(place, _RUNGS[-1]), _RUNGS[-1]]))
        return bool(abs(here - end) <= _FEW_ROUNDINGS * abs(here)) and not self._domain.owners[ray.axis].is_discrete

    def _boundary_of_an_end(self, ray: _Ray, point: Floats, place: float) -> float:
        """A value on an end such as 10¹³ stands for every point that rounds to it, and those reach well inside."""
        decades = np.arange(0, min(place, _RUNGS[-1]), _STEEP_BOUNDARY)
        values = self._coordinates(ray, point, np.append(decades, min(place, _RUNGS[-1])))
        return float(decades[values[:-1] != values[-1]].max(initial=0)) - _BOUNDARY


class _Line:
    def __init__(self, fringes: Fringes, ray: _Ray, base: Floats, rungs: Floats) -> None:
        self._masses = functools.partial(fringes.masses, ray, base)
        self._cause_at = functools.partial(fringes.cause_at, ray, base)
        self._rungs = rungs
        self._scanned = self._masses(rungs)
        self._boundary_after = functools.cache(self._measure)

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
        places, masses = self._rungs[: last + 1], self._scanned[rows, : last + 1]
        for _ in range(2):
            cuts = good + (lost - good) * _CUTS
            own = self._masses(cuts)[rows]
            count = int(np.append(np.isnan(own).any(axis=0), True).argmax())
            places, masses = np.append(places, cuts[:count]), np.hstack([masses, own[:, :count]])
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
        is_remote = good - places[masses.argmax(axis=1)].max() > _ROUNDING_DECADES
        is_excused = {"doubles": is_negligible or is_a_power, "unknown": is_negligible, "domain": is_remote}
        return good - (_STEEP_BOUNDARY if is_steep else _BOUNDARY) if is_excused.get(cause) else None
