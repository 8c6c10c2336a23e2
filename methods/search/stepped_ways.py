"""The ways to an event that go by steps, such as a count of defaults. No gradient shows them, so no descent finds them.

They show in near misses that come nearer than the design points account for, and that slopes alone do not lead to.
The margin is read along the axes through such a point, which gives the way a tilt of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from integray.methods.formula.events import EventTree
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, highest
from integray.methods.problem import Problem
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.tilt import Tilt
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.descent import STEP
from integray.methods.search.design_points import branches_of
from integray.methods.search.modes import Mode
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.sum_of_terms import SumOfTerms
from integray.methods.search.tracing import subdivided

_NEAR_MISSES = 128
_AGREEMENT, _SURPRISE = 0.01, 0.1  # in units of the margin's spread
_SHORT_OF_THE_TOP = 0.9
_TRIED_POINTS = 4
_ALONG_THE_RAY = np.linspace(-0.25, 1, 17)
_STEPPED_SHARE = 0.02
_GRID = np.linspace(-8, 8, 17)
_ROUNDS, _POINTS_A_ROUND = 2, 8

Model = Callable[[Floats], Floats]
"""The margin at some points, as far as one known way to the event accounts for it."""


def reading_cost(dimension: int) -> int:
    return 2 * _TRIED_POINTS * len(_ALONG_THE_RAY) + dimension * (len(_GRID) + _ROUNDS * _POINTS_A_ROUND)


@dataclass(frozen=True)
class SteppedWaySearch:
    budget: int
    units: Floats
    known: Draws
    modes: list[Mode]

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[list[Tilt]]:
        assert problem.event
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget + 2 * len(self.modes))
        about_modes = np.empty((len(self.units), 0, 2))
        if self.modes:
            about_modes = yield from objective.margins(np.stack([_about(mode) for mode in self.modes], axis=1))
        ways: list[SumOfTerms] = []
        for tree in branches_of(problem.event):
            branch = _Branch(objective, tree, self.units)
            models = [_model_of(*pair) for pair in zip(self.modes, branch.score(about_modes), strict=True)]
            ways += yield from branch.stepped_ways(self.known, models)
        return [way.tilt(problem.dimension) for way in ways]


def _about(mode: Mode) -> Floats:
    return mode.top[:, None] * [_SHORT_OF_THE_TOP, 1]


def _model_of(mode: Mode, margins: Floats) -> Model:
    """A design point's plane or quadric is the log weight of its Gaussian, scaled to the `margins` about it."""

    def log_ratios(scores: Floats) -> Floats:
        return mode.gaussian.log_density(scores) - normal.log_density(scores)

    short, top = log_ratios(_about(mode))
    slope = (margins[1] - margins[0]) / (top - short)
    if not (slope > 0 and abs(margins[1]) < margins[1] - margins[0]):  # it lies on another branch's boundary
        return lambda scores: np.full(scores.shape[1], -np.inf)
    return lambda scores: slope * (log_ratios(scores) - top)


def _surprises(models: list[Model], scores: Floats, margins: Floats) -> Floats:
    """Return how much nearer the points come than any known way accounts for, up to one unit."""
    return margins - np.max([margins - 1, *(model(scores) for model in models)], axis=0)


@dataclass(frozen=True)
class _Branch:
    objective: Objective
    tree: EventTree
    units: Floats

    def score(self, margins: Floats) -> Floats:
        return np.clip(np.nan_to_num(self.tree.score((margins.T / self.units).T), nan=-np.inf), -1e100, 1e100)

    def stepped_ways(self, known: Draws, models: list[Model]) -> Search[list[SumOfTerms]]:
        """Read one way after another, for as long as each accounts for near misses besides its own."""
        margins = self.score(known.margins)
        nearest = highest(np.where(margins < 0, margins, -np.inf), min(_NEAR_MISSES, known.count // 4))
        nearest = nearest[margins[nearest] < 0]
        scores, margins = known.scores[:, nearest], margins[nearest]
        ways: list[SumOfTerms] = []
        while self.objective.left >= reading_cost(len(scores)):
            surprises = _surprises(models, scores, margins)
            is_open = abs(surprises) > _AGREEMENT
            scores, margins, surprises = scores[:, is_open], margins[is_open], surprises[is_open]
            if len(margins) < _TRIED_POINTS:
                break
            tried = highest(surprises + margins, _TRIED_POINTS)
            shares = yield from self._stepped_shares(scores[:, tried])
            if not shares.max() > _STEPPED_SHARE:
                break
            if not (way := (yield from self._read(scores, margins, tried[np.argmax(shares)], models))):
                break
            ways.append(way)
            models = [*models, way.at]
            if np.mean(abs(way.at(scores) - margins) < _AGREEMENT) < 1 / 4:
                break
        return ways

    def _stepped_shares(self, points: Floats) -> Search[Floats]:
        """Return the share of the margin's rise along the ray to each point that its slopes do not account for."""
        places = np.stack([_ALONG_THE_RAY, _ALONG_THE_RAY + STEP])
        margins = self.score((yield from self.objective.margins(np.multiply.outer(points, places))))
        slopes, rises = (margins[:, 1] - margins[:, 0]) / STEP, np.diff(margins[:, 0])
        smooth = np.maximum(slopes[:, 1:], slopes[:, :-1]) * np.diff(_ALONG_THE_RAY)
        return np.maximum(rises - np.maximum(smooth, 0), 0).sum(axis=1) / (abs(rises).sum(axis=1) + 1e-300)

    def _read(self, scores: Floats, margins: Floats, own: int, models: list[Model]) -> Search[SumOfTerms | None]:
        """Read the margin through one of these near misses. The others choose the link."""
        base, axes = scores[:, own], np.arange(len(scores))

        def along(places: Floats) -> Floats:
            return np.where(np.eye(len(base), dtype=bool)[:, axes, None], places, base[:, None, None])

        places = np.tile(_GRID, (len(base), 1))
        found = self.score((yield from self.objective.margins(points := along(places))))
        # Far out along an axis that does not enter, the margin may be that of a known way.
        surprises = _surprises(models, points.reshape(len(base), -1), found.ravel()).reshape(found.shape)
        is_own = surprises >= min(_surprises(models, scores, margins)[own], _SURPRISE)
        axes = axes[np.where(found > margins[own], is_own, found < margins[own]).any(axis=1)]
        if not axes.size:
            return None
        way = SumOfTerms(float(margins[own]), axes, places[axes], found[axes] - margins[own])
        for _ in range(_ROUNDS):
            places = np.array(
                [subdivided(*pair, _POINTS_A_ROUND) for pair in zip(way.places, way.needs(), strict=True)]
            )
            way = way.with_readings(places, self.score((yield from self.objective.margins(along(places)))))
            way = way.bent_to(scores, margins)
        return way
