"""The design points of an event: its most likely point for each way that it can happen.

Each is found by a descent along the event's boundary. The starts are

1. the near misses that the tangent planes found so far explain worst;
2. the points where the event is met along an axis, or along the gradient of one of its alternatives, which a
   formula lists and a black box shows where the others are at their safest;
3. if the design points are many, fresh near misses, until a sample of them holds no surprise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from integray.methods.formula.events import EventTree
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.problem import Problem
from integray.methods.problem.python import PythonIntegrand
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.descent import STEP, BoundaryPoint, descend
from integray.methods.search.modes import Mode, most_isolated, repeats
from integray.methods.search.objective import Objective
from integray.methods.search.queries import ALTERNATIVES, Search, together
from integray.methods.search.second_order import lies_beyond, mode_at
from integray.methods.search.survey import Found
from integray.methods.solvers.bisection import bisecting
from integray.methods.solvers.differences import axis_groups, central_on_axes, forward

_MOST_BRANCHES = 32
_MOST_NEAR_MISSES = 8192
_STARTS_A_WAVE = 16
_RADII = (6.0, 10.0, 20.0, 37.0)
_NEGLIGIBLE = 14.0  # in log probability, against the likeliest design point
_BISECTIONS = 10
_MANY = 8
_UNMASKINGS = 4
_STRIDES = np.array([2, 1.4, 1, 0.7, 0.5, 0.3, 0.15])  # in typical distances from the origin
_NEIGHBOURING = 0.6  # a cosine
_FRESH_POINTS_A_MODE = 12


def branches_of(event: EventTree) -> list[EventTree]:
    """Return the alternatives of an `or` or a `max`, unless they are too many to follow one by one."""
    if event.operator in ("and", "not") or not event.parts:
        return [event]
    branches = [branch for part in event.parts for branch in branches_of(part)]
    if len(branches) > _MOST_BRANCHES:
        return [event]
    return branches


def margin_units(margins: Floats) -> Floats:
    """Return each comparison's spread, to put them on one footing."""
    low, high = np.quantile(np.clip(margins, -1e300, 1e300), [0.05, 0.95], axis=1, method="nearest")
    return np.where((high > low) & (high - low < 1e300), high - low, 1.0)


