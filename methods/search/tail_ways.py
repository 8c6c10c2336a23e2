"""The ways into the far tail of a quantity: the design points of the event that it exceeds a level.

A ladder follows the draws that it has, and so can lose a way, or never meet one that is steep and begins far out.
Here the level that leaves a wanted mass is found together with its design points, as in inverse FORM
(Der Kiureghian, Zhang and Li 1994): each way is followed along its ray until the masses of all add up to the tail's.
The search ends when random rays no longer meet the tail short of the ways that are known.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from integray.methods.formula.events import EventTree
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search import derived
from integray.methods.search.descent import descend
from integray.methods.search.design_points import DesignPointSearch, margin_units
from integray.methods.search.modes import Mode, repeats
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, MARGINS, VALUES, WAYS, Search
from integray.methods.search.second_order import lies_beyond, mode_at

_WIDE_SHARE = 1 / 5  # of the budget, for near misses
_MOST_WIDE_NUMBERS = 2**20
_STRIDES = np.linspace(-3, 4, 8)  # along a way's ray, from its design point
_FIRST_STARTS = 2
_SHORT = 0.1  # in normal scores
_RAYS = 64
_WIDEST = 3.0  # a point's spread, over that of the job's own
_FEWEST_CALLS_A_WAY = 128
_QUIET_ROUNDS = 3  # of rays that lead to no new way
_STARTS_A_WAVE = 16
_DESCENT_STEPS = 3
_BAND = 30.0  # tails within this factor are served by the same Gaussians
_NEGLIGIBLE = 9.0  # in log mass, against the tail's


@dataclass(frozen=True)
class Quantity:
    """That of a histogram, or else the first output, with a sign that makes the wanted tail its upper one."""

    histogram: str | None
    sign: float


@dataclass(frozen=True)
class Ways:
    gaussians: list[Gaussian] = field(default_factory=list)
    masses: Floats = field(default_factory=lambda: np.empty(0))
    """Each one's share of the tail that it serves."""
    unfinished: bool = False
    """Whether the budget ran out with signs of more."""


class Excess(Objective):
    """Its one margin is the quantity less a level."""

    level = 0.0
    way: int | None = None
    """If the quantity is the greatest of a few values, the one that stands in its place."""

    def __init__(self, problem: Problem, quantity: Quantity, budget: int) -> None:
        super().__init__(problem, Coordinates.scores(problem.dimension), budget)
        self._quantity = quantity

    def gradient_cost(self, reading: int, by_differences: int) -> int:
        if (
            self._quantity.histogram is not None
            or self.way is not None
            or not super().gradient_cost(LOGS, by_differences)
        ):
            return 0
        return derived.COST + 1

    def read(self, points: Floats, reading: int, cost: int = 0) -> Search[Floats]:
        assert reading == MARGINS
        values = yield from self.values(points)
        margins = np.nan_to_num(values - self.level, nan=-np.inf)[None]
        if not cost:
            return margins
        slopes = (yield from super().read(points, LOGS, derived.COST))[1:] + points  # less those of the normal density
        return np.vstack([margins, slopes * (self._quantity.sign if self._is_in_logs else values)])

    @property
    def listed_ways(self) -> int:
        formula, sign = self.problem.parts.ways or (None, 0)
        return formula.row_count if formula and self._quantity == Quantity(None, sign) else 0

    def values(self, points: Floats) -> Search[Floats]:
        if self.way is not None:
            return (yield from super().read(points, WAYS))[self.way]
        if (name := self._quantity.histogram) is not None:  # a formula of its own, which calls no integrand
            placement = self.problem.domain.place(ScorePoints(points.reshape(len(points), -1)))
            self.left -= placement.count
            values = self.problem.histograms.quantity(name, placement).reshape(points.shape[1:])
        elif self._is_in_logs:
            values = (yield from super().read(points, LOGS))[0] + np.sum(points**2, axis=0) / 2
        else:
            mantissas, exponents = np.split((yield from super().read(points, VALUES)), 2)
            signs = self.problem.domain.place(ScorePoints(np.zeros((len(points), 1)))).sign
            values = signs * mantissas[0] * np.exp2(exponents[0])
        return self._quantity.sign * values

    @property
    def _is_in_logs(self) -> bool:
        return self.problem.job.log_integrand is not None


