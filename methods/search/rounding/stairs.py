"""A black box with few good digits, whose values climb by stairs as those of (1 − cos 10⁻⁷x) × 10¹⁴ do.

A zoom along a line through the mass, or across an event's boundary, ends at one jump. That is rounding if its height is
a round multiple of some last bit, or if it is one of a regular flight with neither round places nor a round height.
A true flight that has neither, as in floor(7x + 5y) exp(x), is doubted too.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from integray.methods.domain import Placement
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints, uneven_fractions
from integray.methods.numerics.points import ScorePoints
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.problem import Problem
from integray.methods.proposals.draws import steering_rows
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.objective import Objective
from integray.methods.search.queries import MARGINS, VALUES, Search, together

LEAST_COST = 256
_GRID = np.linspace(-1, 1, 81)
_WINDOW = 17
_NARROWEST = 1e-12
_FAINTEST = 1e-5  # of the mean, or of an event's mass; `jitter` hears what is fainter
_FLAT = 1e-4
_FLIGHT = 5
_SCAN = np.arange(-63.5, 64)
_SPACINGS = 2.0 ** np.array([-11, -9, -7, -5])  # in normal scores
_DENSE = 16  # jumps in the finest scan
_UNEVEN_RISES, _UNEVEN_TREADS = 0.7, 0.4  # in second differences of logarithms; the first stairs of x² are within them
_LAST_BITS = 2.0 ** np.arange(20, 70)
_EXACT = 1e-9
_MOST_ROWS = 4


class _Line(NamedTuple):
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
        return (yield from _read(self.objective, self.scores(places)))[self.row]


class _Jump(NamedTuple):
    place: float
    height: float


@dataclass(frozen=True)
class Stairs:
    centre: Floats
    """Normal scores amid the mass, or in the event."""
    direction: Floats
    """From there to the edge of the mass, or to outside the event."""
    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Floats]:
        """Return the share of each steering row that is in doubt."""
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget)
        is_continuous = [not variable.is_discrete for variable in problem.domain.owners]
        line = _Line(objective, self.centre, self.direction * is_continuous)
        if problem.event:
            return np.array([(yield from _doubt_of_an_event(line))])
        line = line._replace(direction=line.direction * (0.75 + uneven_fractions(problem.dimension) / 2))
        rows = yield from _read(objective, line.scores(_GRID))
        log_weights = line.placed(_GRID).log_jacobian + normal.log_density(line.scores(_GRID)) / problem.dimension
        searches = [_doubt(line._replace(row=row), own, log_weights) for row, own in enumerate(rows[:_MOST_ROWS])]
        doubts = yield from together(searches)
        return np.pad(doubts, (0, len(rows) - len(doubts)), constant_values=max(doubts))


def doubt_of_calls(values: Floats, is_event: bool) -> float:
    """Return the share in doubt, going only by values at hand: whether they repeat, and lie a last bit apart."""
    levels = np.unique(values[np.isfinite(values)])
    levels = levels[
        np.diff(levels, prepend=-np.inf) > _NARROWEST * abs(levels)
    ]  # they may have been through a logarithm
    gaps = np.diff(levels)[np.diff(levels > 0) | (not is_event)]
    if len(levels) == len(values) or not (gaps.size and _is_a_last_bit(gaps.min())):
        return 0.0
    return 1.0 if is_event else min(gaps.min() / abs(values).mean(), 1) / 2


def _read(objective: Objective, scores: Floats) -> Search[Floats]:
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
    return values[steering_rows(problem, len(values))]


def _doubt(line: _Line, values: Floats, log_weights: Floats) -> Search[float]:
    is_logarithmic = line.objective.problem.job.log_integrand is not None

    def is_alive(own: Floats) -> Bools:
        return own > -np.inf if is_logarithmic else own != 0

    with np.errstate(all="ignore"):
        log_weights = np.where(is_alive(values), log_weights + (values if is_logarithmic else 0), -np.inf)
        weights = np.nan_to_num(np.exp(log_weights - np.nanmax(log_weights)))
        sizes = np.ones(len(values)) if is_logarithmic else np.nan_to_num(abs(values), posinf=0)
        level = sizes @ weights / weights.sum()
    faintest = _FAINTEST * level * weights.mean()
    jumps = abs(_excess(values)) * np.maximum(weights[1:], weights[:-1])
    edges = np.diff(is_alive(values)) * abs(np.diff(sizes * weights))
    largest, *_, ordinary = np.argsort(-jumps, kind="stable")[:_FLIGHT]
    # No pole or lone step can have made a jump so far down the order. A flight down to 0 may fit in one cell.
    for cell, size, side, spacings in [
        (ordinary, jumps[ordinary], None, _SPACINGS),
        (edges.argmax(), edges.max(), is_alive, _SPACINGS[:2]),
        (largest, jumps[largest], None, _SPACINGS[:0]),
    ]:
        low, high = _GRID[np.clip([cell - (not side), cell + 2 - bool(side)], 0, len(_GRID) - 1)]
        if not (size > faintest and (jump := (yield from _zoom(line, low, high, _FAINTEST * level, side)))):
            continue
        if _is_a_last_bit(jump.height) or (
            not _is_meant(line, jump) and (yield from _tread(line, jump, level, spacings))
        ):
            return (
                min(jump.height / max(level, sizes[cell]), 1) / 2
                if jump.height < np.inf
                else edges.max() / weights.mean()
            )
    return 0.0


def _doubt_of_an_event(line: _Line) -> Search[float]:
    """The true boundary lies within half a stair of the jump at which the score changes sign."""
    jump = yield from _zoom(line, 0.0, 1.0, 0.0, lambda margins: margins > 0)
    if not jump or (_is_meant(line, jump) and not _is_a_last_bit(jump.height)):
        return 0.0
    tread = yield from _tread(line, jump, np.inf, _SPACINGS)
    if not tread:
        return float(_is_a_last_bit(jump.height))
    steepness = 1 + np.linalg.norm(line.scores(np.array([jump.place])))
    return min(float(np.expm1(steepness * tread / 2)), 1.0)


def _zoom(
    line: _Line, low: float, high: float, least: float, side: Callable[[Floats], Bools] | None
) -> Search[_Jump | None]:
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
        sizes = 1.0 * np.diff(side(values)) if side else abs(_excess(values, "mirror"))
        cell = int(sizes.argmax())
        heights.append(steps[cell] if side else sizes[cell])
        is_straight = side and high - low < _FAINTEST and steps.max() < 2 * steps.min()
        if (
            is_straight
            or not (sizes[cell] and heights[-1] > least)
            or (not side and heights[-1] > 4 * max(heights[:2]))
        ):
            return None
        if high - low < _NARROWEST * _WINDOW:
            is_flat = steps < _FLAT * steps.max()  # somewhere, as neither a pole nor chaos is
            return _Jump(places[steps.argmax()], steps[~is_flat].min()) if is_flat.any() else None
        # Where most cells hold a jump, the one that stands out may be the one that holds none.
        margin = int(not side and (len(heights) < 3 or steps[cell] < sizes[cell] / 2))
        ends = np.clip([cell - margin, cell + 1 + margin], 0, _WINDOW - 1)
        (low, high), known = places[ends], values[ends]
    return None


def _tread(line: _Line, jump: _Jump, level: float, spacings: Floats) -> Search[float]:
    """Return the width in scores of the wider stair beside the jump, or 0 unless it is one of an unmeant flight.

    Flights along several axes interleave, so it looks first along one axis that crosses the jump.
    """
    objective, centre = line.objective, line.scores(np.array([jump.place]))[:, 0]
    directions = [line.direction / np.linalg.norm(line.direction)]
    axes = np.eye(len(centre))[:, line.direction != 0]
    if spacings.size and 2 < 2 * axes.shape[1] <= objective.left:
        across = (yield from _read(objective, centre[:, None] + _EXACT * np.hstack([axes, -axes])))[line.row]
        with np.errstate(invalid="ignore"):
            directions.insert(0, axes[:, np.nan_to_num(abs(np.subtract(*np.split(across, 2)))).argmax()])
    own = len(_SCAN) // 2 - 1
    for direction, spacing in itertools.product(directions, spacings):
        if objective.left < len(_SCAN):
            break
        rises = _excess((yield from line._replace(centre=centre, direction=direction).values(spacing * _SCAN)))
        scale = jump.height if jump.height < np.inf else abs(rises).max()
        cells = np.flatnonzero(abs(rises) > scale / 16)
        near = np.sort(cells[np.argsort(abs(cells - own), kind="stable")[: _FLIGHT + 1]])
        if (
            len(near) >= _FLIGHT
            and _is_round(jump.height)
            and np.allclose(abs(rises[near]), jump.height, rtol=0.1, atol=0)
        ):
            break
        if spacing == _SPACINGS[0] and (abs(rises) > scale / 2).sum() >= _DENSE:
            return spacing * len(_SCAN) / _DENSE * (jump.height < level / 3)
        if len(near) >= _FLIGHT and _is_regular(near, rises[near]):
            return spacing * max(
                abs(side - own).min() if side.size else np.inf for side in (near[near < own], near[near > own])
            )
    return 0.0


@np.errstate(all="ignore")
def _excess(values: Floats, ends: str = "nearest") -> Floats:
    """Return what each difference has beyond its neighbours', which is 0 wherever the slope only rises or falls."""
    steps = np.nan_to_num(np.diff(values), posinf=0, neginf=0)
    return steps - ndimage.median_filter(steps, 5, mode=ends)


def _is_regular(cells: Ints, rises: Floats) -> bool:
    treads, rises = (sliding_window_view(own, size) for own, size in ((np.diff(cells), _FLIGHT - 1), (rises, _FLIGHT)))
    bends = [abs(np.diff(np.log(abs(own)), 2)).max(axis=1) for own in (treads, rises)]
    is_even = (bends[0] < _UNEVEN_TREADS + 2 / treads.min(axis=1).clip(3)) & (bends[1] < _UNEVEN_RISES)
    return bool((is_even & (abs(np.sign(rises).sum(axis=1)) == _FLIGHT)).any())


def _is_meant(line: _Line, jump: _Jump) -> bool:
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


def _is_a_last_bit(height: float) -> bool:
    return height < math.inf and not _is_round(height) and any(map(_has_few_digits, (height * _LAST_BITS).tolist()))


def _has_few_digits(number: float) -> bool:
    return math.isclose(number, float(f"{number:.2e}"), rel_tol=_EXACT)
