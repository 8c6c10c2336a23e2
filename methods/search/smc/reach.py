"""Mass that exploration found and tempering lost, such as a spike inside a slab, and new clusters for it."""

import functools
from dataclasses import dataclass

import numpy as np

from integray.methods.estimation.importance_weights import tempered_weights
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import as_matrix
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.proposals.transport import TransportMixture
from integray.methods.search.modes import Mode
from integray.methods.search.smc.clusters import NEGLIGIBLE, OUT_OF_REACH, Cluster, bearable_rise, log_total
from integray.methods.search.survey import Survey
from integray.methods.solvers.resampling import resample

_FAR_OUT_OF_REACH = 3 * OUT_OF_REACH
_MOST_NECKS = 3
_MINOR = 4.0  # in log mass: a lighter cluster may be stragglers, spread between the modes
_NECK_LENGTH = 30.0  # in deviations of the mode
_AS_WIDE = 0.3
_APART = 3.0  # deviations


@dataclass(frozen=True)
class Reach:
    """A new cluster starts no heavier than the old ones together: its mass is a guess, and must not crowd them out."""

    problem: Problem
    mixture: TransportMixture
    clusters: list[Cluster]
    particles: int

    @property
    def log_total(self) -> float:
        """The mass that the maps have."""
        return log_total(self.clusters)

    def is_light(self, mode: Mode) -> bool:
        return mode.log_mass < self.log_total - NEGLIGIBLE

    def lost(self, modes: list[Mode], rng: np.random.Generator) -> list[Mode]:
        """Return the modes that may matter, and lie where the maps seldom draw."""
        necks = [mode for mode in modes if self.is_light(mode) and self._may_be_another_neck(mode)]
        heavy = [mode for mode in modes if not self.is_light(mode)]
        return [mode for mode in heavy + necks[:_MOST_NECKS] if self._misses(mode, rng)]

    def is_in_a_known_funnel(self, mode: Mode) -> bool:
        """Such a mode is among the particles where it is narrow, and about as wide as they are along the funnel."""
        return any(
            self._is_among(mode, values) and np.max(mode.gaussian.deviations / values.std(axis=1)) > _AS_WIDE
            for values in (self._searched.of_scores(cluster.scores) for cluster in self._major_clusters)
        )

    def cluster_at(self, mode: Mode, rng: np.random.Generator) -> Cluster:
        """Its particles count as 0 until they are evaluated, so any first move is taken."""
        points = self._searched.forward(self._draws(mode, rng))[0]
        return Cluster(points.scores(), np.full(points.count, -np.inf), min(mode.log_mass, self.log_total), step=2.0)

    def outliers(self, survey: Survey, rng: np.random.Generator) -> list[Cluster]:
        """Return a cluster of the points that exploration drew far beyond the maps' reach, if they have mass."""
        pool = survey.pool
        if not pool.count:
            return []
        log_masses = pool.log_masses(survey.log_scales)
        logs = log_masses - pool.log_volumes
        outliers = np.flatnonzero(self._log_weights(pool.scores, logs) > _FAR_OUT_OF_REACH)
        if len(outliers) < self.problem.dimension + 2:
            return []
        log_mass = float(log_sum_exp(log_masses[outliers]))
        if log_mass < self.log_total - NEGLIGIBLE / 2:
            return []
        weights = tempered_weights(log_masses[outliers], 0.0, bearable_rise(log_masses[outliers], 1.0))
        which = outliers[resample(np.log(weights)[None], self.particles, rng)]
        return [Cluster(pool.scores[:, which], logs[which], min(log_mass, self.log_total))]

    def _misses(self, mode: Mode, rng: np.random.Generator) -> bool:
        draws = self._draws(mode, rng)
        points, log_uniform = self._searched.forward(draws)
        logs = mode.log_mass + mode.gaussian.log_density(draws) - log_uniform
        return bool(np.median(self._log_weights(points.scores(), logs)) > OUT_OF_REACH)

    def _may_be_another_neck(self, mode: Mode) -> bool:
        """A funnel's mode is high and far down its neck, where Laplace's mass says nothing of the funnel's.

        The neck of a cluster's own funnel lies among the particles in the directions in which it is narrow.
        """
        for cluster in self._major_clusters:
            values, log_uniform = self._searched.inverse(ScorePoints(cluster.scores))
            if mode.log_height < np.mean(cluster.logs + log_uniform) or self._is_among(mode, values):
                return False
        return True

    @staticmethod
    def _is_among(mode: Mode, values: Floats) -> bool:
        offset = mode.gaussian.mean - values.mean(axis=1)
        spread = np.atleast_2d(np.cov(values)) + _NECK_LENGTH**2 * as_matrix(mode.gaussian.covariance)
        return bool(offset @ np.linalg.lstsq(spread, offset)[0] < _APART**2)

    @property
    def _major_clusters(self) -> list[Cluster]:
        return [cluster for cluster in self.clusters if cluster.log_mass > self.log_total - _MINOR]

    @functools.cached_property
    def _searched(self) -> Coordinates:
        """Those in which the modes are given."""
        return Coordinates.unbounded(self.problem.domain)

    def _draws(self, mode: Mode, rng: np.random.Generator) -> Floats:
        return mode.gaussian.place(rng.standard_normal((self.problem.dimension, self.particles)))

    def _log_weights(self, scores: Floats, logs: Floats) -> Floats:
        return logs - self.mixture.log_density(scores, self.mixture.wanted_shares()) - self.log_total
