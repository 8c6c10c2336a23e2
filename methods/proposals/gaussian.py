"""A normal density, whose radius may be remapped by a spline.

The spline gives any elliptical density: cusps, shells, or Student's t. Each Gaussian also has an inflated copy, spread
twice as far in the logarithm of the radius, that keeps the weights bounded where its own tails are too light.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.jit import for_kernel
from integray.methods.proposals import kernels
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transforms.spline import Spline
from integray.methods.proposals.transforms.transform import Reflection

GRID = np.linspace(-7.5, 7.5, 481)
"""The normal scores at which fitted distributions are tabulated."""
RADIAL_KNOTS = slice(112, 369, 8)
"""The part of GRID, from -4 to 4, that a fitted radial spline passes through."""

_MOST_KERNEL_DIMENSIONS = 14  # beyond it BLAS is quicker


@functools.lru_cache(maxsize=64)
def normal_log_radii(dimension: int) -> Floats:
    """Return the quantiles of a standard normal vector's log radius, at the normal scores of GRID."""
    lower, upper = normal.tails(GRID)
    halves = np.where(GRID < 0, special.gammaincinv(dimension / 2, lower), special.gammainccinv(dimension / 2, upper))
    return np.log(2 * halves) / 2


@functools.lru_cache(maxsize=16)
def _student_spline(dimension: int, freedom: float) -> Spline:
    """The squared radius r² of a t vector makes r² / (r² + ν) a beta variable."""
    lower, upper = normal.tails(GRID)
    inner = special.betaincinv(dimension / 2, freedom / 2, lower)
    outer = special.betaincinv(freedom / 2, dimension / 2, upper)
    logits = np.where(GRID < 0, special.logit(inner), -special.logit(outer))
    return Spline.through(normal_log_radii(dimension), (logits[None] + np.log(freedom)) / 2)


def log_radii(vectors: Floats) -> Floats:
    return np.log(np.einsum("in,in->n", vectors, vectors) + 1e-300) / 2


def times(matrix: Floats, vectors: Floats) -> Floats:
    """Multiply vectors (dimension, n) by a matrix that may be given by its diagonal."""
    if matrix.ndim == 1:
        return matrix[:, None] * vectors
    return matrix @ vectors


def as_matrix(matrix: Floats) -> Floats:
    if matrix.ndim == 1:
        return np.diag(matrix)
    return matrix


