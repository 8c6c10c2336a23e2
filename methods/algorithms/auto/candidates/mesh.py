"""An adaptive mesh as a control variate, for steps, kinks and ridges along curves in two dimensions.

Cells are quartered where their polynomials err most, and the residual is sampled by that error. An edge may bulge
into a cell between its nodes. So the tree is kept balanced: cells beside fine ones are refined until they see it too.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.point_sets.strata.allocation import defended
from integray.methods.proposals.blend import Blend
from integray.methods.proposals.estimator import Estimator
from integray.methods.proposals.quadtree import Cells, Quadtree
from integray.methods.proposals.transforms.coordinates import SCORE, SEGMENT, Coordinates
from integray.methods.search.approximation.validation import Scaled, Validation
from integray.methods.search.queries import Search
from integray.methods.surrogates.mesh import Mesh

_NODES = (1 - 1e-9) * chebyshev.chebpts2(4)  # out to the sides, or an edge could run along one unseen
_TO_COEFFICIENTS = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_GRID = (1 + np.array(np.meshgrid(_NODES, _NODES, indexing="ij")).reshape(2, -1)) / 2
_COST = _GRID.shape[1]
_FIRST_LEVELS = 3
_LEAST_BUDGET = 2**12
_MOST_ROWS = 8
_MOST_CELLS = 2**15  # they travel with every task
_REACH = 7.0  # in normal scores
_HOPELESS = 3.0  # an error, as `_errors` overstates it, that should have been passed
_HOPELESS_SHARE = 1 / 8  # on this share of the budget
_SETTLED = 1e-12
_EVEN_SHARE = 0.3  # of the cells' points
_DEFENDED = np.array([0.8, 0.2])


class AdaptiveMesh(Candidate):
    name = "mesh"

    def applies(self, explored: Explored) -> bool:
        problem = explored.problem
        rows = len(explored.survey.log_scales) + len(problem.expectations) - problem.steering_expectations
        suits = problem.dimension == 2 and rows <= _MOST_ROWS and not problem.domain.has_discrete
        return suits and explored.takes_surrogates and explored.objective.left >= _LEAST_BUDGET

    def promise(self, explored: Explored) -> float:
        return 1.0

    def fit(self, explored: Explored) -> Search[Estimator | None]:
        problem = explored.problem
        validation = yield from explored.validation()
        is_finite = Coordinates.values(problem.domain).kinds == SEGMENT
        coordinates = Coordinates(np.where(is_finite, SEGMENT, SCORE))
        places = coordinates.inverse(ScorePoints(validation.draws.scores))
        reach = np.maximum(abs(places[0]).max(axis=1) + 1, _REACH)
        tree = Quadtree.whole(coordinates, np.where(is_finite, 0.0, -reach), np.where(is_finite, 1.0, reach))
        # Cells are refined at the points that guide them, so only the others can show a ridge that is met in part.
        guides = validation.every_other()
        found = yield from _refined(tree, Scaled(explored.objective, validation.exponent), guides)
        if found is None:
            return None
        mesh, errors = found
        chances = defended(errors, np.ones(len(errors)), _EVEN_SHARE)
        residuals = validation.values - mesh.at_coordinates(*places)
        control = validation.control(problem, mesh, residuals, problem.domain.rounding(~is_finite))
        return Estimator(Blend([Cells(mesh.tree, chances), explored.defensive_proposal()], _DEFENDED), control)


def _refined(tree: Quadtree, integrand: Scaled, validation: Validation) -> Search[tuple[Mesh, Floats] | None]:
    """Return the mesh with its cells' errors, unless those fall too slowly, as beside a pole."""
    budget = integrand.left
    places = tree.coordinates.inverse(ScorePoints(validation.draws.scores))
    for _ in range(_FIRST_LEVELS):
        tree = tree.split(tree.sides > 0)[0]
    mesh = Mesh(tree, (yield from _interpolated(tree, np.arange(len(tree.sides)), integrand)))
    while True:
        errors = _errors(mesh, validation, places)
        if errors.sum() > _HOPELESS and integrand.left < (1 - _HOPELESS_SHARE) * budget:
            return None
        room = min(integrand.left // (4 * _COST), (_MOST_CELLS - len(errors)) // 3)
        chosen = _worst(mesh.tree, errors, room)
        if errors.sum() < _SETTLED or not chosen.any():
            return mesh, errors
        tree, parents = mesh.tree.split(chosen)
        coefficients = mesh.coefficients[:, parents]
        new = np.flatnonzero(chosen[parents])
        coefficients[:, new] = yield from _interpolated(tree, new, integrand)
        mesh = Mesh(tree, coefficients)


def _worst(tree: Quadtree, errors: Floats, room: int) -> Bools:
    """Choose the cells whose errors are above the mean, or as many of the worst as leave room for their neighbours."""
    order = np.argsort(-errors)
    order = order[(errors[order] > errors.mean()) & (tree.sides[order] > 1)][:room]
    while True:
        chosen = tree.balanced(np.isin(np.arange(len(errors)), order))
        if chosen.sum() <= room:
            return chosen
        order = order[: len(order) // 2]


def _interpolated(tree: Quadtree, cells: Ints, integrand: Scaled) -> Search[Floats]:
    nodes = tree.place(np.repeat(cells, _COST), np.tile(_GRID, len(cells)))
    densities = (yield from integrand.at(tree.coordinates, nodes)) * np.exp(tree.coordinates.forward(nodes)[1])
    return _TO_COEFFICIENTS @ densities.reshape(-1, len(cells), len(_NODES), len(_NODES)) @ _TO_COEFFICIENTS.T


def _errors(mesh: Mesh, validation: Validation, places: tuple[Floats, Floats]) -> Floats:
    """Return the mass that each cell may misplace: that of its last terms, and what validation points see there."""
    sizes, areas = abs(mesh.coefficients).sum(axis=0), mesh.tree.areas
    last_terms = sizes[:, -1].sum(axis=1) + sizes[:, :-1, -1].sum(axis=1)
    values, log_jacobian = places
    cells, fractions, is_inside = mesh.tree.locate(values)
    residuals = abs(validation.values - mesh.in_cells(cells, fractions, is_inside, log_jacobian)).sum(axis=0)
    seen = residuals * np.minimum(validation.volumes, areas[cells] * np.exp(log_jacobian))
    return last_terms * areas + np.bincount(cells, seen, len(areas))
