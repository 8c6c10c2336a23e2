"""Gaussian mixtures fitted to the weighted points, in normal scores or in the variables' own values."""

from dataclasses import replace
from typing import ClassVar

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.fits.fisher_scoring import with_fitted_radius
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.adaptation import aligned_mixture

_MOST_REFINED_COMPONENTS = 8


class _InCoordinates(Candidate):
    _of_values = False
    _promise: ClassVar[float]

    def applies(self, explored: Explored) -> bool:
        if self._of_values and (not explored.target.is_smooth or self.coordinates(explored).are_scores):
            return False
        return explored.survey.can_cluster

    def promise(self, explored: Explored) -> float:
        return self._promise

    def coordinates(self, explored: Explored) -> Coordinates:
        if self._of_values:
            return Coordinates.values(explored.problem.domain)
        return Coordinates.scores(explored.problem.dimension)


class Overlapping(_InCoordinates):
    """Many Gaussians, for overlapping peaks, curved ridges and events."""

    name = "mixture"
    _promise = 0.65

    def applies(self, explored: Explored) -> bool:
        return super().applies(explored) and (explored.has_overlaps or not explored.target.is_smooth)

    def fit(self, explored: Explored) -> GaussianMixture:
        fit = explored.clustering
        if not explored.target.is_smooth:
            return replace(aligned_mixture(explored.target, fit), grows=True)
        coordinates = self.coordinates(explored)
        points = fit.points.in_coordinates(coordinates)
        return GaussianMixture(
            coordinates,
            [points.gaussian(own) for own in fit.responsibilities],
            fit.responsibilities @ points.weights,
            explored.tuning.twin_share,
            explored.tuning.defensive_share,
            refines=len(fit.gaussians) <= _MOST_REFINED_COMPONENTS,
            grows=True,
        )


class Radial(_InCoordinates):
    """One ellipse with a learned radial profile for each separate mode: peaks, cusps, shells and heavy tails."""

    name = "radial mixture"
    _promise = 0.55

    def applies(self, explored: Explored) -> bool:
        return super().applies(explored) and (explored.target.is_smooth or explored.has_overlaps)

    def fit(self, explored: Explored) -> GaussianMixture:
        coordinates = self.coordinates(explored)
        points = explored.clustering.points.in_coordinates(coordinates)
        masses = explored.groups @ points.weights
        gaussians = [
            with_fitted_radius(points.gaussian(group), points.values, group * points.weights / mass)
            for group, mass in zip(explored.groups, masses, strict=True)
        ]
        tuning = explored.tuning
        return GaussianMixture(coordinates, gaussians, masses, tuning.twin_share, tuning.defensive_share, refines=True)


class OverlappingInValues(Overlapping):
    name = "mixture of values"
    _of_values = True
    _promise = 0.3


class RadialInValues(Radial):
    name = "radial mixture of values"
    _of_values = True
    _promise = 0.7