@dataclass(frozen=True)
class DesignPointSearch:
    budget: int
    units: Floats
    scores: Floats
    margins: Floats
    """With `scores`, points that have been evaluated already."""

    @classmethod
    def among(cls, draws: Draws, budget: int, units: Floats) -> "DesignPointSearch":
        few = draws.take(np.linspace(0, draws.count - 1, min(draws.count, _MOST_NEAR_MISSES)).astype(int))
        return cls(budget, units, few.scores, few.margins)

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        assert problem.event
        objective = Objective(problem, Coordinates.scores(problem.dimension), self.budget)
        return self.search_with(objective, problem.event, rng)

    def search_with(self, objective: Objective, event: EventTree, rng: np.random.Generator) -> Search[Found]:
        """The objective gives the event's margins, and holds the budget."""
        problem = objective.problem
        boundary = _Boundary(self.units, problem.dimension)
        branches = branches_of(event)
        fruitful = []
        for index, branch in enumerate(branches):
            own = objective.share(objective.left // (len(branches) - index))
            boundary.follow(own, branch, self.margins)
            yield from boundary.descend(problem.hints)
            if (yield from boundary.explain(self.scores, self.margins, most_waves=1)):
                fruitful.append(branch)
            objective.left += own.left
        gradients = yield from _gradients_of_alternatives(problem, objective)
        for branch in branches:
            boundary.follow(objective, branch, self.margins)
            if isinstance(problem.integrand, PythonIntegrand):
                gradients = yield from boundary.unmasked_gradients(rng)
            for directions in _directions(gradients):
                yield from boundary.look_along(directions)
        for branch in fruitful:
            boundary.follow(objective, branch, self.margins)
            yield from boundary.explain(self.scores, self.margins)
        if len(branches) == 1:
            yield from boundary.look_afresh(rng)
        return Found(boundary.modes, boundary.unfinished)


def _gradients_of_alternatives(problem: Problem, objective: Objective) -> Search[Floats]:
    """Return a unit vector for each alternative that a formula shows, unless it points along an axis."""
    dimension = problem.dimension
    if not (problem.parts.alternatives and objective.left > 4 * dimension):
        return np.empty((dimension, 0))
    _, slopes = yield from forward(lambda points: objective.read(points, ALTERNATIVES), np.full(dimension, 0.01), STEP)
    gradients = slopes.T / np.linalg.norm(slopes, axis=1)
    return gradients[:, abs(gradients).max(axis=0) < 0.999]


def _directions(gradients: Floats) -> Iterator[Floats]:
    """Yield the gradients and both ways along each axis, in groups."""
    for units in axis_groups(len(gradients), points_an_axis=2):
        yield np.hstack([gradients, units, -units])
        gradients = gradients[:, :0]


class _Boundary:
    """The design points found so far, and the tangent planes of the branch that is being followed."""

    def __init__(self, units: Floats, dimension: int) -> None:
        self._units = units
        self._gradient_cost = dimension + 1
        self._planes_by_branch: dict[EventTree, list[tuple[Floats, float]]] = {}
        self.places = np.empty((dimension, 0))
        self.modes: list[Mode] = []
        """Fewer than the design points, if some lie in one curved region."""
        self.unfinished = False

    def follow(self, objective: Objective, branch: EventTree, typical_margins: Floats) -> None:
        self._objective = objective
        self._branch = branch
        self._planes = self._planes_by_branch.setdefault(branch, [])
        self._typical_miss = 1 + abs(np.median(self._score(typical_margins)))

    def explain(self, points: Floats, margins: Floats, share: float = 0.25, most_waves: int = 10**6) -> Search[bool]:
        """Descend in waves from the nearest `share` of these misses while they find more. Say if the last did."""
        merits = self._score(margins)
        best = np.argsort(-merits, kind="stable")[: max(int(share * len(merits)), 1)]
        points = points[:, best]
        unexplained = np.full(len(best), np.inf)
        tried = np.zeros(len(best), bool)
        used_planes = 0
        for _ in range(most_waves):
            for slope, offset in self._planes[used_planes:]:
                unexplained = np.minimum(unexplained, merits[best] - (slope @ points - offset))
            used_planes = len(self._planes)
            priorities = unexplained if used_planes else merits[best]
            starts = most_isolated(points, np.where(tried | (unexplained < 1e-3), -np.inf, priorities), self._wave, 300)
            tried[starts] = True
            if not (yield from self._finds_more(points[:, starts])):
                return False
        return True

    def look_along(self, directions: Floats) -> Search[None]:
        """Descend from the points where these rays meet the event, unless known design points account for them."""
        radii: Sequence[float] = _RADII
        if self.places.size:
            radii = (float(np.sqrt(np.sum(self.places**2, axis=0).min() + 2 * _NEGLIGIBLE)),)
        for radius in radii:
            rays = radius * directions
            rays = rays[:, ~self._accounts_for(rays)]
            if not 0 < rays.shape[1] <= self._objective.left / 2:
                return
            rays = rays[:, (yield from self._scores_at(rays)) >= 0]
            if rays.size:
                break
        else:
            return
        if rays.shape[1] * _BISECTIONS > self._objective.left:
            self.unfinished = len(self.modes) > 1
            return

        def is_outside(shares: Floats) -> Search[Bools]:
            return ~((yield from self._scores_at(rays * shares)) >= 0)

        # Just inside, the margin is that of the way in which the event happens.
        _, inside = yield from bisecting(is_outside, np.zeros(rays.shape[1]), np.ones(rays.shape[1]), _BISECTIONS)
        starts = (rays * inside)[:, np.argsort(inside, kind="stable")]
        while (yield from self._finds_more(starts[:, : (count := self._wave)])):
            starts = starts[:, count:]
            starts = starts[:, ~self._accounts_for(starts)]
        if len(radii) > 1 and self.places.size:  # the nearest design point was not known before
            yield from self.look_along(directions)

    def unmasked_gradients(self, rng: np.random.Generator) -> Search[Floats]:
        """Return unit vectors along which a black box's ways to fail rise, including those that another one masks.

        Its margin is that of the nearest way. So each walker goes downhill, until another way is nearer.
        The differences span a whole deviation, so that a count has a slope too.
        """
        dimension, objective = len(self.places), self._objective
        count = min(objective.left // (3 * _UNMASKINGS * (2 * dimension + 1 + len(_STRIDES))), _STARTS_A_WAVE)
        found = [np.empty((dimension, 0))]
        places = rng.standard_normal((dimension, count))
        for _ in range(_UNMASKINGS if count else 0):
            sides = yield from central_on_axes(self._scores_at, places, np.ones(places.shape), np.zeros(count))
            slopes = np.nan_to_num(sides.ahead - sides.behind, posinf=0, neginf=0)
            lengths = np.linalg.norm(slopes, axis=0)
            units = slopes / np.where(lengths > 0, lengths, 1)
            found.append(units[:, lengths > 0])
            tries = places[..., None] - units[..., None] * _STRIDES * np.sqrt(dimension)
            scores = yield from self._scores_at(tries)
            places = tries[:, np.arange(count), np.argmin(np.nan_to_num(scores, nan=np.inf), axis=1)]
        return np.hstack(found)

    def _scores_at(self, points: Floats) -> Search[Floats]:
        return self._score((yield from self._objective.margins(points)))

    def look_afresh(self, rng: np.random.Generator) -> Search[None]:
        """Among many design points, some may have had no near miss in the first sample."""
        known = _MANY
        while len(self.modes) > known and not (self.unfinished or self._is_a_ridge()):
            known = len(self.modes)
            count = _FRESH_POINTS_A_MODE * known
            if count > self._objective.left / 2:
                return
            points = 2 * rng.standard_normal((len(self.places), count))
            yield from self.explain(points, (yield from self._objective.margins(points)), share=1.0)

    def descend(self, places: Floats) -> Search[None]:
        settled, passed = yield from descend(self._objective, self._score, places, self._typical_miss)
        yield from self._describe(settled)
        # Along a boundary that is nearly a sphere no path settles, and the curvature must tell the rest.
        if passed:
            is_known = self._accounts_for(np.array([point.place for point in passed]).T)
            unknown = [point for point, known in zip(passed, is_known, strict=True) if not known]
            yield from self._describe(sorted(unknown, key=lambda point: point.beta)[:1])

    def _describe(self, points: list[BoundaryPoint]) -> Search[None]:
        found = [point for point in points if self._record(point)]
        for mode in (yield from together(mode_at(self._objective, self._score, point) for point in found)):
            if not repeats(mode, self.modes):
                self.modes.append(mode)

    @property
    def _wave(self) -> int:
        return int(np.clip(self._objective.left // (20 * self._gradient_cost), 1, _STARTS_A_WAVE))

    def _score(self, margins: Floats) -> Floats:
        return self._branch.score((margins.T / self._units).T)

    def _finds_more(self, starts: Floats) -> Search[bool]:
        known = len(self.modes)
        if self._is_a_ridge():
            return False
        if starts.size and self._objective.left < 2 * self._gradient_cost:
            self.unfinished |= known > 1
            return False
        yield from self.descend(starts)
        if starts.size and self._objective.left < self._gradient_cost:  # the descents may have been cut short
            self.unfinished |= known > 1
        return len(self.modes) > known

    def _is_a_ridge(self) -> bool:
        """Say whether the design points run into one another, as on a sphere. Sampling traces those better."""
        if self.places.shape[1] < 4 * _MANY:
            return False
        directions = self.places / np.linalg.norm(self.places, axis=0)
        return bool(np.median(np.sort(directions.T @ directions, axis=1)[:, -2]) > _NEIGHBOURING)

    def _record(self, point: BoundaryPoint) -> bool:
        """Keep its tangent plane, and say whether it is a new design point."""
        offset = float(point.slope @ point.place)
        if not offset > 0:
            return False
        self._planes.append((point.slope, offset))
        if is_new := bool(np.all(np.sum((self.places - point.place[:, None]) ** 2, axis=0) > 1)):
            self.places = np.column_stack([self.places, point.place])
        return is_new

    def _accounts_for(self, points: Floats) -> Bools:
        """Say which points lie beyond, or nearly beyond, the tangent plane or the quadric of a known design point."""
        beyond_planes = self.places.T @ points > 0.95 * np.sum(self.places**2, axis=0)[:, None]
        beyond_quadrics = [lies_beyond(mode, points) for mode in self.modes if mode.design_point is not None]
        return np.any(np.vstack([beyond_planes, *beyond_quadrics]), axis=0)
