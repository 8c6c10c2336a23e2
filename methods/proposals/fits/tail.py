"""Gaussians for the points of a tail, which differs from the bulk along a few directions only.

Those directions are the mean's, and any whose second moment stands out from the noise that Marchenko and Pastur (1967)
describe. Clusters are fitted within them, where the points suffice however many dimensions there are.
"""

from dataclasses import replace

import numpy as np

from integray.methods.estimation.importance_weights import effective_size
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.fits.clustering import Clustering
from integray.methods.proposals.fits.moments import WeightedPoints
from integray.methods.proposals.gaussian import Gaussian, as_matrix, times

_MOST_DENSE_DIMENSIONS = 200
_AMPLE_POINTS = 12  # for each dimension: with so many, every direction is kept
_MOST_CLUSTERS = 16
_POINTS_A_CLUSTER = 3  # for each direction, and as many as for four more
_WIDENING = 0.5  # over the root of the number of directions
_LEAST_VARIANCE = 0.7  # of the bulk's: below a half, the weights along a normal tail have no variance
_HEAVIEST = 2.5  # times the typical weight
_LIGHTEST_CLUSTER = 0.01
_CLEAR = 1.05  # times the edge of the noise
_GUARD_SHARE = 0.06


def fitted_to_a_tail(points: WeightedPoints, bulk: Gaussian, rng: np.random.Generator) -> tuple[list[Gaussian], Floats]:
    """Return Gaussians that are safe to sample from, and their shares.

    The last two guard against a way into the tail that the points lack: the opposite one, and any at that distance.
    """
    # In many dimensions one heavy point would pass for a direction of its own.
    capped = np.minimum(points.weights, _HEAVIEST / max(effective_size(points.weights), len(points.weights) / 4))
    points = replace(points, weights=capped / capped.sum())
    if len(bulk.mean) > _MOST_DENSE_DIMENSIONS:
        whole = points.gaussian()
        variances = np.maximum(whole.deviations**2, _LEAST_VARIANCE * bulk.deviations**2)
        gaussians, masses = [Gaussian.of(whole.mean, variances)], np.ones(1)
    else:
        gaussians, masses = _clusters(points, bulk, rng)
    heaviest = gaussians[int(masses.argmax())]
    spread = max(1 + bulk.squared_distance(heaviest.mean) / len(bulk.mean), 1.2)
    guards = [replace(heaviest, mean=2 * bulk.mean - heaviest.mean), Gaussian.of(bulk.mean, spread * bulk.covariance)]
    evened = np.sqrt(masses) / np.sqrt(masses).sum()
    return gaussians + guards, np.append((1 - 2 * _GUARD_SHARE) * evened, [_GUARD_SHARE] * 2)


def _clusters(points: WeightedPoints, bulk: Gaussian, rng: np.random.Generator) -> tuple[list[Gaussian], Floats]:
    white = bulk.whiten(points.values)
    axes = _leading_axes(white, points.weights, bulk.whiten(points.gaussian().mean[:, None]))
    dimension, kept = axes.shape
    along = axes.T @ white
    rest = (np.sum(white**2, axis=0) - np.sum(along**2, axis=0)) @ points.weights / max(dimension - kept, 1)
    elsewhere = max(rest, _LEAST_VARIANCE / 2) * (np.eye(dimension) - axes @ axes.T)
    count = int(np.clip(len(points.weights) / (_POINTS_A_CLUSTER * (kept + 4)), 1, _MOST_CLUSTERS))
    projected = WeightedPoints(along, points.weights, np.full(len(points.weights), -3.0))
    fit = Clustering.by_k_means(projected, count, rng).improved(2).simplified()
    fit = fit.heaviest(int(np.sum(fit.masses >= _LIGHTEST_CLUSTER)))
    gaussians = []
    for own in fit.gaussians:
        centre = axes @ own.mean
        covariance = times(bulk.root, times(bulk.root, axes @ _widened(own) @ axes.T + elsewhere).T)
        gaussian = Gaussian.of(bulk.mean + times(bulk.root, centre[:, None])[:, 0], covariance)
        # The point set's best coordinate should run across the level.
        across = times(gaussian.root.T, times(bulk.whitener.T, centre[:, None]))[:, 0]
        gaussians.append(replace(gaussian, direction=across / np.linalg.norm(across)) if across.any() else gaussian)
    return gaussians, fit.masses


def _leading_axes(white: Floats, weights: Floats, mean: Floats) -> Floats:
    """Return orthonormal columns."""
    dimension = len(white)
    if dimension == 1 or effective_size(weights) >= _AMPLE_POINTS * dimension:
        return np.eye(dimension)
    first = mean / (np.linalg.norm(mean) or 1.0)
    across = white - first @ (first.T @ white)
    moments, axes = np.linalg.eigh((across * weights) @ across.T)
    edge = _CLEAR * moments.mean() * (1 + np.sqrt(dimension / effective_size(weights))) ** 2
    return np.linalg.qr(np.hstack([first, axes[:, moments > edge][:, 1 - dimension :]]))[0]


def _widened(gaussian: Gaussian) -> Floats:
    """Return a larger covariance. A tail looks thin on its way out, but it falls only as fast as the bulk does."""
    wide = Gaussian.of(gaussian.mean, gaussian.covariance * (1 + _WIDENING / np.sqrt(len(gaussian.mean))))
    outward = wide.mean / (np.linalg.norm(wide.mean) or 1.0)
    lack = _LEAST_VARIANCE - 1 / max(wide.squared_distance(wide.mean + outward), 1e-300)
    return as_matrix(wide.covariance) + max(lack, 0.0) * np.outer(outward, outward)
