"""One Gaussian from the moments of weighted points, with whatever is within their noise shrunk away."""

from dataclasses import dataclass

import numpy as np

from integray.methods.estimation.importance_weights import effective_size
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.transforms.coordinates import Coordinates

_MOST_CORRELATED_DIMENSIONS = 200
_NEGLIGIBLE_WEIGHT = 1e-6  # of the largest


@dataclass(frozen=True)
class WeightedPoints:
    values: Floats
    weights: Floats
    """They sum to 1."""
    log_spacings: Floats
    """The logarithm of the distance between neighbouring draws at each point: nothing finer has been resolved."""

    @classmethod
    def of(cls, draws: Draws, weights: Floats) -> "WeightedPoints":
        """Take the draws in their normal scores."""
        log_spacings = -(draws.log_intensity + normal.log_density(draws.scores)) / len(draws.scores)
        return cls(draws.scores, weights / weights.sum(), np.clip(log_spacings, -300, 1))

    def in_coordinates(self, coordinates: Coordinates) -> "WeightedPoints":
        """Take points that are in normal scores to other coordinates."""
        if coordinates.are_scores:
            return self
        return WeightedPoints(coordinates.of_scores(self.values), self.weights, self.log_spacings - 1)

    def gaussian(self, responsibilities: Floats | float = 1.0) -> Gaussian:
        weights = self.weights * responsibilities
        near = np.flatnonzero(weights > _NEGLIGIBLE_WEIGHT * weights.max())
        weights = weights[near] / weights[near].sum()
        size = effective_size(weights)
        residuals = self.values.take(near, axis=1)
        mean = residuals @ weights
        residuals -= mean[:, None]
        residuals *= np.sqrt(weights)
        unresolved = np.exp(2 * weights @ self.log_spacings[near]) / (2 * size) ** 2 + (1e-13 * mean) ** 2 + 1e-290
        variances = np.einsum("in,in->i", residuals, residuals) * (1 + 2 / size) + unresolved
        mean, deviations = _borrowing_strength(mean, variances, size)
        spectrum = _correlation_spectrum(residuals, variances, size)
        if spectrum is None:
            return Gaussian.of(mean, deviations**2)
        return Gaussian.of_spectrum(mean, deviations, *spectrum)


def _borrowing_strength(mean: Floats, variances: Floats, size: float) -> tuple[Floats, Floats]:
    """Shrink the coordinates' means and log variances together, since inputs are often alike (James and Stein 1961)."""
    noise = max(len(mean) - 3, 0) / size
    logs = np.log(variances)
    spread = logs - logs.mean()
    deviations = np.exp((logs - spread * min(2 * noise / (spread @ spread + 1e-300), 1)) / 2)
    precisions = (deviations.min() / deviations) ** 2
    gaps = (mean - precisions @ mean / precisions.sum()) / deviations
    return mean - gaps * deviations * min(noise / (gaps @ gaps + 1e-300), 1), deviations


def _correlation_spectrum(residuals: Floats, variances: Floats, size: float) -> tuple[Floats, Floats] | None:
    """Return the correlations' eigenvalues, shrunk towards 1, and eigenvectors; None if they show only noise."""
    dimension = len(residuals)
    if not 1 < dimension <= min(_MOST_CORRELATED_DIMENSIONS, size / 2):
        return None
    correlation = residuals @ residuals.T / np.sqrt(np.outer(variances, variances))
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    values = np.maximum(values, 1e-14)
    noise = dimension * (dimension - 1) / size * (1 + 2 * dimension / size)
    kept = 1 - 1.5 * noise / (np.log(values) @ np.log(values) + 1e-300)
    if kept <= 0:
        return None
    return values**kept / np.mean(values**kept), vectors