@dataclass(frozen=True)
class Gaussian:
    """Its matrices are held as their diagonals where the coordinates are independent."""

    mean: Floats
    root: Floats
    """A square root of the covariance."""
    whitener: Floats
    """The inverse of the root."""
    log_volume: float
    """The logarithm of the root's determinant."""
    direction: Floats | None = None
    """Where the point set's first coordinate should point, before the root is applied."""
    radial: Spline | None = None
    """The map from a standard normal vector's log radius to this density's."""

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> "Gaussian":
        """The root is symmetric once the axes are scaled, so it mixes the point set's coordinates least."""
        if covariance.ndim == 1:
            return cls(mean, np.sqrt(covariance), covariance**-0.5, float(np.log(covariance).sum() / 2))
        deviations = np.sqrt(np.diag(covariance))
        return cls.of_spectrum(mean, deviations, *np.linalg.eigh(covariance / np.outer(deviations, deviations)))

    @classmethod
    def of_spectrum(cls, mean: Floats, deviations: Floats, values: Floats, vectors: Floats) -> "Gaussian":
        """Build one from its standard deviations, and the eigenvalues and eigenvectors of its correlations."""
        roots = np.sqrt(np.maximum(values, 1e-14))
        root = deviations[:, None] * (vectors * roots) @ vectors.T
        whitener = (vectors / roots) @ vectors.T / deviations
        return cls(mean, root, whitener, float(np.log(deviations * roots).sum()))

    @classmethod
    def unit(cls, mean: Floats) -> "Gaussian":
        return cls.of(mean, np.ones(len(mean)))

    @classmethod
    def of_root(cls, mean: Floats, root: Floats) -> "Gaussian":
        """Build one from any square root of its covariance, which keeps a thin ridge's digits."""
        return cls(mean, root, np.linalg.inv(root).astype(float), float(np.linalg.slogdet(root)[1]))

    def student(self, freedom: float | None) -> "Gaussian":
        """Return Student's t with this covariance as its scale matrix. With no degrees of freedom, stay normal."""
        if freedom is None:
            return self
        return replace(self, radial=_student_spline(len(self.mean), freedom))

    def aligned(self) -> "Gaussian":
        """Point the first coordinate away from the origin: across an event's boundary, where the jump is."""
        across = times(self.root.T, self.mean[:, None])[:, 0]
        if not across.any():
            return self
        return replace(self, direction=across / np.linalg.norm(across))

    def along_longest_axis(self) -> "Gaussian":
        """Point the first coordinate, in which point sets are best, along the correlations' leading direction."""
        if self.root.ndim == 1:
            return self
        return replace(self, direction=np.linalg.svd(self.root / self.deviations[:, None])[2][0])

    @classmethod
    def if_regular(cls, mean: Floats, root: Floats) -> "Gaussian | None":
        """Take a root that was found by differences of a map, unless it is singular or not finite."""
        return cls.of_root(mean, root) if np.isfinite(root).all() and np.linalg.slogdet(root)[0] else None

    def carried(self, source: Coordinates, goal: Coordinates, spread: float = 1.0) -> "Gaussian":
        """Carry it over to other coordinates, axis by axis, and multiply its covariance by `spread`."""
        low, mean, high = goal.of(source.forward(self.mean[:, None] + np.outer(self.deviations, [-1, 0, 1]))[0]).T
        factors = np.maximum(high - low, 1e-14) / (2 * self.deviations) * np.sqrt(spread)
        if self.root.ndim == 1:
            return Gaussian.of(mean, self.covariance * factors**2)
        return Gaussian.of(mean, self.covariance * np.outer(factors, factors))

    @property
    def covariance(self) -> Floats:
        """That of the normal density, before its radius is remapped."""
        if self.root.ndim == 1:
            return self.root**2
        return self.root @ self.root.T

    @property
    def deviations(self) -> Floats:
        if self.root.ndim == 1:
            return self.root
        return np.linalg.norm(self.root, axis=1)

    @property
    def log_normaliser(self) -> float:
        """Minus the log density of the normal at its mean."""
        return len(self.mean) * normal.LOG_ROOT_TWO_PI + self.log_volume

    def whiten(self, points: Floats) -> Floats:
        return times(self.whitener, points - self.mean[:, None])

    def squared_distance(self, point: Floats) -> float:
        """Return the square of Mahalanobis's distance to one point."""
        return float(np.sum(self.whiten(point[:, None]) ** 2))

    def place(self, scores: Floats, is_inflated: bool = False) -> Floats:
        """Turn standard normal vectors into draws from this density, or from its inflated component."""
        if is_inflated:
            intercept, slope = self.inflated_line
            scores = scores * np.exp(intercept + (slope - 1) * log_radii(scores))
        elif self.radial:
            logs = log_radii(scores)
            scores = scores * np.exp(self.radial.at(logs[None])[0] - logs)
        placed = times(self.root, Reflection(self.direction).apply(scores))
        placed += self.mean[:, None]
        return placed

    def log_density(self, points: Floats) -> Floats:
        return self.log_density_by_radius(self.log_radii(points))

    def log_radii(self, points: Floats) -> Floats:
        """Return the logarithm of each whitened point's length, on which alone the density depends."""
        if len(self.mean) > _MOST_KERNEL_DIMENSIONS:
            return log_radii(self.whiten(points))
        logs = np.zeros(points.shape[1])
        row = np.zeros(kernels.CHUNK)
        kernels.whitened_log_radii(self._triangular_whitener, for_kernel(self.mean), for_kernel(points), row, logs)
        return logs

    def log_density_by_radius(self, logs: Floats, out: Floats | None = None) -> Floats:
        if out is None:
            out = np.empty(len(logs))
        if self.radial is None:
            kernels.stretched_log_density(logs, 0.0, 1.0, len(self.mean), self.log_normaliser, out)
        else:
            inputs, slopes = self.radial.solved(logs[None])
            kernels.remapped_log_density(logs, inputs[0], slopes[0], len(self.mean), self.log_normaliser, out)
        return out

    def inflated_log_density_by_radius(self, logs: Floats, out: Floats) -> None:
        kernels.stretched_log_density(logs, *self.inflated_line, len(self.mean), self.log_normaliser, out)

    @functools.cached_property
    def _triangular_whitener(self) -> Floats:
        if self.whitener.ndim == 1:
            return np.diag(self.whitener)
        return for_kernel(linalg.lapack.dgeqrf(self.whitener)[0])

    @functools.cached_property
    def inflated_line(self) -> tuple[float, float]:
        """The intercept and slope of the inflated component's log radius against a standard normal vector's."""
        median, two_sigma = knots = np.interp([0.0, 2.0], GRID, normal_log_radii(len(self.mean)))
        images = self.radial.at(knots[None])[0][0] if self.radial else knots
        reach = two_sigma - median
        slope = 2 * np.clip((images[1] - images[0]) / reach, 0.75, 10)
        return float(images[0] + slope * (reach / 4 - median)), float(slope)
