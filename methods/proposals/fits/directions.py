"""Directions in which a weighted sample is far from normal, which its covariance cannot show."""

from typing import Any

import numpy as np

from integray.methods.numerics.arrays import Floats

_MOST_DIMENSIONS = 40
_MOST_POINTS = 8192
_BEND_STARTS = 2
_BEND_STEPS = 6
_STRAIGHT = 1.0  # the square of a standard normal has variance 2, and a bend explains at least half of it
_UNMIXING_STEPS = 40
_UNMIXED = 1e-5  # one less the cosine of a step's largest turn


def _whitened(centred: Floats, weights: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the whitening matrix, some of the whitened points, and their weights."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    stride = -(-len(weights) // _MOST_POINTS)
    return whitener, whitener @ centred[:, ::stride], weights[::stride] / weights[::stride].sum()


def bend(centred: Floats, weights: Floats, covariance: Floats) -> Floats | None:
    """Return the direction along which a banana lies: that whose square is nearest to a linear function of the points.

    It is found by Gauss and Newton's method, from the directions in which the third moments are largest.
    """
    if len(centred) > _MOST_DIMENSIONS:
        return None
    whitener, white, weights = _whitened(centred, weights, covariance)
    roots = np.sqrt(weights)
    moments = np.array([(white * (row * roots**2)) @ white.T for row in white]).reshape(len(white), -1)
    best: tuple[float, Any] = _STRAIGHT, None
    for direction in np.linalg.eigh(moments @ moments.T)[1].T[-_BEND_STARTS:]:
        for _ in range(_BEND_STEPS):
            along = direction @ white
            across = np.linalg.svd(direction[None])[2][1:]
            predictors = np.vstack([-2 * along * (across @ white), white, np.ones(len(along))]) * roots
            squares = along**2 * roots
            coefficients = np.linalg.lstsq(predictors @ predictors.T, predictors @ squares, rcond=None)[0]
            turn = coefficients[: len(across)] @ across
            direction = direction + turn / max(2 * np.linalg.norm(turn), 1)
            direction /= np.linalg.norm(direction)
        linear = predictors[len(across) :]
        misfit = np.sum((squares - coefficients[len(across) :] @ linear) ** 2)
        if misfit < best[0]:
            best = misfit, direction @ whitener
    return best[1]


def independent_components(centred: Floats, weights: Floats, covariance: Floats) -> Floats:
    """Return rows that read nearly independent coordinates, by FastICA (Hyvärinen 1999).

    Its contrast is blind to skewness, which would mix a funnel's scale with the coordinates that it scales.
    The lightest tails come first: a funnel's scale has lighter ones than the coordinates that it scales.
    """
    rotation = np.eye(len(centred))
    if len(centred) > _MOST_DIMENSIONS:
        return rotation
    whitener, white, weights = _whitened(centred, weights, covariance)
    for _ in range(_UNMIXING_STEPS):
        pulls = np.tanh(rotation @ white)
        slopes = 1 - pulls**2 @ weights[:, None]
        left, _, right = np.linalg.svd((pulls * weights) @ white.T - slopes * rotation)
        before = rotation
        rotation = left @ right
        if abs(np.sum(before * rotation, axis=1)).min() > 1 - _UNMIXED:
            break
    return rotation[np.argsort(-abs(rotation @ white) @ weights)] @ whitener
