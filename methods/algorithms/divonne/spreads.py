"""Divonne's search of a box: its spread, and the inner box that would isolate its most prominent extremum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Array, Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.point_sets.strata.boxes import Boxes
from integray.methods.problem import Problem
from integray.methods.search.extrema import MARGIN, Prober, along_axes, climb, climb_cost, in_units_of, pick

_PROBES = 0.8 * 0.4 ** np.arange(6)[::-1]  # parts of the way from the extremum to a wall
_LEVELS = np.geomspace(1e-6, 0.9, 40)
_NEAR_WALL = 0.05


def _start_counts(dimension: int) -> tuple[int, int]:
    """Return how many starting points lie inside a box, and how many at its walls."""
    return 8 + 4 * dimension, 4 + 2 * dimension


def search_cost(dimension: int) -> int:
    """Return the evaluations that one box takes."""
    return sum(_start_counts(dimension)) + 3 * climb_cost(dimension) + 2 * dimension * len(_PROBES)


@dataclass(frozen=True)
class Pieces:
    """Boxes to search, each with a lead: the point of the cube where the box it was carved from had its largest |f|."""

    boxes: Boxes
    leads: Floats

    def __getitem__(self, which: Array | slice) -> "Pieces":
        return Pieces(self.boxes[which], self.leads[:, which])

    def merge(self, other: "Pieces") -> "Pieces":
        return Pieces(self.boxes.merge(other.boxes), np.hstack([self.leads, other.leads]))


@dataclass(frozen=True)
class Searched:
    boxes: Boxes
    cores: Pieces
    log_spreads: Floats
    """Of volume × (greatest − least value)."""

    @classmethod
    def of(cls, problem: Problem, pieces: Pieces, rng: np.random.Generator) -> "Searched":
        boxes = pieces.boxes
        probe = Prober(problem, boxes)
        places, extreme_heights, heights = _search(probe, pieces, rng)
        unit = abs(extreme_heights).max(axis=0)
        extremes = in_units_of(unit, extreme_heights)
        prominence = abs(extremes - in_units_of(unit, heights).mean(axis=0))
        top, base = np.where(prominence[0] >= prominence[1], extremes, extremes[::-1])
        span = np.where(top == base, 1.0, top - base)
        low, high = _isolate(lambda at: (in_units_of(unit, probe(at)) - base) / span, pick(places, prominence))
        uncarved = np.flatnonzero((high - low == 1).all(axis=0) | (top == base))  # flat: halve the longest side
        low[:, uncarved] = 0.0
        high[:, uncarved] = 1.0
        high[boxes.widths.argmax(axis=0)[uncarved], uncarved] = 0.5
        cores = Boxes(boxes.low + low * boxes.widths, boxes.high - (1 - high) * boxes.widths)
        with np.errstate(divide="ignore"):
            log_spreads = np.log(boxes.volumes * abs(top - base)) + probe.logs(unit)
        return cls(boxes, Pieces(cores, boxes.low + pick(places, abs(extremes)) * boxes.widths), log_spreads)

    def __getitem__(self, which: Array) -> "Searched":
        return Searched(self.boxes[which], self.cores[which], self.log_spreads[which])

    def merge(self, other: "Searched") -> "Searched":
        log_spreads = np.concatenate([self.log_spreads, other.log_spreads])
        return Searched(self.boxes.merge(other.boxes), self.cores.merge(other.cores), log_spreads)

    @property
    def spreads(self) -> Floats:
        """The spreads, relative to the largest."""
        return np.exp(self.log_spreads - np.nan_to_num(self.log_spreads.max(), neginf=0.0))

    @property
    def piece_counts(self) -> Array:
        cores = self.cores.boxes
        return 1 + (cores.low > self.boxes.low).sum(axis=0) + (cores.high < self.boxes.high).sum(axis=0)

    def pieces(self) -> Pieces:
        """Return the cores, and the slabs that are left around them: up to two an axis."""
        pieces = self.cores
        low = self.boxes.low.copy()
        high = self.boxes.high.copy()
        for axis in range(len(low)):
            under = Boxes(low.copy(), high.copy())
            over = Boxes(low.copy(), high.copy())
            under.high[axis] = low[axis] = self.cores.boxes.low[axis]
            over.low[axis] = high[axis] = self.cores.boxes.high[axis]
            slabs = Pieces(under.merge(over), np.tile(self.cores.leads, 2))
            pieces = pieces.merge(slabs[slabs.boxes.widths[axis] > 0])
        return pieces


def _search(probe: Prober, pieces: Pieces, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """Return the places and heights of the least and greatest values, and the heights at uniform points.

    Two searches start from the best uniform points or hints. What a cut leaves of a peak lies against a wall,
    so a third starts from there. It is kept apart, or a known peak's flank would hide a second peak.
    """
    boxes = pieces.boxes
    dimension = probe.problem.dimension
    inner, at_walls = _start_counts(dimension)
    starts = rng.random((dimension, inner + at_walls, len(boxes)))
    axes = np.arange(dimension)
    starts[:, inner:] = 2 * starts[:, inner:] - 0.5
    starts[axes, inner + axes] = 0.0
    starts[axes, inner + dimension + axes] = 1.0
    starts[:, -1] = (pieces.leads - boxes.low) / boxes.widths
    for index, hint in enumerate(ScorePoints(probe.problem.hints).uniforms().T):
        fractions = (hint[:, None] - boxes.low) / boxes.widths
        inside = ((fractions >= 0) & (fractions <= 1)).all(axis=0)
        starts[:, index % inner, inside] = fractions[:, inside]
    starts = starts.clip(MARGIN, 1 - MARGIN)
    heights = probe(starts)
    box = np.arange(len(boxes))
    chosen = np.stack([heights.argmin(axis=0), heights[:inner].argmax(axis=0), abs(heights[inner:]).argmax(axis=0)])
    chosen[2] += inner
    signs = np.stack([-np.ones(len(box)), np.ones(len(box)), np.copysign(1.0, heights[chosen[2], box])])
    places, found = climb(probe, starts[:, chosen, box], heights[chosen, box], signs)
    places = np.concatenate([places, starts], axis=1)
    found = np.concatenate([found, heights])
    extreme = np.stack([found.argmin(axis=0), found.argmax(axis=0)])
    return places[:, extreme, box], found[extreme, box], heights[:inner]


def _isolate(level_at: Callable[[Floats], Floats], peak: Floats) -> tuple[Floats, Floats]:
    """Return the corners of the core, whose walls stand where the integrand falls to one level t, the peak being 1.

    The core's spread is then V(1 − t) and the rest's (1 − V)t, V being its share of the volume. They match at V = t.
    """
    rooms = np.stack([-peak, 1 - peak])
    targets = peak + _PROBES[:, None, None, None] * rooms
    seen = level_at(along_axes(peak, targets.reshape(-1, *peak.shape))).reshape(targets.shape)
    logs = np.log(np.clip(np.minimum.accumulate(np.insert(seen, 0, 1.0, axis=0)), 1e-12, 1))
    # (level, side, axis, box): the part of each step between probes that lies above the level, summed.
    above = (logs[:-1] - np.log(_LEVELS)[:, None, None, None, None]) / np.maximum(logs[:-1] - logs[1:], 1e-9)
    reach = np.einsum("r,lr...->l...", np.diff(_PROBES, prepend=0), np.clip(above, 0, 1))
    uncut = (above[:, -1] >= 1) | (abs(rooms) < _NEAR_WALL)
    corners = np.where(uncut, np.array([0.0, 1.0])[:, None, None], peak + np.maximum(reach, _PROBES[0]) * rooms)
    volumes = (corners[:, 1] - corners[:, 0]).prod(axis=1)
    level = np.minimum((volumes > _LEVELS[:, None]).sum(axis=0), len(_LEVELS) - 1)
    low, high = np.take_along_axis(corners, level[None, None, None], axis=0)[0]
    return low, high
