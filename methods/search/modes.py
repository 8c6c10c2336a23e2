"""Finding the modes of the integrand, and Laplace's approximation at each (Tierney and Kadane 1986)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats, Ints, highest
from integray.methods.problem import poles
from integray.methods.proposals.gaussian import Gaussian, as_matrix, times
from integray.methods.search.ascent import ascend, differences
from integray.methods.search.atom_cells import filling_cells
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search, together
from integray.methods.solvers.differences import Central, central, mixed

MOST_DENSE_DIMENSIONS = 2**11
"""Above it, a covariance is kept as its diagonal."""
_MOST_CORRELATION = 1.2  # a larger one shows a difference that has crossed a cliff
_WIDTH_STEPS = 5
_USUAL_DROP = 1.5
_SHEER = 3.0  # a fall in the log density, beyond that wanted, which no step was short enough to avoid
_AROUND_A_POLE = 1e-3
_STEPS_A_WIDTH = 50
_NEWTON_STRIDES = np.array([1, 0.7, 1.4, 0.4, 0.2, 0.05])
_HESSIAN_ENTRIES_A_QUERY = 2**16
_WAYPOINTS = np.array([0, 0.15, 0.35, 0.6])
_VALLEY_DEPTH = 0.5
_COLLAPSED = 1e-13
_NEGLIGIBLE = 18.0  # in log mass, against the heaviest


@dataclass(frozen=True)
class Mode:
    """A Gaussian where a search found mass."""

    gaussian: Gaussian
    log_mass: float
    shortfall: float = 0.0
    """How far below the top its climb had ended, in the log density, to judge by the slopes and the Hessian there."""
    design_point: Floats | None = None
    """Of a region that curves round the origin. Its Gaussian's mean may then lie outside the event."""
    is_imaged: bool = False
    """Whether its images have been looked for."""

    @property
    def top(self) -> Floats:
        return self.gaussian.mean if self.design_point is None else self.design_point

    @property
    def is_collapsed(self) -> bool:
        """A climb may end so far down a neck that its widths, and so its mass, are those of rounding."""
        return not abs(self.gaussian.whitener).max() < 1 / _COLLAPSED

    @property
    def log_height(self) -> float:
        return self.log_mass - self.gaussian.log_normaliser


def curvature_cost(dimension: int) -> int:
    """Return the most evaluations that the widths and the Hessian at one mode take."""
    if dimension > MOST_DENSE_DIMENSIONS:
        return _width_cost(dimension)
    return _width_cost(dimension) + dimension**2


