"""Finding peaks that no sample meets, by following upper bounds of the integrand's graph.

A dive cuts a box into slabs, keeps the one whose bound is highest, and repeats on the next axis until the integrand is
nearly level in what is left. The slabs that it passed over are then dived into, if they could hold mass that matters.
This is best-first branch and bound (Moore 1966; Skelboe 1974), taken in sweeps so that many boxes share each call.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Array, Floats, highest
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.derived import of_heights
from integray.methods.search.modes import Mode
from integray.methods.search.multistart import Multistart
from integray.methods.search.objective import Objective
from integray.methods.search.queries import RANGES, Search
from integray.methods.search.survey import Found
from integray.methods.tuning import Tuning

_REACH = 9.0  # in normal scores
_SLABS = 8
_USUAL_DIVES, _DIVES_A_SWEEP, _MOST_SWEEPS = 13, 8, 12
_APART = 16  # in boxes
_MOST_CUTS = 14  # of each axis
_LEVEL = 3.0  # in the logarithm
_NEGLIGIBLE = 18.0  # in log mass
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

    def take(self, columns: Array) -> "_Boxes":
        return _Boxes(*(own[..., columns] for own in self))


@dataclass(frozen=True)
class Bisection:
    tuning: Tuning
    log_scales: Floats
    log_total: float
    """The first output's mass, so far as it is known."""
    budget: int
    known: list[Mode]

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget // 2)
        whole = np.full((problem.dimension, 1), _REACH)
        waiting = yield from _measured(objective, self.log_scales, -whole, whole)
        ends: list[_Boxes] = []
        cost, dives, places = 1, 0, [0, 0]
        for sweep in range(_MOST_SWEEPS):
            finds_more = places[-1] > max(places[-3 if sweep else 0], 2)  # as in a term with many peaks
            if not (dives < _USUAL_DIVES or finds_more) or objective.left < _BOX_COST * _SLABS:
                break
            masses = np.where(self._is_open(waiting), waiting.log_mass, -np.inf)
            order = highest(masses, len(masses))[: np.sum(masses > -np.inf)]
            # The flanks of a peak that has been found can wait, and dives that share too little all end short.
            most = _DIVES_A_SWEEP if finds_more else min(_DIVES_A_SWEEP, _USUAL_DIVES - dives)
            count = min(int(np.sum(masses[order] >= masses.max() - _NEGLIGIBLE)), most, max(objective.left // cost, 1))
            if not count:
                break
            passed = [waiting.take(order[count:])]
            ends += yield from self._dive(objective, waiting.take(order[:count]), passed)
            waiting, dives = _joined(passed), dives + count
            cost = cost if sweep else max(self.budget // 2 - objective.left, 1)
            places.append(_distinct_places(_joined(ends)) if ends else 0)
        if not ends:
            return Found([])
        tops = _joined(ends)
        starts = ((tops.lows + tops.highs) / 2)[:, highest(tops.log_mass, len(tops.height))]
        budget = self.budget // 2 + objective.left
        climbs = Multistart(self.tuning, self.log_scales, budget, starts, int(not self.known), known=self.known)
        modes = (yield from climbs.search(problem, rng)).modes
        return Found(modes, unfinished=finds_more and len(modes) > 2 and objective.left < cost)

    def _is_open(self, boxes: _Boxes) -> Array:
        return self._matters(boxes) & ~(boxes.spread < _LEVEL)

    def _matters(self, boxes: _Boxes) -> Array:
        return (boxes.log_mass > self.log_total - _NEGLIGIBLE) & (boxes.height > -np.inf)

    def _dive(self, objective: Objective, boxes: _Boxes, passed: list[_Boxes]) -> Search[list[_Boxes]]:
        """Return the level boxes that were reached, and add those that were passed over to `passed`."""
        dimension = len(boxes.lows)
        ends = []
        for cut in range(_MOST_CUTS * dimension):
            count = len(boxes.height)
            if not 0 < _BOX_COST * _SLABS * count <= objective.left:
                break
            axis = cut % dimension
            edges = np.linspace(boxes.lows[axis], boxes.highs[axis], _SLABS + 1, axis=1)
            lows, highs = (np.repeat(own, _SLABS, axis=1) for own in (boxes.lows, boxes.highs))
            lows[axis], highs[axis] = edges[:, :-1].ravel(), edges[:, 1:].ravel()
            slabs = yield from _measured(objective, self.log_scales, lows, highs)
            # Where all else is equal, the slab nearest the middle is the largest.
            bounds = -np.reshape([slabs.exponents, slabs.height], (2, count, _SLABS))
            ranks = np.lexsort([abs(edges[:, 1:] + edges[:, :-1]), *bounds])
            ranks += _SLABS * np.arange(count)[:, None]
            passed.append(slabs.take(ranks[:, 1:].ravel()))
            boxes = slabs.take(ranks[:, 0])
            # On a kink or a step the lower bound may never rise, and the box shrinks to nothing on top of its peak.
            towers = boxes.log_mass - boxes.log_volume > self.log_total + _LEVEL
            if (is_done := (self._matters(boxes) | towers) & ~self._is_open(boxes)).any():
                ends.append(boxes.take(is_done))
            boxes = boxes.take(self._is_open(boxes))
        return ends + [boxes] * bool(len(boxes.height))


def _joined(parts: list[_Boxes]) -> _Boxes:
    return _Boxes(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


def _distinct_places(boxes: _Boxes) -> int:
    """Count the level ones only, since the others may all lie along one pole."""
    boxes = boxes.take(boxes.spread < _LEVEL)
    centres, widths = (boxes.lows + boxes.highs) / 2, (boxes.highs - boxes.lows).max(axis=0)
    is_near = abs(centres[:, None] - centres[..., None]).max(axis=0) < _APART * np.maximum.outer(widths, widths)
    return int((~np.tril(is_near, -1).any(axis=1)).sum())


def _measured(objective: Objective, log_scales: Floats, lows: Floats, highs: Floats) -> Search[_Boxes]:
    ends = yield from objective.read(np.vstack([lows, highs]), RANGES, _BOX_COST)
    (*least, least_jacobian, _), (*most, most_jacobian, exponents) = np.split(ends, 2)
    assert objective.problem.formula
    parts = 1 + objective.problem.formula.is_complex
    scales = np.resize(log_scales, (len(most), parts)).max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):  # each output counts as much as the first
        least, most = (np.logaddexp.reduce(own - scales + log_scales[0]) for own in (least, most))
    nearest, farthest = np.clip(0.0, lows, highs), np.maximum(-lows, highs)
    variables = objective.problem.domain.variables.values()
    is_random = np.concatenate([np.full(own.width, own.is_distribution) for own in variables])
    log_volumes = np.log(normal.tails(np.minimum(highs, -lows))[0] - normal.tails(np.minimum(lows, -highs))[0]).sum(
        axis=0
    )
    log_jacobians = np.nan_to_num((least_jacobian + most_jacobian) / 2, posinf=0, neginf=0)
    return _Boxes(
        lows,
        highs,
        most - np.sum(nearest[is_random] ** 2, axis=0) / 2,
        most - least + np.sum((farthest**2 - nearest**2)[is_random], axis=0) / 2,
        most + log_jacobians + log_volumes,
        log_volumes,
        exponents,
    )
