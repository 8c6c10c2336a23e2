"""Siegmund's tilt, for an event that a random walk reaches: a long wait, a full buffer, a ruin.

The vectors of one length are taken for the steps of a walk. Where all of them are pushed towards the event, the walk
never falls back, so that the margin is their sum less a height. Moving one step there shows how each vector enters.
"""

import collections
from dataclasses import dataclass, replace

import numpy as np
import scipy  # it loads `optimize` and `interpolate` at first use

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.domain.distributions import Univariate
from integray.methods.domain.variable import Variable
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.proposal import Proposal
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.walk import Increment, WalkTilt
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.tracing import subdivided

_STEPS = range(8, 1025)
_MOST_VECTORS = 8
_NEAR, _FAR = 2.0, 3.0  # in normal scores
_ALL_PUSHED = (_NEAR, _FAR, -_NEAR, -_FAR)
_TRIED = np.array([0.0, 1.0, _NEAR, _FAR])
_REACH = 8.0
_TABLE = np.linspace(-_REACH, _REACH, 129)
_ZOOMS, _POINTS_A_ZOOM = 3, 16
_TABLE_CALLS = len(_TABLE) + _ZOOMS * _POINTS_A_ZOOM
FEWEST_CALLS = (2 + len(_TRIED)) * _MOST_VECTORS + len(_ALL_PUSHED) + 1
MOST_CALLS = FEWEST_CALLS + _MOST_VECTORS * _TABLE_CALLS
_STRAIGHT = 0.05
_AGREEMENT = 1e-3
_FEWEST_WITNESSES = 32
_CELLS = 400
_INSET = 1e-3
_STEEPEST = 8.0  # the tilt, times the deviation of a step


class Walks(Candidate):
    name = "Siegmund's tilt"

    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        return bool(problem.event and walk_vectors(problem) and explored.objective.left > FEWEST_CALLS)

    def promise(self, explored: Explored) -> float:
        return 0.85

    def fit(self, explored: Explored) -> Search[Proposal | None]:
        problem = explored.problem
        names = walk_vectors(problem)
        axes = np.array([np.arange(problem.dimension)[problem.domain.rows[name]] for name in names])
        survey, centre = explored.survey, np.zeros(problem.dimension)
        if survey.has_signal and not explored.target.has_branches:  # other variables, such as a load, may set the walk
            centre = survey.pool.scores @ survey.weights
        with explored.objective.in_coordinates(Coordinates.scores(problem.dimension)) as objective:
            walk = yield from _Reader(objective, centre, axes).walk([problem.domain.variables[name] for name in names])
        if walk is None:
            return None
        increments, height = walk
        with np.errstate(all="ignore"):
            tilt = _tilt(increments, height / axes.shape[1])
        if tilt is None:
            return None
        walk_tilt = WalkTilt.of(axes, increments, tilt, height)
        if not survey.has_signal:
            return walk_tilt
        return walk_tilt.refitted(survey.pool, survey.pool.log_masses(survey.log_scales))

    def is_conclusive(self, explored: Explored, estimator: Estimator) -> bool:
        """Say whether the walk gives the event's own margin, at the points of the exploration that came near it."""
        proposal = estimator.proposal
        assert isinstance(proposal, WalkTilt) and explored.problem.event
        pool = explored.survey.pool
        margins = explored.problem.event.score(pool.margins)
        is_near = margins > -proposal.height / 2
        gaps = abs(proposal.margins(pool.scores[:, is_near]) - margins[is_near])
        return bool(is_near.sum() >= _FEWEST_WITNESSES and gaps.max(axis=1).min() < _AGREEMENT * proposal.height)


