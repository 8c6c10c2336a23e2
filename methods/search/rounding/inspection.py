"""Looking for the noise that cancellation makes at the ends of ranges, and at singular points of a black box.

Near 0, (exp(x) - 1 - x)/x**2 is rounding error divided by x², and (1 - cos(x))/x**2.9 rounds to 0 where a sixth of its
mass lies. So ladders of points approach each such site, on a few lines, for as long as there is mass. Outputs that
follow a power of the depth and then turn erratic are extrapolated. If the site is not square to its axis, as that of
1 − cos(x − y) is not, the mass in the noise goes into the error bar instead.

The same ladders show a true pole at a face, however faint. Their points then test each proposal's reach.
"""

from dataclasses import dataclass, field

import numpy as np

from integray.methods.domain.interval import Interval
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.problem import Problem
from integray.methods.problem.rays import Rays
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, SUMMANDS, Search
from integray.methods.search.rounding import jitter, ladders
from integray.methods.search.rounding.extrapolation import PowerLaws
from integray.methods.search.rounding.ladders import TRIPLE, Reading
from integray.methods.search.rounding.spots import GRID, Spots, find_spots
from integray.methods.solvers.differences import MOST_NUMBERS_A_QUERY

_RUNGS = 17
_RUNGS_OF_A_GRAPH = 13  # it is evaluated again in more bits, or has its poles read
_MOST_RUNGS = 4 * _RUNGS
_POLE_RUNGS = slice(2, _RUNGS)
_RISE = 2.0
_FEW_DIGITS = 1e-6
_MOST_AXES = 24
_MOST_LINES = 5
_MOST_SUMMANDS = 32
_LADDERS_SHARE = 1 / 18  # of the budget
_SPOTS_SHARE = 1 / 12  # an ordinary function takes two or three grids an axis


@dataclass(frozen=True)
class Inspected:
    extrapolation: PowerLaws | None = None
    face_poles: list[Draws] = field(default_factory=list)
    """Points at which the integrand rises towards a face."""
    doubts: Floats = field(default_factory=lambda: np.zeros(0))
    """The share of each steering row that rounding leaves in doubt. It is empty if there is none."""


