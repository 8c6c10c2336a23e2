"""Finding the surfaces on which the arguments of a formula's poles and ridges vanish.

An argument is probed to learn which coordinates it depends on. If it is a polynomial of degree 2 in them, as
planes, spheres and invariant masses are, its zeros are known in closed form. One of a single coordinate may have
any form.
"""

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem import Problem
from integray.methods.proposals.channels import Surface
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.modes import MOST_DENSE_DIMENSIONS
from integray.methods.search.objective import Objective
from integray.methods.search.queries import ARGUMENTS, Search
from integray.methods.solvers.bisection import bisecting
from integray.methods.solvers.differences import axis_groups

_MOST_QUADRATIC_ROWS = 12
_EXACT = 1e-11  # relative: a smaller residual or coefficient is rounding
_SCAN = np.linspace(1e-9, 1 - 1e-9, 256)
_BISECTIONS = 56
_MOST_ROOTS = 16
_AT_AN_END = 1e-14


def find_surfaces(objective: Objective, rng: np.random.Generator) -> Search[list[list[Surface]]]:
    """Return the surfaces of each argument. It has none if they are of another form, or if the budget runs out."""
    dimension = len(objective.coordinates.kinds)
    if 4 * (dimension + 1) > objective.left:
        return []
    first, second = _interior(objective, 2, rng).T
    answers = []
    for units in axis_groups(dimension, points_an_axis=2, with_origin=True):
        crosses = [np.where(units, a[:, None], b[:, None]) for a, b in ((first, second), (second, first))]
        answers.append((yield from objective.read(np.stack(crosses, axis=1), ARGUMENTS)))
    values = np.concatenate(answers, axis=-1)
    depends = np.any(abs(values[..., :-1] - values[..., -1:]) > 1e-14 * abs(values[..., -1:]), axis=1)
    widest = int(depends.sum(axis=1).max())
    terms = (min(widest, _MOST_QUADRATIC_ROWS) + 2) ** 2 // 2 + widest
    points = _interior(objective, min(2 * terms + 8, objective.left), rng)
    values = yield from objective.read(points, ARGUMENTS)
    found: list[list[Surface]] = []
    for argument, (own, rows) in enumerate(zip(values, map(np.flatnonzero, depends), strict=True)):
        if not rows.size:
            found.append([])
        elif surface := polynomial(rows, points[rows], own):
            found.append(_within_range(objective, surface, points))
        elif len(rows) == 1 and objective.left > 2 * len(_SCAN):
            found.append((yield from _scanned(objective, argument, int(rows[0]), first)))
        else:
            found.append([])
    return found


def ellipsoid(problem: Problem, surface: Surface) -> Gaussian | None:
    """Return a Gaussian, in unbounded coordinates, that covers the inside of a closed surface in several of them."""
    form = surface.form * np.sign(surface.form[-1, -1])
    if len(surface.rows) < 2 or not _is_closed(form[1:, 1:]):
        return None
    inverse = np.linalg.inv(form[1:, 1:])
    centre = -inverse @ form[0, 1:]
    squared_radius = -form[0, 0] - form[0, 1:] @ centre
    values = Coordinates(Coordinates.values(problem.domain).kinds[surface.rows])
    if not squared_radius > 0:
        return None
    within = Gaussian.of(centre, inverse * squared_radius * 1.2 / (len(centre) + 2))
    unbounded = Coordinates.unbounded(problem.domain)
    if values.forward(centre[:, None] + np.outer(within.deviations, [-1, 1]))[1].min() == -np.inf:
        return None  # the domain cuts through it
    moved = within.carried(values, Coordinates(unbounded.kinds[surface.rows]))
    mean = np.zeros(problem.dimension)
    mean[surface.rows] = moved.mean
    if problem.dimension > MOST_DENSE_DIMENSIONS:
        variances = np.ones(problem.dimension)
        variances[surface.rows] = moved.deviations**2
        return Gaussian.of(mean, variances)
    covariance = np.eye(problem.dimension)
    covariance[np.ix_(surface.rows, surface.rows)] = moved.covariance
    return Gaussian.of(mean, covariance)


def _is_closed(form: Floats) -> bool:
    """A cylinder's form has eigenvalues of 0, to which rounding may give either sign."""
    if not form.diagonal().min() > 0:
        return False
    scales = np.sqrt(form.diagonal())
    return bool(np.linalg.eigvalsh(form / np.outer(scales, scales)).min() > _EXACT)


def is_an_end(problem: Problem, surface: Surface) -> bool:
    """Say whether a surface is just a face of the cube."""
    if len(surface.rows) > 1:
        return False
    (root,) = surface.roots(np.empty((0, 1)))
    return not Coordinates.values(problem.domain).nearest_tails(int(surface.rows[0]), root).min()


def _interior(objective: Objective, count: int, rng: np.random.Generator) -> Floats:
    coordinates = objective.coordinates
    return coordinates.of(UniformPoints(rng.uniform(0.05, 0.95, (len(coordinates.kinds), count))))


def polynomial(rows: Ints, points: Floats, values: Floats) -> Surface | None:
    vectors = np.vstack([np.ones(len(values)), points])
    left, right = np.triu_indices(len(vectors))
    for used in (left == 0, left >= 0):
        if not (np.isfinite(values).all() and used.sum() + 3 <= len(values)):
            return None
        monomials = (vectors[left[used]] * vectors[right[used]]).T
        inverse = np.linalg.pinv(monomials)
        coefficients = inverse @ values
        coefficients += inverse @ (values - monomials @ coefficients)  # the roots are wanted to the last digit
        if abs(values - monomials @ coefficients).max() < _EXACT * abs(values).max():
            form = np.zeros((len(vectors), len(vectors)))
            form[left[used], right[used]] = coefficients * (abs(coefficients) > _AT_AN_END * abs(coefficients).max())
            return Surface(rows, (form + form.T) / 2)
    return None


def _within_range(objective: Objective, surface: Surface, points: Floats) -> list[Surface]:
    """Drop a surface of one coordinate that stays far outside the range, and split one with two roots."""
    if len(surface.rows) > 1:
        return [surface]
    axis = int(surface.rows[0])
    kept = []
    for root in np.unique(surface.roots(np.empty((0, 1)))):
        nearest = objective.coordinates.nearest_value(axis, root)
        if abs(nearest - root) < 0.01:
            is_at_one = abs(root - 1) < _AT_AN_END
            kept.append(plane(axis, 1.0 if is_at_one else nearest))
    return kept


def plane(axis: int, root: float) -> Surface:
    return Surface(np.array([axis]), np.array([[-root, 0.5], [0.5, 0.0]]))


def _scanned(objective: Objective, argument: int, axis: int, base: Floats) -> Search[list[Surface]]:
    """Find where an argument of one coordinate changes sign, by bisection."""

    def signs_at(values: Floats) -> Search[Floats]:
        points = np.repeat(base[:, None], len(values), axis=1)
        points[axis] = values
        return np.sign((yield from objective.read(points, ARGUMENTS))[argument])

    nodes = objective.coordinates.of(UniformPoints(np.tile(_SCAN, (len(base), 1))))[axis]
    signs = yield from signs_at(nodes)
    cells = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    if not 0 < len(cells) <= min(_MOST_ROOTS, objective.left // _BISECTIONS):
        return []

    def is_short(values: Floats) -> Search[Bools]:
        return (yield from signs_at(values)) == signs[cells]

    _, roots = yield from bisecting(is_short, nodes[cells], nodes[cells + 1], _BISECTIONS)
    return [plane(axis, root) for root in roots.tolist()]