@dataclass(frozen=True)
class _Reader:
    objective: Objective
    centre: Floats
    axes: Ints

    def walk(self, variables: list[Variable]) -> Search[tuple[list[Increment], float] | None]:
        """Return each vector's term in a step, and the height, or None if the margins are not those of a walk."""
        each, steps = np.eye(len(variables)), self.axes.shape[1]
        low, high = np.split((yield from self._margins(self._pushed(_FAR * np.hstack([-each, each])))), 2)
        signs = np.where(high >= low, 1.0, -1.0)
        pushes = np.outer(signs, _ALL_PUSHED)
        points = self._pushed(pushes[:, [0, 1, 2, 3, 2]])
        points[self.axes[:, [1, -2]], -1] = pushes[:, :1]
        margins = yield from self._margins(points)
        if not (np.isfinite(margins).all() and margins[2] < min(margins[0], 0)):
            return None
        if np.isclose(steps / 2 * (margins[-1] - margins[2]), margins[0] - margins[2]):  # both add, as in a sum
            return None
        terms = []
        for axes, variable, sign in zip(self.axes, variables, signs, strict=True):
            if not (term := (yield from self._term(variable, points[:, 0], axes[steps // 2], sign))):
                return None
            terms.append(term)
        rises = np.sum([term.at(own) for term, own in zip(terms, pushes, strict=True)], axis=0)
        with np.errstate(all="ignore"):
            found = _drift_and_height(rises, margins, steps)
        return found and ([replace(term, values=term.values + found[0] / len(terms)) for term in terms], found[1])

    def _term(self, variable: Variable, pushed: Floats, axis: int, sign: float) -> Search[Increment | None]:
        """Return it up to a constant: a multiple of the variable, or else a table whose jumps are zoomed in on."""

        def along(scores: Floats) -> Search[Floats]:
            points = np.repeat(pushed[:, None], len(scores), axis=1)
            points[axis] = scores
            return (yield from self._margins(points))

        values, margins = _values(variable, sign * _TRIED), (yield from along(sign * _TRIED))
        if values[-1] != values[0]:
            slope = (margins[-1] - margins[0]) / (values[-1] - values[0])
            if np.ptp(margins - slope * values) < _AGREEMENT * np.ptp(margins):
                return _multiple(variable, slope)
        if self.objective.left < _TABLE_CALLS + len(_TRIED) * len(self.axes):
            return None
        scores, margins = _TABLE, (yield from along(_TABLE))
        for _ in range(_ZOOMS * bool(np.isfinite(margins).all())):
            needs = np.diff(margins) ** 2 * np.sqrt(np.diff(normal.tails(scores)[0]).clip(0)) + normal.SMALLEST_TAIL
            fresh = subdivided(scores, needs, _POINTS_A_ZOOM)
            scores, order = np.unique(np.r_[scores, fresh], return_index=True)
            margins = np.r_[margins, (yield from along(fresh))][order]
        if not np.isfinite(margins).all():
            return None
        edges = np.union1d(scores, np.linspace(-_REACH, _REACH, 4 * (len(_TABLE) - 1) + 1))
        terms = scipy.interpolate.pchip_interpolate(scores, margins - np.median(margins), edges)
        return Increment(*(np.column_stack([own[:-1], own[1:]]) for own in (edges, terms)))

    def _margins(self, points: Floats) -> Search[Floats]:
        assert self.objective.problem.event
        return self.objective.problem.event.score((yield from self.objective.margins(points)))

    def _pushed(self, pushes: Floats) -> Floats:
        """Return points at which all the entries of each vector have one score, and the rest are the centre's."""
        scores = np.repeat(self.centre[:, None], pushes.shape[1], axis=1)
        scores[self.axes] = pushes[:, None]
        return scores


def _values(variable: Variable, scores: Floats) -> Floats:
    points = ScorePoints(np.tile(scores, (variable.width, 1)))
    return variable.place(points, slice(0, variable.width), {}).values[0]


def _multiple(variable: Variable, slope: float) -> Increment:
    edges = np.linspace(-_REACH, _REACH, _CELLS + 1)
    if isinstance(variable, Univariate) and variable.is_discrete:  # the cells end where the atoms do
        lower, upper = variable.tails(np.unique(_values(variable, edges))[:-1], {})
        edges = np.concatenate([edges[:1], normal.quantile(lower[0], upper[0]), edges[-1:]])
        edges = np.unique(edges.clip(-_REACH, _REACH))
    ends = np.column_stack([edges[:-1], edges[1:]])
    inside = ends + _INSET * np.diff(ends) * [1, -1]
    return Increment(ends, slope * _values(variable, inside.ravel()).reshape(-1, 2))


def _drift_and_height(rises: Floats, margins: Floats, steps: int) -> tuple[float, float] | None:
    """Given the sums of the terms, and the margins, where the vectors are `_ALL_PUSHED`.

    As a function of one step, the margin is a line that bends where the step is 0, and there it is minus the height.
    """
    near, far, back, farther_back = rises
    falling = (margins[2] - margins[3]) / (back - farther_back) if not np.isclose(back, farther_back) else 0.0
    is_straight = abs(margins[1] - margins[0] - steps * (far - near)) < _STRAIGHT * steps * (far - back)
    bend = (margins[2] - falling * back - margins[0] + steps * near) / (steps - falling)
    height = -(margins[0] + steps * (bend - near))
    is_a_walk = is_straight and falling < steps / 2 and height > 0 and back < bend < near
    return (-float(bend), float(height)) if is_a_walk else None


def _tilt(increments: list[Increment], least_drift: float) -> float | None:
    """Return Lundberg's exponent, or a steeper tilt if the walk would otherwise not rise in time."""

    def shortfall(tilt: float) -> float:
        growth = sum(own.log_generating(tilt) for own in increments)
        return min(growth / tilt, sum(own.moments(tilt)[0] for own in increments) - least_drift)

    steepest = _STEEPEST / np.sqrt(sum(own.moments(0.0)[1] for own in increments))
    if not shortfall(1e-6 * steepest) < 0 < shortfall(steepest):
        return None
    return float(scipy.optimize.brentq(shortfall, 1e-6 * steepest, steepest))


def walk_vectors(problem: Problem) -> list[str]:
    """Return the largest group of equally long vectors, each of independent entries with one distribution."""
    groups = collections.defaultdict(list)
    for name, variable in problem.domain.variables.items():
        if not (isinstance(variable, Univariate) and variable.is_fixed and variable.width in _STEPS):
            continue
        if all((own.numbers == own.numbers.flat[0]).all() for own in variable.arguments.values()):
            groups[variable.width].append(name)
    if not groups or problem.domain.copula:
        return []
    names = max(groups.items(), key=lambda group: group[0] * len(group[1]))[1]
    return names if len(names) <= _MOST_VECTORS else []