@dataclass(frozen=True)
class WaySearch:
    quantity: Quantity
    budget: int
    tails: Floats
    """The masses that are wanted above a level. With an `edge` they are those of the bins on the way to it."""
    edge: float | None
    visible: float
    """A tail with more mass than this has no way that the nominal distribution could miss."""
    reached: Floats
    """The levels that a ladder has reached, over the masses that it found above them."""

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Ways]:
        excess = Excess(problem, self.quantity, self.budget)
        count = min(int(_WIDE_SHARE * self.budget), _MOST_WIDE_NUMBERS // problem.dimension)
        wide = rng.uniform(1, _WIDEST, count) * rng.standard_normal((problem.dimension, count))
        values = np.nan_to_num((yield from excess.values(wide)), nan=-np.inf)
        bands: list[list[Mode]] = []
        unfinished = False
        tails = self._bands(self.tails)
        goals: list[float | None] = [*tails] if self.edge is None else [None]
        while goals:
            tail = goals.pop(0)
            own = excess.share(excess.left * 2 // 3 if goals else excess.left)
            own.level = self.edge or 0.0 if tail is None else (yield from self._level(own, wide, values, tail))
            for_rays = own.share(own.left // 4)
            margins = values[None] - own.level
            modes = yield from _design_points(own, wide, margins, rng)
            for_rays.left += own.left
            modes, lacks_some = yield from _completed(for_rays, modes, wide[:, margins[0] > 0], rng)
            unfinished |= lacks_some
            if tail is None and modes:
                bands.append(modes)
                mass = np.exp(log_sum_exp(np.array([mode.log_mass for mode in modes])))
                goals += self._bands(mass * _BAND ** np.arange(1.0, 9))
            elif tail is not None and modes:
                bands.append((yield from _moved(for_rays, modes, tail))[1])
            excess.left += for_rays.left
        return _ways(bands, unfinished)

    def _bands(self, tails: Floats) -> list[float]:
        """Return the tails that need a search of their own, the farthest first."""
        kept: list[float] = []
        for tail in np.sort(tails[(tails > 0) & (tails < self.visible)]).tolist():
            if not kept or tail > 0.99 * _BAND * kept[-1]:
                kept.append(tail)
        return kept

    def _level(self, excess: Excess, wide: Floats, values: Floats, tail: float) -> Search[float]:
        """Return a level that leaves at least about this mass: a ladder's, or that of the first ways to be found."""
        levels, masses = self.reached
        level = float(levels[masses >= tail].max(initial=-np.inf))
        if masses.min(initial=1) < _BAND * tail and level > -np.inf:
            return level
        best = np.argsort(-values)[:_FIRST_STARTS]
        first = excess.share(excess.left // 4)
        first.level = float(values[best[-1]]) if level == -np.inf else level
        settled, passed = yield from descend(first, EventTree().score, wide[:, best], abs(first.level) + 1)
        modes = [Mode(Gaussian.unit(own.place), float(special.log_ndtr(-own.beta))) for own in settled or passed[-1:]]
        guesses = []
        for mode in modes:
            guesses.append((yield from _moved(first, [mode], tail))[0])
        excess.left += first.left
        return max([level, *guesses]) if guesses else first.level


def _design_points(excess: Excess, wide: Floats, margins: Floats, rng: np.random.Generator) -> Search[list[Mode]]:
    """The arguments of a `max` are searched one by one, since one may mask another at every near miss."""

    def found(own: Excess, points: Floats, margins: Floats) -> Search[list[Mode]]:
        near_misses = DesignPointSearch(own.left, margin_units(margins), points, margins)
        return (yield from near_misses.search_with(own, EventTree(), rng)).modes

    count = excess.listed_ways
    if not count or excess.left < count * _FEWEST_CALLS_A_WAY:
        return (yield from found(excess, wide, margins))
    modes: list[Mode] = []
    for way in range(count):
        own = excess.share(excess.left // (count - way))
        own.way, points = way, wide[:, : own.left // 8]
        own_modes = yield from found(own, points, (yield from own.margins(points)))
        modes += [mode for mode in own_modes if not repeats(mode, modes)]
        excess.left += own.left
    return modes


def _completed(
    excess: Excess, modes: list[Mode], hits: Floats, rng: np.random.Generator
) -> Search[tuple[list[Mode], bool]]:
    """Add the ways that rays meet short of the known ones. Say too whether the budget ran out among them."""
    modes, score = modes.copy(), EventTree().score
    gradient = excess.gradient_cost(MARGINS, excess.problem.dimension + 1) or excess.problem.dimension + 1
    quiet_rounds, lacks_some = 0, True
    while quiet_rounds < _QUIET_ROUNDS:
        spare = excess.left - _RAYS - len(modes) * len(_STRIDES)
        if spare < 0:
            return modes, lacks_some
        starts = yield from _unexplained(excess, modes, hits, rng)
        lacks_some, wave = bool(starts.size), min(_STARTS_A_WAVE, spare // (_DESCENT_STEPS * gradient))
        if lacks_some and not wave:
            return modes, True
        known, own = len(modes), excess.share(spare)
        for point in (yield from descend(own, score, starts[:, :wave], abs(excess.level) + 1))[0]:
            if point.slope @ point.place > 0 and not repeats(mode := (yield from mode_at(own, score, point)), modes):
                modes.append(mode)
        excess.left += own.left
        quiet_rounds = 0 if len(modes) > known else quiet_rounds + 1
    return modes, False


def _unexplained(excess: Excess, modes: list[Mode], hits: Floats, rng: np.random.Generator) -> Search[Floats]:
    """Return points of the tail that lie short of every design point's plane, on random rays and those of `hits`."""
    tops = np.array([mode.top for mode in modes]).reshape(-1, len(hits))
    betas = np.linalg.norm(tops, axis=1, keepdims=True)
    planes = tops / (betas * np.maximum(betas - _SHORT, _SHORT))
    hits = hits[:, np.argsort(np.max(planes @ hits, axis=0, initial=0))[: _RAYS // 2]]
    points = np.hstack([hits, _WIDEST * rng.standard_normal((len(hits), _RAYS - hits.shape[1]))])
    points /= np.max(planes @ points, axis=0, initial=1)
    points = points[:, (yield from excess.values(points)) > excess.level]
    on_curves = [lies_beyond(mode, points) for mode in modes if mode.design_point is not None]
    return points[:, ~np.any([np.zeros(points.shape[1], bool), *on_curves], axis=0)]


def _moved(excess: Excess, modes: list[Mode], tail: float) -> Search[tuple[float, list[Mode]]]:
    """Return the level at which the ways' masses add up to the tail's, and the ways at that level."""
    tops = np.array([mode.top for mode in modes]).T
    betas = np.linalg.norm(tops, axis=0)
    if len(modes) * len(_STRIDES) > excess.left or not betas.all():
        return excess.level, modes
    centres = np.maximum(betas, -normal.quantile(np.array([tail])) - 1)
    radii = np.maximum(centres[:, None] + _STRIDES, 0)
    values = yield from excess.values((tops / betas)[:, :, None] * radii)
    values = np.maximum.accumulate(np.nan_to_num(values, nan=-1e300), axis=1)
    levels = np.sort(values, axis=None)
    levels = np.interp(np.arange(8 * len(levels) - 7) / 8, np.arange(len(levels)), levels)
    at_levels = np.array([np.interp(levels, *ray, right=np.inf) for ray in zip(values, radii, strict=True)])
    curved = np.array([mode.log_mass for mode in modes]) - special.log_ndtr(-betas)  # the gain over a plane's mass
    log_masses = curved[:, None] + special.log_ndtr(-at_levels)
    chosen = max(int(np.sum(log_sum_exp(log_masses) > np.log(tail))) - 1, 0)
    moved = [
        Mode(replace(mode.gaussian, mean=mode.gaussian.mean * radius / beta), log_mass)
        for mode, radius, beta, log_mass in zip(modes, at_levels[:, chosen], betas, log_masses[:, chosen], strict=True)
        if radius < np.inf
    ]
    return float(levels[chosen]), moved


def _ways(bands: list[list[Mode]], unfinished: bool) -> Ways:
    gaussians, masses = [], []
    for modes in filter(None, bands):
        log_masses = np.array([mode.log_mass for mode in modes])
        for mode, log_share in zip(modes, log_masses - log_sum_exp(log_masses), strict=True):
            if log_share > -_NEGLIGIBLE:
                gaussians.append(mode.gaussian.aligned())
                masses.append(np.exp(log_share))
    return Ways(gaussians, np.array(masses), unfinished)
