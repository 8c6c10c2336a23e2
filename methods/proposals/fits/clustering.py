"""Gaussian mixtures from weighted points, by expectation-maximisation (Dempster, Laird and Rubin 1977).

It starts with more components than it needs and merges them. Growing by splits fails on many symmetric
modes, where no single split improves the likelihood.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads `sparse` at first use, which a job with one Gaussian is spared

from integray.methods.estimation.importance_weights import effective_size
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.proposals.fits.moments import WeightedPoints
from integray.methods.proposals.gaussian import Gaussian

_TOUCHING = 0.04  # the share of the lighter component that two must have in common to be one mode
_SEEDING_TRIES = 3
_K_MEANS_STEPS = 3


@dataclass(frozen=True)
class Clustering:
    points: WeightedPoints
    gaussians: list[Gaussian]
    masses: Floats
    responsibilities: Floats
    """How far each point belongs to each component, as (components, points)."""
    log_likelihood: float

    @classmethod
    def of(cls, points: WeightedPoints, gaussians: list[Gaussian], masses: Floats) -> "Clustering":
        """Take the expectation step."""
        table = np.empty((len(gaussians), len(points.weights)))
        for row, gaussian in zip(table, gaussians, strict=True):
            whitened = gaussian.whiten(points.values)
            np.einsum("in,in->n", whitened, whitened, out=row)
        table = (np.log(masses) - [gaussian.log_volume for gaussian in gaussians])[:, None] - table / 2
        table = np.maximum(table, table.max(axis=0) - 60)
        total = log_sum_exp(table)
        return cls(points, gaussians, masses, np.exp(table - total), float(points.weights @ total))

    @classmethod
    def from_responsibilities(cls, points: WeightedPoints, responsibilities: Floats) -> "Clustering":
        """Take the maximisation step, and the expectation step after it."""
        masses = responsibilities @ points.weights
        live = masses > 1e-7 * masses.max()
        gaussians = [points.gaussian(row) for row in responsibilities[live]]
        return cls.of(points, gaussians, masses[live] / masses[live].sum())

    @classmethod
    def by_k_means(cls, points: WeightedPoints, count: int, rng: np.random.Generator) -> "Clustering":
        """Start from weighted k-means. The weights are flattened, to favour light modes."""
        if count == 1:
            return cls.from_responsibilities(points, np.ones((1, len(points.weights))))
        centred = points.values - points.values @ points.weights[:, None]
        pull = np.sqrt(points.weights)
        means = _spread_centres(centred, pull, count, rng)
        for _ in range(_K_MEANS_STEPS):
            nearest = ((means**2).sum(axis=1) - 2 * centred.T @ means.T).argmin(axis=1)
            members = 1.0 * (nearest == np.arange(count)[:, None])
            means = (members * pull) @ centred.T / (members @ pull + 1e-300)[:, None]
        return cls.from_responsibilities(points, members)

    def improved(self, steps: int) -> "Clustering":
        fit = self
        for _ in range(steps if len(self.gaussians) > 1 else 1):
            fit = Clustering.from_responsibilities(self.points, fit.responsibilities)
        return fit

    def heaviest(self, most: int) -> "Clustering":
        if len(self.gaussians) <= most:
            return self
        kept = np.sort(np.argsort(-self.masses)[:most])
        return Clustering.of(self.points, [self.gaussians[k] for k in kept], self.masses[kept]).improved(1)

    def groups(self) -> Floats:
        """Return the responsibilities of the connected groups of components, one for each separate mode."""
        if len(self.gaussians) == 1:
            return self.responsibilities
        count, labels = scipy.sparse.csgraph.connected_components(self._overlaps() > _TOUCHING, directed=False)
        return (labels == np.arange(count)[:, None]) @ self.responsibilities

    def simplified(self) -> "Clustering":
        """Merge overlapping pairs, several at a time, and keep the best by the Bayesian information criterion."""
        size = effective_size(self.points.weights)
        dimension = len(self.points.values)
        parameters = min(dimension * (dimension + 3) / 2 + 1, 4 * dimension)
        price = np.log(size + 1) / size * parameters / 2
        path = [self]
        while (overlaps := path[-1]._overlaps()).max() > _TOUCHING:
            merged = path[-1].responsibilities.copy()
            for _ in range(max(len(merged) // 3, 1)):
                first, second = np.unravel_index(overlaps.argmax(), overlaps.shape)
                if overlaps[first, second] > _TOUCHING:
                    merged[first] += merged[second]
                    merged[second] = 0
                    overlaps[[first, second]] = overlaps[:, [first, second]] = 0
            path.append(Clustering.from_responsibilities(self.points, merged).improved(1))
        return max(path, key=lambda fit: fit.log_likelihood - price * len(fit.gaussians))

    def _overlaps(self) -> Floats:
        common = (self.responsibilities * self.points.weights) @ self.responsibilities.T
        masses = common.sum(axis=1) + 1e-300
        return common / np.minimum.outer(masses, masses) * (1 - np.eye(len(masses)))


def _spread_centres(points: Floats, pull: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Choose first centres, (count, dimension), far from one another (Arthur and Vassilvitskii 2007)."""
    squares = np.einsum("in,in->n", points, points)
    gaps = np.full(len(pull), 1e100)
    centres = []
    for _ in range(count):
        chances = np.cumsum(pull * gaps**2)
        picks = np.searchsorted(chances, rng.random(_SEEDING_TRIES) * chances[-1])
        tries = points[:, np.minimum(picks, len(pull) - 1)].T
        trial_gaps = np.minimum(gaps, np.maximum(squares + (tries**2).sum(axis=1)[:, None] - 2 * tries @ points, 0))
        best = np.argmin(trial_gaps @ pull)
        gaps = trial_gaps[best]
        centres.append(tries[best])
    return np.array(centres)
