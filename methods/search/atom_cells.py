"""Widening a mode to the cells in which its discrete variables keep their values.

A climb ends at a cell's edge and measures the cliff that is there, so Laplace's widths and mass are far too small.
"""

import numpy as np

from integray.methods.domain import Domain
from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search

_DRAWS = 64
_MOST_DIMENSIONS = 64  # finding the parents takes their square
_FAR = 4.0  # in normal scores


def filling_cells(objective: Objective, gaussian: Gaussian, log_mass: float) -> Search[tuple[Gaussian, float]]:
    """Return the widened Gaussian and its log mass."""
    if not objective.problem.domain.has_discrete:
        return gaussian, log_mass
    gaussian, log_mass = _along_own_axes(objective, gaussian, log_mass)
    return (yield from _over_parents(objective, gaussian, log_mass))


def _along_own_axes(objective: Objective, gaussian: Gaussian, log_mass: float) -> tuple[Gaussian, float]:
    ends = objective.problem.domain.cells(objective.coordinates.forward(gaussian.mean[:, None])[0].scores())[..., 0]
    masses = normal.Interval.between(*ends).mass
    axes = np.flatnonzero(gaussian.deviations * np.exp(-(gaussian.mean**2) / 2) < masses)
    if not axes.size:
        return gaussian, log_mass
    densities = np.exp(-(ends[:, axes] ** 2) / 2 - normal.LOG_ROOT_TWO_PI) / masses[axes]
    mean = densities[0] - densities[1]
    filled = _replaced(gaussian, axes, mean, np.diag((masses[axes] / np.exp(-(mean**2) / 2)) ** 2))
    log_height = log_mass - gaussian.log_normaliser + (gaussian.mean[axes] ** 2 - mean**2).sum() / 2
    return filled, log_height + filled.log_normaliser


def _over_parents(objective: Objective, gaussian: Gaussian, log_mass: float) -> Search[tuple[Gaussian, float]]:
    """A cell runs on along the variables that shape its distribution. Sample those, holding the outcomes."""
    domain, coordinates = objective.problem.domain, objective.coordinates
    names = [name for name, own in domain.variables.items() if own.is_discrete and not own.is_fixed]
    if not names or objective.left < _DRAWS or domain.dimension > _MOST_DIMENSIONS:
        return gaussian, log_mass
    centre = coordinates.forward(gaussian.mean[:, None])[0].scores()
    own = np.concatenate([np.arange(domain.dimension)[domain.rows[name]] for name in names])
    parents = np.setdiff1d(_axes_that_move(domain, names, centre), own)
    offsets = np.random.default_rng(0).standard_normal((len(parents), _DRAWS))
    scores = np.repeat(centre, _DRAWS, axis=1)
    held = domain.place(ScorePoints(scores)).values
    scores[parents] += offsets
    values = {**domain.place(ScorePoints(scores)).values, **{name: held[name] for name in names}}
    located = domain.locate(values)
    is_possible = (np.minimum(*located.tails())[own] > 0).all(axis=0)
    scores[own] = np.where(is_possible, located.scores()[own], centre[own])
    points = coordinates.of_scores(scores)
    cells = normal.Interval.between(*domain.cells(scores)[:, own])
    log_weights = np.where(is_possible, cells.log_mass.sum(axis=0), -np.inf) - normal.log_density(offsets)
    log_weights += (yield from objective.log_density(points)) - normal.log_density(scores[own])
    axes = np.union1d(own, parents)
    marginal = Gaussian.of(gaussian.mean[axes], as_matrix(gaussian.covariance)[np.ix_(axes, axes)])
    wider = float(log_sum_exp(log_weights)) - np.log(_DRAWS) + gaussian.log_normaliser - marginal.log_normaliser
    if not wider > log_mass:  # it is narrow along a parent in its own right
        return gaussian, log_mass
    weights = normalised(log_weights)
    scatter = np.cov(points[axes], aweights=weights, ddof=0) + as_matrix(marginal.covariance)
    return _replaced(gaussian, axes, points[axes] @ weights, scatter), wider


def _axes_that_move(domain: Domain, names: list[str], centre: Floats) -> Ints:
    moves = _FAR * np.eye(domain.dimension)
    values = domain.place(ScorePoints(centre + np.hstack([moves, -moves]))).values
    above, below = np.hsplit(np.vstack([values[name] for name in names]), 2)
    return np.flatnonzero((above != below).any(axis=0))


def _replaced(gaussian: Gaussian, axes: Ints, mean: Floats, covariance: Floats) -> Gaussian:
    means, whole = gaussian.mean.copy(), as_matrix(gaussian.covariance).copy()
    whole[axes] = whole[:, axes] = 0
    means[axes], whole[np.ix_(axes, axes)] = mean, covariance
    return Gaussian.of(means, whole)
