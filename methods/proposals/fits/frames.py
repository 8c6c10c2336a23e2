"""The axes of a triangular map, and their order.

A funnel is simple if its scale comes first, and hopeless if it comes last or is spread over the coordinates. The scale
gives itself away: the log density is higher where the funnel is narrower, so it has a slope along that direction,
which a symmetric peak does not. A banana is simple if the direction along it comes first. Several funnels that lie
askew are simple along their independent components. A few frames are proposed, and the likelihood of held-out points
picks one.
"""

import numpy as np

from integray.methods.numerics.arrays import Array, Floats, Ints
from integray.methods.proposals.fits.conditionals import fitted_map
from integray.methods.proposals.fits.directions import bend, independent_components
from integray.methods.proposals.transforms.triangular import Frame, TriangularMap

GIVEN, HUBS_FIRST, REVERSED, ALONG_THE_SLOPE, ALONG_THE_BEND, PRINCIPAL, INDEPENDENT = FRAMES = range(7)

_CLEAR_SLOPE = 6.0  # standard errors
_HUB = 2.5  # times the usual sum of partial correlations
_MOST_CONTEST_POINTS = 1500
_CLEAR_GAIN = 0.03  # in the mean log likelihood


def frame_of(kind: int, values: Floats, weights: Floats, log_densities: Floats, count: float) -> Frame | None:
    """Return one kind of frame for these points, or None if it would be no different from the given one."""
    dimension = len(values)
    centre, spread = _middles(values, weights)
    standard = (values - centre[:, None]) / spread[:, None]
    readings = np.eye(dimension)
    if kind != GIVEN:
        if dimension == 1 or count < 3 * dimension:
            return None
        readings = _readings(kind, standard, weights, log_densities, count)
        if np.array_equal(readings, np.eye(dimension)):
            return None
    readings = readings / _middles(readings @ standard, weights)[1][:, None]
    axes = spread[:, None] * np.linalg.inv(readings)
    return Frame(centre, axes, readings / spread, float(np.log(spread).sum() - np.linalg.slogdet(readings)[1]), kind)


def map_in(kind: int, values: Floats, weights: Floats, log_densities: Floats, count: float) -> TriangularMap:
    sample = values, weights, log_densities, count
    frame = frame_of(kind, *sample) or frame_of(GIVEN, *sample)
    assert frame
    return fitted_map(frame, values, weights, count)


def best_frame(incumbent: int, values: Floats, weights: Floats, log_densities: Floats, count: float) -> int:
    """Return the kind of frame whose map, fitted to some of the points, best predicts the others."""
    half = len(weights) // 2
    stride = -(-half // _MOST_CONTEST_POINTS)
    fitting = slice(0, half, stride)
    testing = slice(half, None, stride)
    own_count = min(count / 2, half / stride)
    own_weights = weights[fitting] / weights[fitting].sum()
    first_weights = weights[:half] / weights[:half].sum()
    test_weights = weights[testing] / weights[testing].sum()
    misses = {}
    for kind in FRAMES:
        if frame := frame_of(kind, values[:, :half], first_weights, log_densities[:half], count / 2):
            fit = fitted_map(frame, values[:, fitting], own_weights, own_count)
            miss = log_densities[testing] - fit.log_density(values[:, testing])
            misses[kind] = np.minimum(miss, np.median(miss) + 10 + len(values))
    best = GIVEN
    for kind, miss in misses.items():
        gains = misses[best] - miss
        noise = np.sqrt(test_weights @ (gains - test_weights @ gains) ** 2 / own_count)
        if test_weights @ gains > (_CLEAR_GAIN + 3 * noise) * (kind != incumbent):
            best = kind
    return best


def _middles(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return each row's median, and a deviation that heavy tails do not inflate and a light well does not escape."""
    some = np.searchsorted(np.cumsum(weights), (np.arange(512) + 0.5) / 512).clip(max=len(weights) - 1)
    low, median, high = np.quantile(values[:, some], [0.05, 0.5, 0.95], axis=1)
    return median, np.maximum((high - low) / 3.29, 1e-13 * abs(median) + 1e-100)


def _readings(kind: int, standard: Floats, weights: Floats, log_densities: Floats, count: float) -> Floats:
    identity = np.eye(len(standard))
    if kind == REVERSED:
        return identity[::-1]
    centred = standard - (standard @ weights)[:, None]
    covariance = (centred * weights) @ centred.T + 1e-12 * identity
    if kind == PRINCIPAL:
        return np.linalg.eigh(covariance)[1].T[::-1]
    if kind == ALONG_THE_BEND:
        return _led_by(bend(centred, weights, covariance), len(standard))
    if kind == INDEPENDENT:
        return independent_components(centred, weights, covariance)
    precision: Array = np.linalg.inv(covariance)
    heights = log_densities - weights @ log_densities
    slopes = precision @ (centred @ (weights * heights))
    noise = weights @ (heights - slopes @ centred) ** 2 / count + 1e-300
    clearness = abs(slopes) / np.sqrt(noise * np.diag(precision))
    if kind == HUBS_FIRST:
        return identity[_hubs_first(precision, clearness)]
    if slopes @ covariance @ slopes < noise * (len(slopes) + _CLEAR_SLOPE**2):
        return identity
    return _led_by(slopes, len(slopes))


def _led_by(direction: Floats | None, dimension: int) -> Floats:
    identity = np.eye(dimension)
    if direction is None:
        return identity
    return np.vstack([direction, np.delete(identity, abs(direction).argmax(), axis=0)])


def _hubs_first(precision: Floats, clearness: Floats) -> Ints:
    """Return an order: the scales, then the coordinates that many others lean on, then the rest as they were."""
    roots = np.sqrt(np.diag(precision))
    ties = abs(precision / np.outer(roots, roots)).sum(axis=1) - 1
    is_scale = clearness > max(_CLEAR_SLOPE, clearness.max() / 8)
    is_hub = ties > _HUB * np.median(ties)
    return np.lexsort([-clearness * is_scale, ~is_hub & ~is_scale, ~is_scale])
