"""Siegmund's tilt, for an event that a random walk reaches: a long wait, a full buffer, a ruin.

The vectors of one length are taken for the steps of a walk. Where all of them are pushed towards the event, the walk
never falls back, so that the margin is their sum less a height. Its slopes there give the walk.
"""

import collections

import numpy as np
import scipy  # it loads `optimize` at first use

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
from integray.methods.search.queries import Search

_STEPS = range(8, 1025)
_MOST_VECTORS = 8
_NEAR, _FAR = 2.0, 3.0  # in normal scores
_ALL_PUSHED = (_NEAR, _FAR, -_NEAR, -_FAR)
MOST_CALLS = 3 * _MOST_VECTORS + len(_ALL_PUSHED)
_STRAIGHT = 0.05
_AGREEMENT = 1e-3
_FEWEST_WITNESSES = 32
_REACH = 8.0
_CELLS = 400
_INSET = 1e-3
_STEEPEST = 8.0  # the tilt, times the deviation of a step


class Walks(Candidate):
    name = "Siegmund's tilt"

    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        return bool(problem.event and walk_vectors(problem) and explored.objective.left > MOST_CALLS)

    def promise(self, explored: Explored) -> float:
        return 0.85

    def fit(self, explored: Explored) -> Search[Proposal | None]:
        problem = explored.problem
        names = walk_vectors(problem)
        axes = np.array([np.arange(problem.dimension)[problem.domain.rows[name]] for name in names])
        objective = explored.objective.share(MOST_CALLS)
        objective.coordinates = Coordinates.scores(problem.dimension)
        survey, centre = explored.survey, np.zeros(problem.dimension)
        if survey.has_signal and not explored.target.has_branches:  # other variables, such as a load, may set the walk
            centre = survey.pool.scores @ survey.weights

        def margins(pushes: Floats) -> Search[Floats]:
            assert problem.event
            return problem.event.score((yield from objective.margins(_pushed(centre, axes, pushes))))

        def values(pushes: Floats) -> Floats:
            placed = problem.domain.place(ScorePoints(_pushed(centre, axes, pushes))).values
            return np.array([placed[name][0] for name in names])

        each = np.eye(len(names))
        low, high = np.split((yield from margins(_FAR * np.hstack([-each, each]))), 2)
        signs = np.where(high >= low, 1.0, -1.0)[:, None]
        pushes = signs * np.hstack([np.tile(_ALL_PUSHED, (len(names), 1)), _NEAR + (_FAR - _NEAR) * each])
        found = yield from margins(pushes)
        with np.errstate(all="ignore"):
            walk = _walk(values(pushes), found, axes.shape[1])
            if walk is None:
                return None
            slopes, drift, height = walk
            increments = [
                _increment(problem.domain.variables[name], slope, drift / len(names))
                for name, slope in zip(names, slopes, strict=True)
            ]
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


def _increment(variable: Variable, slope: float, drift: float) -> Increment:
    def values(scores: Floats) -> Floats:
        points = ScorePoints(np.tile(scores, (variable.width, 1)))
        return variable.place(points, slice(0, variable.width), {}).values[0]

    edges = np.linspace(-_REACH, _REACH, _CELLS + 1)
    if isinstance(variable, Univariate) and variable.is_discrete:  # the cells end where the atoms do
        lower, upper = variable.tails(np.unique(values(edges))[:-1], {})
        edges = np.concatenate([edges[:1], normal.quantile(lower[0], upper[0]), edges[-1:]])
        edges = np.unique(edges.clip(-_REACH, _REACH))
    ends = np.column_stack([edges[:-1], edges[1:]])
    inside = ends + _INSET * np.diff(ends) * [1, -1]
    return Increment(ends, slope * values(inside.ravel()).reshape(-1, 2) + drift)


def _pushed(centre: Floats, axes: Ints, pushes: Floats) -> Floats:
    """Return points at which all the entries of each vector have one score, and the other coordinates the centre's."""
    scores = np.repeat(centre[:, None], pushes.shape[1], axis=1)
    scores[axes] = pushes[:, None]
    return scores


def _walk(values: Floats, margins: Floats, steps: int) -> tuple[Floats, float, float] | None:
    """Return each vector's slope in a step, the drift and the height, or None if the margins are not those of a walk.

    As a function of one step, the margin is a line that bends where the step is 0, and there it is minus the height.
    """
    gaps = values[:, len(_ALL_PUSHED) :].diagonal() - values[:, 0]
    slopes = np.where(gaps != 0, (margins[len(_ALL_PUSHED) :] - margins[0]) / (steps * gaps), 0.0)
    near, far, back, farther_back = slopes @ values[:, : len(_ALL_PUSHED)]
    falling = (margins[2] - margins[3]) / (back - farther_back) if back != farther_back else 0.0
    is_straight = abs(margins[1] - margins[0] - steps * (far - near)) < _STRAIGHT * steps * (far - near)
    bend = (margins[2] - falling * back - margins[0] + steps * near) / (steps - falling)
    height = -(margins[0] + steps * (bend - near))
    return (slopes, -float(bend), float(height)) if is_straight and falling < steps / 2 and height > 0 else None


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
