"""Gaussians from the search itself, which need far fewer evaluations than moments do in many dimensions."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.proposals.gaussian_mixture import GaussianMixture

_POINTS_A_COVARIANCE_ENTRY = 10


class Peaks(Candidate):
    name = "peaks"

    def applies(self, explored: Explored) -> bool:
        survey = explored.survey
        if not (explored.target.is_smooth and survey.modes) or survey.is_broad:
            return False
        if not survey.can_cluster or len(survey.modes) > len(explored.groups):  # peaks that overlap are one group
            return True
        entries = explored.problem.dimension**2 * len(explored.groups)
        return effective_size(explored.clustering.points.weights) < _POINTS_A_COVARIANCE_ENTRY * entries

    def promise(self, explored: Explored) -> float:
        return 0.9

    def fit(self, explored: Explored) -> GaussianMixture:
        mixture = explored.target.mixture_at(explored.survey.modes)
        return replace(
            mixture, inflated_share=min(mixture.inflated_share, explored.tuning.inflated_share), refines=True
        )


class DesignPoints(Candidate):
    """Unit variances about each design point, which need little defence."""

    name = "design points"

    def applies(self, explored: Explored) -> bool:
        return not explored.target.is_smooth and bool(explored.survey.modes)

    def promise(self, explored: Explored) -> float:
        return 0.9

    def fit(self, explored: Explored) -> GaussianMixture:
        modes = explored.survey.modes
        masses = normalised(np.array([mode.log_mass for mode in modes])) + 1e-9
        gaussians = [mode.gaussian.aligned() for mode in modes]
        inflated_share = 0.015 * (not explored.survey.is_crowded)
        return GaussianMixture(explored.target.coordinates, gaussians, masses, inflated_share, defensive_share=0.01)
