"""The directions in which a function of normal scores varies most, and a polynomial along them.

They are the eigenvectors of the mean of ∇f ∇fᵀ, at typical points. For a function of a
Brownian path they are near its principal components, but no path has to be recognised.

Sources: Constantine (2015); Xiao and Wang (2019).
"""

from collections.abc import Callable

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, power_of_two_below
from integray.methods.point_sets.sobol import SobolPoints
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.transform import Rotation
from integray.methods.search.approximation.validation import Scaled
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, Search
from integray.methods.solvers.differences import forward
from integray.methods.surrogates.hermite import Hermite

_STEP = 1e-5
_MOST_AXES = 64
_GRADIENTS_AN_AXIS = 3
_MOST_POINTS = 4096
_POINTS_A_TERM = 10
_ROUGH_GRADIENT = 30  # times the median length: the difference has crossed a step

Function = Callable[[Floats], Search[Floats]]
"""Gives (rows, n) at normal scores that are (dimension, n)."""


def gradient_count(dimension: int, budget: int) -> int:
    """Return how many gradients to take: a few for each axis that will be kept, if the budget pays for them."""
    return min(_GRADIENTS_AN_AXIS * min(max(dimension, 8), _MOST_AXES), budget // (dimension + 1))


def gradients(function: Function, scores: Floats) -> Search[Floats]:
    """Return each row's gradient at each point, as (rows, dimension, n). It takes d + 1 evaluations a point."""

    def at(points: Floats) -> Search[Floats]:
        return (yield from function(points.reshape(len(points), -1))).reshape(-1, *points.shape[1:])

    _, slopes = yield from forward(at, scores, _STEP)
    return np.nan_to_num(slopes, posinf=0, neginf=0)


def integrand_gradients(objective: Objective, exponent: Floats, scores: Floats) -> Search[Floats]:
    """Do as `gradients` does for the integrand's rows, exactly and in a few evaluations a point if it can."""
    integrand, coordinates = Scaled(objective, exponent), Coordinates.scores(len(scores))
    if len(exponent) > 1 or not Objective(objective.problem, coordinates, 0).gradient_cost(LOGS, len(scores)):
        return (yield from gradients(lambda at: integrand.at(coordinates, at), scores))
    with objective.in_coordinates(coordinates) as in_scores:
        log_slopes = (yield from in_scores.slopes(scores)) + scores  # less the normal density's
    return (yield from integrand.at(coordinates, scores))[:, None] * log_slopes


def principal_axes(slopes: Floats) -> tuple[Floats, Floats]:
    """Return orthonormal columns, and the share of the squared gradients along each. Every row counts alike."""
    slopes = slopes / np.maximum(abs(slopes).max(axis=(1, 2), keepdims=True), 1e-300)
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    columns = []
    for own, length in zip(slopes, lengths, strict=True):
        if length.any():
            own = own * (length < _ROUGH_GRADIENT * np.median(length[length > 0]))
            columns.append(own / np.linalg.norm(own))
    if not columns:
        return np.eye(slopes.shape[1], 1), np.zeros(1)
    axes, spectrum, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    return axes[:, :_MOST_AXES], spectrum[:_MOST_AXES] ** 2 / len(columns)


def fitted_polynomial(
    function: Function, rotation: Rotation, first_axis: int, most_points: int, rng: np.random.Generator
) -> Search[Hermite]:
    """Fit a polynomial along the rotation's axes from this one on, with as many terms as the points can bear."""
    dimension, axes = rotation.axes.shape
    count = power_of_two_below(min(_MOST_POINTS, most_points, 8 * _POINTS_A_TERM * axes**2))
    terms = count // _POINTS_A_TERM
    directions = rotation.axes.T[first_axis:][: terms // 5]
    # On balanced points the terms are nearly orthogonal, and their coefficients far less noisy.
    uniforms = SobolPoints().uniforms(dimension, int(rng.integers(2**63)), np.array([[0, 0, count]]), np.array([count]))
    scores = rotation.forward(normal.quantile(uniforms))[0]
    return Hermite.fitted(directions, scores, (yield from function(scores)), terms)
