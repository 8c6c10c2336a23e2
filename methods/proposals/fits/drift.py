"""Moving a map ahead of the points that it was fitted to, towards the target.

Particles that lag behind a moving target teach a map their lag, and its moves then hold them back. But the target's
values are known too. In the map's inputs z, regress log(target / map) on each zₖ and zₖ². The standard normal times
the exponential of that fit is another normal: a natural-gradient step of variational inference (Salimans and
Knowles 2013).
"""

from dataclasses import replace

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.proposals.transforms.triangular import TriangularMap

_DEVIATIONS = (0.7, 1.6)
_LONGEST_SHIFT = 2.0
_OUTLYING = 5.0  # median absolute deviations
_POINTS_A_COEFFICIENT = 2


def drifted(transport: TriangularMap, values: Floats, log_densities: Floats) -> TriangularMap:
    """`log_densities` are the target's at the values, up to a constant."""
    dimension, count = values.shape
    if count < _POINTS_A_COEFFICIENT * (2 * dimension + 1):
        return transport
    inputs, log_jacobian = transport.inverse(values)
    excess = log_densities + log_jacobian - normal.log_density(inputs)
    excess -= np.median(excess)
    reach = _OUTLYING * np.median(abs(excess))
    excess = np.clip(excess, -reach, reach)
    predictors = np.vstack([inputs, inputs**2 - 1, np.ones(count)])
    inverse = np.linalg.inv(predictors @ predictors.T + np.eye(len(predictors)))
    coefficients = inverse @ (predictors @ excess)
    noise = np.var(excess - coefficients @ predictors) * np.diag(inverse) * count / (count - len(predictors))
    coefficients *= np.maximum(1 - 2 * noise / (coefficients**2 + 1e-300), 0)
    if not np.isfinite(coefficients).all():
        return transport
    slopes, curvatures = coefficients[:-1].reshape(2, dimension)
    narrowest, widest = _DEVIATIONS
    variances = 1 / np.clip(1 - 2 * curvatures, widest**-2, narrowest**-2)
    shifts = np.clip(slopes * variances, -_LONGEST_SHIFT, _LONGEST_SHIFT)
    shapes = [
        Spline(shape.knots, (shape.images - shift) / deviation, shape.slopes / deviation)
        for shape, shift, deviation in zip(transport.shapes, shifts, np.sqrt(variances), strict=True)
    ]
    return replace(transport, shapes=shapes)
