"""Closing in on one jump of a function along a line, and telling whether whoever wrote the function meant it."""

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from integray.methods.domain import Placement
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.proposals.draws import NOTHING, steering_rows
from integray.methods.search.objective import Objective
from integray.methods.search.queries import MARGINS, VALUES, Search

_WINDOW = 17
_NARROWEST = 1e-12
FAINTEST = 1e-5  # of the mean, or of an event's mass; `jitter` hears what is fainter
_FLAT = 1e-4
FLIGHT = 5
_SCAN = np.arange(-63.5, 64)
SPACINGS = 2.0 ** np.array([-11, -9, -7, -5])  # in normal scores
_DENSE = 16  # jumps in the finest scan
_UNEVEN_RISES, _UNEVEN_TREADS = 0.7, 0.4  # in second differences of logarithms; the first stairs of x² are within them
_LAST_BITS = 2.0 ** np.arange(20, 70)
_EXACT = 1e-9


class Line(NamedTuple):
    """Through normal scores, reading one row as the function gave it."""

    objective: Objective
    centre: Floats
    direction: Floats
    row: int = 0

    def scores(self, places: Floats) -> Floats:
        return self.centre[:, None] + np.outer(self.direction, places)

    def placed(self, places: Floats) -> Placement:
        return self.objective.problem.domain.place(ScorePoints(self.scores(places)))

    def values(self, places: Floats) -> Search[Floats]:
        return (yield from read(self.objective, self.scores(places)))[self.row]


class Jump(NamedTuple):
    place: float
    height: float


def read(objective: Objective, scores: Floats) -> Search[Floats]:
    problem = objective.problem
    if problem.event:
        return (yield from objective.read(scores, MARGINS))
    mantissas, exponents = np.split((yield from objective.read(scores, VALUES)), 2)
    log_jacobian = problem.domain.place(ScorePoints(scores)).log_jacobian
    with np.errstate(all="ignore"):
        if problem.job.log_integrand is None:
            values = mantissas * np.exp2(exponents) / np.exp(log_jacobian)
        else:
            values = np.log(abs(mantissas)) + exponents * LOG_TWO - log_jacobian
            values[values <= NOTHING] = -np.inf
    return values[steering_rows(problem, len(values))]


def zoom(
    line: Line, low: float, high: float, least: float, side: Callable[[Floats], Bools] | None
) -> Search[Jump | None]:
    """Return the jump that a window closes in on, unless the values are smooth there, or rise without end.

    It follows the change of `side`, if one is given.
    """
    heights: list[float] = []
    known = None
    while line.objective.left >= _WINDOW:
        places = np.linspace(low, high, _WINDOW)
        values = yield from line.values(places)
        if known is not None and not np.allclose(values[[0, -1]], known, rtol=_EXACT, atol=0):
            return None  # it draws random numbers
        with np.errstate(invalid="ignore"):
            steps = np.nan_to_num(abs(np.diff(values)), posinf=np.inf if side else 0)
        sizes = 1.0 * np.diff(side(values)) if side else abs(excess(values, "mirror"))
        cell = int(sizes.argmax())
        heights.append(steps[cell] if side else sizes[cell])
        is_straight = side and high - low < FAINTEST and steps.max() < 2 * steps.min()
        is_rising = not side and heights[-1] > 4 * max(heights[:2])
        if is_straight or is_rising or not (sizes[cell] and heights[-1] > least):
            return None
        if high - low < _NARROWEST * _WINDOW:
            is_flat = steps < _FLAT * steps.max()  # somewhere, as neither a pole nor chaos is
            return Jump(places[steps.argmax()], steps[~is_flat].min()) if is_flat.any() else None
        # Where most cells hold a jump, the one that stands out may be the one that holds none.
        margin = int(not side and (len(heights) < 3 or steps[cell] < sizes[cell] / 2))
        ends = np.clip([cell - margin, cell + 1 + margin], 0, _WINDOW - 1)
        (low, high), known = places[ends], values[ends]
    return None


