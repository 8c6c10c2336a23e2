"""Cheap looks at places where sampling seldom goes."""

from dataclasses import dataclass

import numpy as np

from integray.methods.domain.interval import Interval
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem import Problem
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.search.survey import Found

_GAUSSIAN_TAILS = ("norm", "lognorm", None)
_EDGE_SCORES = np.array([[-20.0, -25.0], [20.0, 25.0]])
_MOST_PROBED_ROWS = 100
_SI_SCALES = np.logspace(-45, 45, 91)  # as of an energy in joules, or a mass in kilograms


def at_every_scale(problem: Problem, count: int, rng: np.random.Generator) -> UniformPoints:
    """Return points whose values lie around 0 at scales from 1e-6 to 1e9, where formulas tend to put their mass."""
    domain = problem.domain
    fallback = rng.random((problem.dimension, count))
    values = dict(domain.place(UniformPoints(fallback)).values)
    sizes = 10 ** np.where(rng.random(count) < 0.6, rng.uniform(0, 4, count), rng.uniform(-6, 9, count))
    sizes[0] = 1e-9
    if count > 4 * len(_SI_SCALES):
        sizes[-len(_SI_SCALES) :] = _SI_SCALES
    along_diagonal = rng.random(count) < 0.3
    signs = rng.choice([-1.0, 1.0], count)
    intervals = [name for name, variable in domain.variables.items() if isinstance(variable, Interval)]
    for name in intervals:
        values[name] = sizes * np.where(along_diagonal, signs, rng.standard_normal(values[name].shape))
    lower, upper = domain.locate(values).tails()
    mirrored = domain.locate(values | {name: -values[name] for name in intervals})
    for other_lower, other_upper in (mirrored.tails(), (fallback, 1 - fallback)):
        inside = (lower > 0) & (upper > 0)
        lower = np.where(inside, lower, other_lower)
        upper = np.where(inside, upper, other_upper)
    return UniformPoints(lower, upper)


def unbounded_rows(problem: Problem, objective: Objective, best: Floats) -> Search[list[int]]:
    """Look along each axis to tail probabilities of 1e-88 and 1e-138, where a convergent integral has no mass."""
    domain = problem.domain
    rows = [
        row
        for name, variable in domain.variables.items()
        if isinstance(variable, Interval) or getattr(variable, "name", None) not in _GAUSSIAN_TAILS
        for row in range(domain.rows[name].start, domain.rows[name].stop)
    ][: min(objective.left // 40, _MOST_PROBED_ROWS)]
    if not rows:
        return []
    scores = np.broadcast_to(best[:, None, None, None], (len(best), len(rows), 2, 2)).copy()
    scores[rows, np.arange(len(rows))] = _EDGE_SCORES
    in_scores = objective.share(_EDGE_SCORES.size * len(rows))
    in_scores.coordinates = Coordinates.scores(len(best))
    nearer, farther = (yield from in_scores.log_density(scores)).transpose(2, 0, 1)
    return [row for row, rising in zip(rows, (farther > nearer - 2).any(axis=1), strict=True) if rising]


@dataclass(frozen=True)
class EndCheck:
    """The search that is left when the modes are known: whether the integral exists."""

    log_scales: Floats
    budget: int
    best: Floats

    def search(self, problem: Problem, rng: np.random.Generator) -> Search[Found]:
        objective = Objective(problem, Coordinates.unbounded(problem.domain), self.budget, self.log_scales)
        return Found([], unbounded_rows=(yield from unbounded_rows(problem, objective, self.best)))