@dataclass(frozen=True)
class Inspection:
    budget: int

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Inspected]:
        rungs = _RUNGS_OF_A_GRAPH if problem.formula else _RUNGS
        cost = 2 * rungs * len(TRIPLE)
        affordable = int(_LADDERS_SHARE * self.budget) // cost
        intervals, continuous = (axes[: min(affordable, _MOST_AXES)] for axes in _axes(problem))
        if problem.event or not (intervals if problem.formula else continuous).size:
            return Inspected()
        most_lines = MOST_NUMBERS_A_QUERY // (problem.dimension * len(continuous) * cost)
        lines = min(affordable // (4 * max(len(intervals), 1)), most_lines, _MOST_LINES)
        bases = _bases(problem.dimension, max(lines, 1) if problem.dimension > 1 else 1, rng)
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget // 4)
        spots = Spots(np.empty(0, int), np.empty(0), np.empty((1, 0, GRID)))
        budget = int(_SPOTS_SHARE * self.budget)
        if not problem.formula and (scanned := continuous[: budget // (4 * GRID)]).size:
            spots = yield from find_spots(objective.share(budget), bases[:, 0], scanned)
        noise = yield from _jitter(objective, bases[:, 0], continuous, spots.logs)
        if spots.axes.size and problem.dimension > 1 and bases.shape[1] == 1:  # to see whether they move
            bases = np.hstack([bases, _bases(problem.dimension, 1, rng)])
        most_spots = max(objective.left // (cost * bases.shape[1]) - len(intervals), 0)
        sites = Rays.towards(intervals, spots.axes[:most_spots], spots.centres[:most_spots])
        log_means = np.logaddexp.reduce(spots.logs, axis=-1) - np.log(GRID)
        if not sites.axes.size:
            return Inspected(doubts=noise if noise.any() else noise[:0])
        by_axis = dict(zip(continuous.tolist(), log_means.T, strict=False))
        return (yield from _Ladders(objective, sites, bases, by_axis).inspect(rungs, noise))


def _jitter(objective: Objective, base: Floats, axes: Ints, logs: Floats) -> Search[Floats]:
    """Measure it on the line that has met the most mass. A function's own random numbers average out."""
    if not np.isfinite(logs[0]).any() or getattr(objective.problem.integrand, "is_noisy", False):
        return np.zeros(1)
    line = np.logaddexp.reduce(logs[0], axis=-1).argmax()
    return (yield from jitter.measure_jitter(objective, base, axes[line], logs[0, line]))


class _Ladders:
    """Arrays of logarithms are (rows, sites, lines, rungs, triple)."""

    def __init__(self, objective: Objective, sites: Rays, bases: Floats, log_means: dict[int, Floats]) -> None:
        self._objective = objective
        self._problem = objective.problem
        self._sites = sites
        self._bases = bases
        self._log_means = log_means

    def inspect(self, rungs: int, noise: Floats) -> Search[Inspected]:
        sites = self._sites
        scores = self._scores(np.arange(rungs))
        logs = yield from self._heights(scores, LOGS)
        reading = self._read(logs)
        while self._may_go_deeper(reading):
            deeper = self._scores(logs.shape[-2] + np.arange(_RUNGS))
            logs = np.concatenate([logs, (yield from self._heights(deeper, LOGS))], axis=-2)
            reading = self._read(logs)
        reading = yield from self._with_summands(reading, scores)
        reading = self._on_both_sides(reading)
        noisy_lines = reading.is_noisy.sum(axis=2)
        is_square = ~sites.are_inside | (noisy_lines >= min(self._bases.shape[1], 2))
        is_repaired = reading.is_noisy & is_square[..., None]
        deepest = yield from self._deepest_in_a_corner(is_repaired.any(axis=(0, 2)), logs.shape[-2])
        errors = np.where(is_repaired[..., None], np.minimum(reading.errors, 1), 0.0)
        is_usable = (np.isfinite(reading.errors) | ~is_repaired[..., None]).all(axis=(0, 2))
        is_usable &= np.arange(logs.shape[-2]) <= deepest[:, None]
        best = np.where(is_usable, errors.max(axis=(0, 2)), np.inf).argmin(axis=1).clip(1)
        chosen = is_repaired.any(axis=(0, 2))
        is_noise = chosen[:, None] & (np.arange(rungs) > best[:, None])
        heights = np.where(is_noise[:, None], -np.inf, logs[..., :rungs, 0])
        poles = [_rising(scores[:, ~sites.are_inside][..., 0], heights[:, ~sites.are_inside])]
        noise = noise * self._share_on_the_grids(logs)
        if not (reading.is_noisy.any() or noise.max() > jitter.AUDIBLE):
            return Inspected(face_poles=poles)
        at_best = best[None, :, None, None]
        rises = np.where(is_repaired, np.take_along_axis(reading.rises, at_best, -1)[..., 0], -np.inf).max(axis=(0, 2))
        doubts = np.take_along_axis(errors, at_best, -1)[..., 0].max(axis=2).sum(axis=1)
        doubts += 2 * np.where(reading.is_noisy & ~is_repaired, reading.hidden, 0.0).max(axis=(1, 2))  # on both sides
        # A function with few digits anywhere gives no warning before it rounds to 0.
        doubts += noise + (noise > _FEW_DIGITS) * np.where(reading.is_noisy, 0.0, reading.cut_off).max(axis=(1, 2))
        doubts = np.maximum(doubts, reading.diverges.any(axis=(1, 2)))
        laws = PowerLaws(sites.take(chosen), _depths(best)[chosen], rises[chosen], is_repaired.any(axis=(1, 2)))
        return Inspected(laws if chosen.any() else None, poles, doubts)

    def _scores(self, rungs: Ints) -> Floats:
        sites = self._sites
        own = normal.quantile(*sites.tails(np.outer(_depths(rungs), TRIPLE).ravel())).reshape(
            -1, 1, len(rungs), len(TRIPLE)
        )
        scores = np.tile(self._bases[:, None, :, None, None], (1, len(own), 1, *own.shape[2:]))
        scores[sites.axes, np.arange(len(own))] = own
        return scores

    def _heights(self, scores: Floats, reading: int) -> Search[Floats]:
        log_jacobians = normal.log_density(scores.reshape(len(scores), -1)).reshape(scores.shape[1:])
        return (yield from self._objective.read(scores, reading)) - log_jacobians

    def _read(self, logs: Floats, may_fade: bool = True) -> Reading:
        """A line's mass is that of the grid along its axis, or of the ladders on it, whichever is more."""
        depths = np.outer(self._sites.lengths, _depths(np.arange(logs.shape[-2])))[:, None]
        log_wholes = ladders.log_masses(logs, depths)
        for axis in set(self._sites.axes.tolist()):
            own = self._sites.axes == axis
            log_wholes[:, own] = np.logaddexp.reduce(log_wholes[:, own], axis=1, keepdims=True)
            if axis in self._log_means:
                log_wholes[:, own, 0] = np.maximum(log_wholes[:, own, 0], self._log_means[axis][:, None])
        return ladders.read(logs, depths, log_wholes, may_fade)

    @np.errstate(invalid="ignore")
    def _share_on_the_grids(self, logs: Floats) -> Floats:
        """The jitter was measured there, but a function on a scale of its own has its mass far down a ladder."""
        beyond = np.logaddexp.reduce(logs[:, :, 0, 2:, 0] + np.log(_depths(np.arange(2, logs.shape[-2]))), axis=-1)
        shares = np.ones(len(logs))
        for axis, log_mean in self._log_means.items():
            on_axis = np.logaddexp.reduce(beyond[:, (self._sites.axes == axis) & ~self._sites.are_inside], axis=1)
            shares = np.fmin(shares, np.exp(log_mean - np.logaddexp(log_mean, on_axis)))
        return shares

    def _on_both_sides(self, reading: Reading) -> Reading:
        """A centre is known only as well as the noise allows, which can make the noise on one side look like a bend."""
        opposite = np.arange(len(self._sites.axes)) ^ 1
        is_borrowed = reading.is_noisy[:, opposite] & ~reading.is_noisy & self._sites.are_inside[:, None]
        errors = np.where(is_borrowed[..., None] & np.isinf(reading.errors[:, opposite]), np.inf, reading.errors)
        return reading._replace(is_noisy=reading.is_noisy | (is_borrowed & (errors.min(axis=-1) < 1)), errors=errors)

    def _may_go_deeper(self, reading: Reading) -> bool:
        cost = reading.goes_on[0].size * _RUNGS * len(TRIPLE)
        has_room = reading.errors.shape[-1] < _MOST_RUNGS and cost <= self._objective.left // 2
        return bool(has_room and not self._problem.formula and reading.goes_on[:, ~self._sites.are_inside].any())

    def _with_summands(self, reading: Reading, scores: Floats) -> Search[Reading]:
        """On these lines, a formula's other summands or an underflow may hide one summand's noise.

        A summand may not fade, since its power is not that of the output, which is what is extrapolated.
        """
        problem = self._problem
        summands = problem.parts.summands
        if not 1 < len(summands) <= _MOST_SUMMANDS or (
            problem.precision and problem.precision.sharpens(self._sites.axes[0])
        ):
            return reading
        found = self._read((yield from self._heights(scores[:, :, :1], SUMMANDS))[::2], may_fade=False)
        for summand, site, line in np.argwhere(found.is_noisy):
            row = min(summands[summand].output, len(reading.is_noisy) - 1)
            for whole, own in zip(reading, found, strict=True):
                whole[row, site, line] = own[summand, site, line]
        return reading

    def _deepest_in_a_corner(self, is_noisy: Bools, rungs: int) -> Search[Ints]:
        """Return each site's deepest usable rung. 1 − cos(xy) gives out sooner where two ends meet than at either."""
        deepest = np.full(len(is_noisy), rungs)
        meeting = np.flatnonzero(is_noisy & ~self._sites.are_inside)
        meeting = meeting[np.unique(self._sites.axes[meeting], return_index=True)[1]]
        if len(meeting) < 2 or self._objective.left < _RUNGS * len(TRIPLE):
            return deepest
        axes, ladder = self._sites.axes[meeting], self._scores(np.arange(min(rungs, _RUNGS)))[:, :, 0]
        scores = ladder[:, meeting[0]]
        scores[axes] = ladder[axes, meeting]
        is_smooth = ladders.smooth_rungs((yield from self._heights(scores, LOGS)))
        deepest[meeting] = (is_smooth.argmax(axis=1) + is_smooth.sum(axis=1) - 2)[is_smooth.any(axis=1)].min(
            initial=rungs
        )
        return deepest


def _axes(problem: Problem) -> tuple[Ints, Ints]:
    """Return the axes of the intervals, and those of all the continuous variables."""
    owners = problem.domain.owners
    return np.flatnonzero([isinstance(own, Interval) for own in owners]), np.flatnonzero(
        [not own.is_discrete for own in owners]
    )


def _bases(dimension: int, lines: int, rng: np.random.Generator) -> Floats:
    """Return the scores of a Latin hypercube, through whose points the lines run."""
    strata = rng.permuted(np.tile(np.arange(lines), (dimension, 1)), axis=1)
    return normal.quantile((strata + rng.uniform(0.3, 0.7, strata.shape)) / lines)


def _depths(rungs: Ints) -> Floats:
    return np.float_power(10, -(1 + rungs))


def _rising(scores: Floats, logs: Floats) -> Draws:
    """Return the points well above the start of their line. Each stands for that line's share of a decade of depth.

    Both arrays end in the lines and then the rungs.
    """
    depths = _depths(np.arange(logs.shape[-1]))[_POLE_RUNGS]
    scores, logs = scores[..., _POLE_RUNGS], logs[..., _POLE_RUNGS]
    is_rising = (logs > logs[..., :1] + np.log(_RISE)).any(axis=0)
    volumes = np.broadcast_to(depths * (10**0.5 - 10**-0.5) / logs.shape[-2], is_rising.shape)[is_rising]
    kept = logs[:, is_rising]
    no_margins = np.empty((0, len(volumes)))
    return Draws(scores[:, is_rising], kept, np.ones_like(kept), no_margins, -np.log(volumes), np.zeros(len(volumes)))