def tread(line: Line, jump: Jump, level: float, spacings: Floats) -> Search[float]:
    """Return the width in scores of the wider stair beside the jump, or 0 unless it is one of an unmeant flight.

    Flights along several axes interleave, so it looks first along one axis that crosses the jump.
    """
    objective, centre = line.objective, line.scores(np.array([jump.place]))[:, 0]
    directions = [line.direction / np.linalg.norm(line.direction)]
    axes = np.eye(len(centre))[:, line.direction != 0]
    if spacings.size and 2 < 2 * axes.shape[1] <= objective.left:
        across = (yield from read(objective, centre[:, None] + _EXACT * np.hstack([axes, -axes])))[line.row]
        with np.errstate(invalid="ignore"):
            directions.insert(0, axes[:, np.nan_to_num(abs(np.subtract(*np.split(across, 2)))).argmax()])
    own = len(_SCAN) // 2 - 1
    for direction, spacing in itertools.product(directions, spacings):
        if objective.left < len(_SCAN):
            break
        rises = excess((yield from line._replace(centre=centre, direction=direction).values(spacing * _SCAN)))
        scale = jump.height if jump.height < np.inf else abs(rises).max()
        cells = np.flatnonzero(abs(rises) > scale / 16)
        near = np.sort(cells[np.argsort(abs(cells - own), kind="stable")[: FLIGHT + 1]])
        is_long = len(near) >= FLIGHT
        if is_long and _is_round(jump.height) and np.allclose(abs(rises[near]), jump.height, rtol=0.1, atol=0):
            break
        if spacing == SPACINGS[0] and (abs(rises) > scale / 2).sum() >= _DENSE:
            return spacing * len(_SCAN) / _DENSE * (jump.height < level / 3)
        if is_long and _is_regular(near, rises[near]):
            sides = own - near[near < own], near[near > own] - own
            return spacing * max(side.min() if side.size else np.inf for side in sides)
    return 0.0


@np.errstate(all="ignore")
def excess(values: Floats, ends: str = "nearest") -> Floats:
    """Return what each difference has beyond its neighbours', which is 0 wherever the slope only rises or falls."""
    steps = np.nan_to_num(np.diff(values), posinf=0, neginf=0)
    return steps - ndimage.median_filter(steps, 5, mode=ends)


def _is_regular(cells: Ints, rises: Floats) -> bool:
    treads, rises = (sliding_window_view(own, size) for own, size in ((np.diff(cells), FLIGHT - 1), (rises, FLIGHT)))
    bends = [abs(np.diff(np.log(abs(own)), 2)).max(axis=1) for own in (treads, rises)]
    is_even = (bends[0] < _UNEVEN_TREADS + 2 / treads.min(axis=1).clip(3)) & (bends[1] < _UNEVEN_RISES)
    return bool((is_even & (abs(np.sign(rises).sum(axis=1)) == FLIGHT)).any())


def is_meant(line: Line, jump: Jump) -> bool:
    """Say whether it is a whole number high, as a count's is, or lies where some variable has a round value."""
    here, further = np.vstack(list(line.placed(jump.place + np.array([0, 1e-3])).values.values())).T
    is_at_zero = abs(here) < 1e3 * _EXACT * abs(further - here)
    is_whole = 0.5 < jump.height < 1e6 and math.isclose(jump.height, round(jump.height), rel_tol=_EXACT)
    return is_whole or is_at_zero.any() or any(map(_is_round, abs(here[here != further]).tolist()))


def _is_round(number: float) -> bool:
    """Say whether it, its reciprocal or its ratio to π has few digits or is a simple fraction."""
    forms = (number, 1 / number, number / math.pi) if 1e-300 < number < math.inf else ()
    return any(
        _has_few_digits(own) or (own < 1e3 and math.isclose(own, Fraction(own).limit_denominator(16), rel_tol=_EXACT))
        for own in forms
    )


def is_a_last_bit(height: float) -> bool:
    return height < math.inf and not _is_round(height) and any(map(_has_few_digits, (height * _LAST_BITS).tolist()))


def _has_few_digits(number: float) -> bool:
    return math.isclose(number, float(f"{number:.2e}"), rel_tol=_EXACT)
