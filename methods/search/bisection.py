"""Finding peaks that no sample meets, by following upper bounds of the integrand's graph.

A dive cuts a box into slabs, keeps the one whose bound is highest, and repeats until the integrand is nearly level in
what is left. The slabs that it passed over are then dived into, if they could hold mass that matters.
This is best-first branch and bound (Moore 1966; Skelboe 1974), taken in sweeps so that many boxes share each call.
After each sweep, climbs from where the dives ended tell new peaks from the flanks of known ones.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from integray.methods.domain import Domain
from integray.methods.graph.formula import Formula
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Array, Bools, Floats, Ints, highest, log_sum_exp
from integray.methods.problem import Problem
from integray.methods.proposals.draws import blend
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.adaptation import FEWEST_DRAWS_AT_A_MODE
from integray.methods.search.derived import of_heights
from integray.methods.search.modes import Mode, across_a_valley, distinct, find_modes
from integray.methods.search.objective import Objective
from integray.methods.search.queries import RANGES, Search
from integray.methods.search.survey import Found

_REACH = 9.0  # in normal scores
_SLABS = 8
_USUAL_DIVES, _DIVES_A_SWEEP, _MOST_SWEEPS = 13, 8, 12
_FEW_PEAKS = 2
_MOST_CUTS = 14  # of each axis
_SLIVER = 1e-9  # in normal scores
_TIED, _LEVEL = 1.0, 3.0  # in the logarithm
_LOFTY = 7.0  # a bound this far above the mean is followed however many idle axes have been cut
_SLIGHT, _NEGLIGIBLE = 11.5, 18.0  # in log mass
_MOST_DIMENSIONS = 32
_MOST_WORK = 20_000
_BOX_COST = 2


def can_bisect(problem: Problem) -> bool:
    if problem.event or not problem.formula or problem.dimension > _MOST_DIMENSIONS:
        return False
    return problem.formula.program.work <= _MOST_WORK and isinstance(of_heights(problem), Formula)


class _Boxes(NamedTuple):
    lows: Floats
    highs: Floats
    height: Floats
    """The bound of the log integrand, times the density of those variables that are distributions."""
    spread: Floats
    """How far below that it may fall."""
    log_mass: Floats
    log_volume: Floats
    exponents: Floats
    log_copies: Floats
    """For each axis, how many times its own mass it stands for, since slabs with the same bound were passed over."""

    def take(self, columns: Array) -> "_Boxes":
        return _Boxes(*(own[..., columns] for own in self))


@dataclass(frozen=True)
class Bisection:
    log_scales: Floats
    log_total: float
    """The first output's mass, so far as it is known."""
    budget: int
    known: list[Mode]
    samplers: list[ImportanceSampler]
    """Those of the initial sample."""

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        diver = Objective(problem, Coordinates.scores(problem.dimension), self.budget // 2)
        climber = Objective(problem, Coordinates.unbounded(problem.domain), self.budget // 2, self.log_scales)
        whole = np.full((problem.dimension, 1), _REACH)
        waiting = yield from _measured(diver, self.log_scales, -whole, whole, np.zeros_like(whole))
        modes = list(self.known)
        cost, dives, latest_find = 1, 0, 0
        for sweep in range(_MOST_SWEEPS + 1):
            # A term may have any number of peaks, so it goes on for as long again as its latest find took.
            wanted = max(_USUAL_DIVES, 2 * latest_find) - dives
            masses = np.where(self._is_open(waiting), waiting.log_mass, -np.inf)
            order = highest(masses, len(masses))[: np.sum(masses > -np.inf)]
            if wanted <= 0 or not order.size:
                return Found(modes[len(self.known) :])
            if sweep == _MOST_SWEEPS or diver.left < max(cost, _BOX_COST * _SLABS):
                break
            # The flanks of a peak that has been found can wait, and dives that share too little all end short.
            most = min(wanted, max(_DIVES_A_SWEEP, dives // 2), diver.left // cost)
            count = min(int(np.sum(masses[order] >= masses.max() - _NEGLIGIBLE)), most)
            passed, before = [waiting.take(order[count:])], diver.left
            ends = yield from self._dive(diver, waiting.take(order[:count]), passed)
            waiting, dives, cost = _joined(passed), dives + count, max((before - diver.left) // count, 1)
            new = (yield from _climbed(climber, _joined(ends), modes)) if ends else []
            modes += new
            if self._count_elusive(climber.coordinates, new):
                latest_find = dives
            if latest_find > 1:
                diver.left = climber.left = (diver.left + climber.left) // 2
        has_more = dives < 2 * latest_find and self._count_elusive(climber.coordinates, modes) > _FEW_PEAKS
        return Found(modes[len(self.known) :], has_more=has_more)

    def _count_elusive(self, coordinates: Coordinates, modes: list[Mode]) -> int:
        """Count those that matter, and are so high that the sample would seldom meet all the mass at their height."""
        log_total = blend(self.log_scales[:, None], self.log_scales)[0]  # in the modes' units
        if not (modes := [mode for mode in modes if mode.log_mass > log_total - _SLIGHT]):
            return 0
        tops, log_jacobians = coordinates.forward(np.array([mode.top for mode in modes]).T)
        log_volumes = log_total + log_jacobians - [mode.log_height for mode in modes]
        log_intensities = np.logaddexp.reduce([sampler.log_intensity(tops.scores()) for sampler in self.samplers])
        return int(np.sum(log_intensities + log_volumes < np.log(FEWEST_DRAWS_AT_A_MODE)))

    def _is_open(self, boxes: _Boxes) -> Array:
        return self._matters(boxes) & ~(boxes.spread < _LEVEL)

    def _matters(self, boxes: _Boxes) -> Array:
        log_mass = boxes.log_mass + boxes.log_copies.sum(axis=0)
        return (log_mass > self.log_total - _NEGLIGIBLE) & (boxes.height > -np.inf)

    def _dive(self, objective: Objective, boxes: _Boxes, passed: list[_Boxes]) -> Search[list[_Boxes]]:
        """Return the level boxes that were reached, and add those that were passed over to `passed`."""
        domain = objective.problem.domain
        ends = []
        for _ in range(_MOST_CUTS * domain.dimension):
            count = len(boxes.height)
            if not 0 < _BOX_COST * _SLABS * count <= objective.left:
                break
            axes, edges = _cuts(domain, boxes)
            lows, highs, copies = np.repeat([boxes.lows, boxes.highs, boxes.log_copies], _SLABS, axis=2)
            cut = np.repeat(axes, _SLABS), np.arange(_SLABS * count)
            lows[cut], highs[cut] = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            slabs = yield from _measured(objective, self.log_scales, lows, highs, copies)
            # Where all else is equal, the slab nearest the middle is the largest.
            bounds = -np.reshape([slabs.exponents, slabs.height], (2, count, _SLABS))
            ranks = np.lexsort([abs(edges[:, 1:] + edges[:, :-1]), *bounds])
            ranks += _SLABS * np.arange(count)[:, None]
            passed.append(slabs.take(ranks[:, 1:].ravel()))
            boxes = slabs.take(ranks[:, 0])
            rises = boxes.log_mass - boxes.log_volume - self.log_total
            if (lofty := np.flatnonzero(rises > _LOFTY)).size:
                boxes.log_copies[axes[lofty], lofty] += _log_ties(slabs, ranks[lofty])
            # On a kink or a step the lower bound may never rise, and the box shrinks to nothing on top of its peak.
            if (is_done := (self._matters(boxes) | (rises > _LEVEL)) & ~self._is_open(boxes)).any():
                ends.append(boxes.take(is_done))
            boxes = boxes.take(self._is_open(boxes))
        return ends + [boxes] * bool(len(boxes.height))


@np.errstate(invalid="ignore")
def _log_ties(slabs: _Boxes, ranks: Ints) -> Floats:
    """Return the log volume of the slabs whose finite bound is about that of the first of their box, over its own."""
    volumes = slabs.log_volume[ranks]
    bounds = slabs.log_mass[ranks] - volumes
    tied = np.where(bounds - bounds[:, :1] >= -_TIED, volumes - volumes[:, :1], -np.inf)
    return np.nan_to_num(log_sum_exp(tied, axis=1), posinf=0, neginf=0)


def _joined(parts: list[_Boxes]) -> _Boxes:
    return _Boxes(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


def _climbed(objective: Objective, ends: _Boxes, modes: list[Mode]) -> Search[list[Mode]]:
    """Return the new modes above those ends that a valley parts from the known ones."""
    starts = objective.coordinates.of_scores((ends.lows + ends.highs) / 2)[:, highest(ends.log_mass, len(ends.height))]
    if modes:
        starts = starts[:, (yield from across_a_valley(objective, starts, modes))]
    climbed = yield from find_modes(objective, starts)
    return distinct(climbed, len(climbed), beside=modes)


def _has_atoms(domain: Domain) -> Bools:
    return np.array([variable.is_discrete and variable.is_fixed for variable in domain.owners])


def _cuts(domain: Domain, boxes: _Boxes) -> tuple[Ints, Floats]:
    """Return the axis on which to cut each box, which is its longest, and the slabs' edges, as (boxes, slabs + 1).

    An axis whose cuts have told nothing apart counts as shorter.
    Atoms are parted first, since a peak may lie elsewhere for each. None is cut through, so some slabs may be empty.
    """
    lows, highs = boxes.lows, boxes.highs
    widths, has_atoms = (highs - lows) * np.exp(-boxes.log_copies), _has_atoms(domain)
    if has_atoms.any():
        widths[has_atoms] = np.where(domain.cells(lows + _SLIVER)[1] < highs - _SLIVER, np.inf, 0)[has_atoms]
    axes = widths.argmax(axis=0)
    each = np.arange(len(axes))
    edges = np.linspace(lows[axes, each], highs[axes, each], _SLABS + 1, axis=1)
    for box in np.flatnonzero(has_atoms[axes]):
        own = edges[box]
        low, high = domain.cells(np.tile(own[1:-1], (len(lows), 1)))[:, axes[box]].clip(own[0], own[-1])
        own[1:-1] = np.sort(np.where(own[1:-1] - low < high - own[1:-1], low, high))
    return axes, edges


def _measured(objective: Objective, log_scales: Floats, lows: Floats, highs: Floats, copies: Floats) -> Search[_Boxes]:
    domain = objective.problem.domain
    has_atoms = _has_atoms(domain)
    margins = _SLIVER * has_atoms[:, None]
    ends = yield from objective.read(np.vstack([lows + margins, highs - margins]), RANGES, _BOX_COST)
    (*least, least_jacobian, _), (*most, most_jacobian, exponents) = np.split(ends, 2)
    assert objective.problem.formula
    parts = 1 + objective.problem.formula.is_complex
    scales = np.resize(log_scales, (len(most), parts)).max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):  # each output counts as much as the first
        least, most = (np.logaddexp.reduce(own - scales + log_scales[0]) for own in (least, most))
    nearest, farthest = np.clip(0.0, lows, highs), np.maximum(-lows, highs)
    is_random = np.array([variable.is_distribution for variable in domain.owners]) & ~has_atoms
    log_widths = normal.Interval.between(lows + margins, highs - margins).log_mass
    log_volumes = log_widths.sum(axis=0)
    log_jacobians = np.nan_to_num((least_jacobian + most_jacobian) / 2, posinf=0, neginf=0)
    return _Boxes(
        lows,
        highs,
        most - np.sum(nearest[is_random] ** 2, axis=0) / 2 + log_widths[has_atoms].sum(axis=0),
        most - least + np.sum((farthest**2 - nearest**2)[is_random], axis=0) / 2,
        most + log_jacobians + log_volumes,
        log_volumes,
        exponents,
        copies,
    )