def find_modes(objective: Objective, starts: Floats, drop: float = _USUAL_DROP) -> Search[list[Mode]]:
    """Climb from each column of `starts`. The curvature is measured over a fall of `drop` in the log density."""
    dimension, count = starts.shape
    if not count or objective.left < count + _width_cost(dimension):
        return []
    heights = yield from objective.log_density(starts)
    live = heights > -np.inf
    reserve = max(min(objective.left // 2, int(live.sum()) * curvature_cost(dimension)), _width_cost(dimension))
    places, heights, steps = yield from ascend(objective, starts.T[live], heights[live], reserve)
    tops = _separate_tops(places, heights, steps)[: objective.left // _width_cost(dimension)]
    if not tops:
        return []
    widths = yield from _widths(objective, places[tops], heights[tops], steps[tops], drop)
    fits = []
    on_poles = []
    for top, *measured in zip(tops, *widths, strict=True):
        is_sheer = measured[1].max() > drop + _SHEER or measured[0].min() < poles.FAR
        if is_sheer and (pole := (yield from _guarded_pole(objective, places[top], heights[top]))):
            on_poles.append(pole)
            continue
        hessian_cost = _hessian_cost(objective, dimension) if _affords_hessian(objective, dimension) else 0
        own = objective.share(min(hessian_cost + 2, objective.left))
        fits.append(_laplace(own, places[top], heights[top], *measured))
    modes = []
    for mode in (yield from together(fits)):
        gaussian, log_mass = yield from filling_cells(objective, mode.gaussian, mode.log_mass)
        modes.append(replace(mode, gaussian=gaussian, log_mass=log_mass))
    return modes + on_poles


def newton_step(objective: Objective, mode: Mode) -> Search[Mode]:
    """Measure the curvature at a mode afresh, and move it towards the top."""
    place = mode.gaussian.mean
    steps = np.linalg.norm(as_matrix(mode.gaussian.whitener), axis=0) ** -1 / _STEPS_A_WIDTH
    widths = yield from _widths(objective, place[None], np.array([mode.log_height]), steps[None], _USUAL_DROP)
    return (yield from _laplace(objective, place, mode.log_height, *(part[0] for part in widths)))


def distinct(modes: Sequence[Mode], most: int, beside: Sequence[Mode] = ()) -> list[Mode]:
    """Return the heaviest modes, less those that repeat a heavier one or one of those `beside`.

    A light one is kept if it is high: it may be the neck of a funnel, where Laplace's mass is far off.
    """
    kept: list[Mode] = []
    heaviest = max((*modes, *beside), key=lambda mode: mode.log_mass, default=None)
    for mode in sorted(modes, key=lambda mode: -mode.log_mass):
        if len(kept) == most:
            break
        assert heaviest
        if not max(mode.log_mass - heaviest.log_mass, mode.log_height - heaviest.log_height) > -_NEGLIGIBLE:
            continue
        if not repeats(mode, [*beside, *kept]):
            kept.append(mode)
    return kept


def repeats(mode: Mode, others: Sequence[Mode]) -> bool:
    """Say whether it and one of the others lie within a deviation of each other."""
    means = np.array([other.gaussian.mean for other in others]).reshape(-1, len(mode.gaussian.mean)).T
    near = np.flatnonzero(np.sum(mode.gaussian.whiten(means) ** 2, axis=0) < 1)
    return any(_stands_for(others[index], mode) for index in near.tolist())


def _stands_for(other: Mode, mode: Mode) -> bool:
    if other.gaussian.squared_distance(mode.gaussian.mean) >= 1:
        return False
    if mode.design_point is None:
        return True
    # Regions that curve round the origin in different inputs all have their means there.
    top = mode.design_point[:, None]
    return bool(other.gaussian.log_density(top) > mode.gaussian.log_density(top) - _USUAL_DROP)


def most_isolated(points: Floats, merits: Floats, count: int, among: int = 600) -> Ints:
    """Of the best points, choose those farthest from any better one (Preuss 2010): each may have a hill to itself."""
    live = np.flatnonzero(merits > -np.inf)
    best = live[highest(merits[live], among)]
    points = points[:, best]
    squares = np.einsum("in,in->n", points, points)
    gaps = -2 * points.T @ points
    gaps += squares
    nearest = squares + gaps.min(axis=1, initial=np.inf, where=_is_better(among)[: len(best), : len(best)])
    # Points thin out with their rank, so the gaps are measured against the trend.
    trend = np.arange(1, len(best) + 1) ** (-0.5 / len(points))
    return best[highest(nearest * trend, count)]


@functools.cache
def _is_better(count: int) -> Bools:
    return np.tri(count, k=-1, dtype=bool)


def across_a_valley(objective: Objective, places: Floats, modes: Sequence[Mode]) -> Search[Bools]:
    """Say whether the integrand dips on the way from each place to both of its nearest modes (Ursem 1999)."""
    means = np.array([mode.gaussian.mean for mode in modes]).T
    nearest = np.argsort([mode.gaussian.log_radii(places) for mode in modes], axis=0)
    parted = np.ones(places.shape[1], bool)
    for goals in nearest[:2]:
        tested = np.flatnonzero(parted)[: objective.left // len(_WAYPOINTS)]
        if tested.size:
            routes = places[:, tested, None] + (means[:, goals[tested]] - places[:, tested])[:, :, None] * _WAYPOINTS
            heights = yield from objective.log_density(routes)
            parted[tested] = np.any(heights < np.maximum.accumulate(heights, axis=1) - _VALLEY_DEPTH, axis=1)
    return parted


def _width_cost(dimension: int) -> int:
    return 2 * dimension * _WIDTH_STEPS


def _affords_hessian(objective: Objective, dimension: int) -> bool:
    return 1 < dimension <= MOST_DENSE_DIMENSIONS and _hessian_cost(objective, dimension) <= objective.left


def _hessian_cost(objective: Objective, dimension: int) -> int:
    return 2 * dimension * _gradient_cost(objective, dimension) or dimension * (dimension - 1)


def _gradient_cost(objective: Objective, dimension: int) -> int:
    return objective.gradient_cost(objective.reading, (dimension - 1) // 2)


def _separate_tops(places: Floats, heights: Floats, steps: Floats) -> list[int]:
    tops: list[int] = []
    for index in np.argsort(-heights, kind="stable").tolist():
        gaps = (places[tops] - places[index]) / (_STEPS_A_WIDTH * np.maximum(steps[tops], steps[index]))
        if not np.any(np.einsum("si,si->s", gaps, gaps) < 1):
            tops.append(index)
    return tops


def _widths(
    objective: Objective, places: Floats, heights: Floats, steps: Floats, drop: float
) -> Search[tuple[Floats, Floats, Floats]]:
    """Return steps along each axis over which the log density falls by about `drop`, the true falls, and the slopes."""
    following = steps * _STEPS_A_WIDTH
    for _ in range(_WIDTH_STEPS):
        steps = np.minimum(following, 1e3 * (1 + abs(places)))
        slopes, drops = yield from differences(objective, places, heights, steps)
        following = steps * np.where(drops < np.inf, np.sqrt(drop / np.clip(drops, 1e-3, 1e8)), 0.1)
        if np.all(abs(np.log(following / steps)) < 0.3):
            break
    return steps, np.clip(drops, drop / 15, 1e8), slopes


def _guarded_pole(objective: Objective, place: Floats, height: float) -> Search[Mode | None]:
    """Return the mass around a top that is an integrable pole, or None if it is not one.

    On the pole itself a guard such as 1/(r + 1e-300) gives a huge value, which says nothing of the mass.
    """
    if objective.left < 3:
        return None
    reach = 1 + abs(place)
    moves = np.outer(reach * poles.direction(len(place)), [poles.NEAR, poles.FAR, _AROUND_A_POLE])
    near, far, around = yield from objective.log_density(place[:, None] + moves)
    power = (near - far) / np.log(poles.FAR / poles.NEAR)
    if not (height - near > _SHEER and poles.is_integrable(power, len(place))):
        return None
    gaussian = Gaussian.of(place + moves[:, 2], (reach * _AROUND_A_POLE) ** 2)
    return Mode(gaussian, float(around + gaussian.log_normaliser))


def _laplace(
    objective: Objective, place: Floats, height: float, steps: Floats, drops: Floats, slopes: Floats
) -> Search[Mode]:
    covariance = steps**2 / (2 * drops)
    if _affords_hessian(objective, len(place)):
        covariance = _inverted((yield from _scaled_hessian(objective, place, height, steps, drops)), covariance)
    move = times(covariance, slopes[:, None])
    gaussian = Gaussian.of(place, covariance)
    if objective.left:  # a step of Newton's method finishes a climb that was cut short
        tries = place[:, None] + move * _NEWTON_STRIDES[: max(objective.left - 1, 1)]
        heights = yield from objective.log_density(tries)
        moved = replace(gaussian, mean=tries[:, heights.argmax()])
        if heights.max() > height and (yield from _still_fits(objective, moved, heights.max(), heights.max() - height)):
            gaussian = moved
            height = heights.max()
    return Mode(gaussian, float(height + gaussian.log_normaliser), float(slopes @ move[:, 0] / 2))


def _still_fits(objective: Objective, gaussian: Gaussian, height: float, gain: float) -> Search[bool]:
    """A long step may end in a funnel's neck, where the old widths and the new height would give a vast mass."""
    if gain < _SHEER or not objective.left:
        return True
    dimension = len(gaussian.mean)
    (beside,) = yield from objective.log_density(gaussian.place(np.full((dimension, 1), dimension**-0.5)))
    return bool(beside == -np.inf or height - beside < gain + _SHEER)


def _scaled_hessian(objective: Objective, place: Floats, height: float, steps: Floats, drops: Floats) -> Search[Floats]:
    """Return minus the Hessian, scaled to have ones on its diagonal."""
    moves = np.diag(steps)
    if _gradient_cost(objective, len(place)):
        changes = (yield from central(objective.slopes, place, moves, centre=np.empty(0))).first * steps[:, None]
        hessian = (changes + changes.T) / 2
    else:
        along = Central(height - drops, height - drops, np.array(height))
        hessian = yield from mixed(objective.log_density, place, moves, along, _HESSIAN_ENTRIES_A_QUERY)
    scaled = -hessian / (2 * np.sqrt(np.outer(drops, drops)))
    scaled = np.where(abs(scaled) < _MOST_CORRELATION, scaled, 0.0)
    np.fill_diagonal(scaled, 1.0)
    return scaled


def _inverted(scaled: Floats, variances: Floats) -> Floats:
    """Return the covariance, or its diagonal if that is all there is."""
    if abs(scaled - np.eye(len(scaled))).max() < 1e-6:
        return variances
    values, vectors = np.linalg.eigh(scaled)
    # A negative eigenvalue shows how wrong the differences are, and so how far the small ones can be trusted.
    values = np.maximum(values, max(-values.min(), 1e-10))
    return (vectors / values) @ vectors.T * np.sqrt(np.outer(variances, variances))
