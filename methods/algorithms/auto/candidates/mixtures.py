"""Gaussian mixtures fitted to the weighted points, in normal scores or in the variables' own values."""

from dataclasses import replace

from integray.methods.algorithms.auto.candidate import Candidate, Explored
from integray.methods.proposals.fits.fisher_scoring import with_fitted_radius
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.adaptation import aligned_mixture

_MOST_REFINED_COMPONENTS = 8


class Overlapping(Candidate):
    """Many Gaussians, for overlapping peaks, curved ridges and events."""

    name = "mixture"

    def applies(self, explored: Explored) -> bool:
        return explored.survey.can_cluster and (explored.has_overlaps or not explored.target.is_smooth)

    def promise(self, explored: Explored) -> float:
        return 0.65

    def fit(self, explored: Explored) -> GaussianMixture:
        fit = explored.clustering
        if not explored.target.is_smooth:
            return replace(aligned_mixture(explored.target, fit), grows=True)
        coordinates = Coordinates.scores(explored.problem.dimension)
        points = fit.points.in_coordinates(coordinates)
        return GaussianMixture(
            coordinates,
            [points.gaussian(own) for own in fit.responsibilities],
            fit.responsibilities @ points.weights,
            explored.tuning.inflated_share,
            explored.tuning.defensive_share,
            refines=len(fit.gaussians) <= _MOST_REFINED_COMPONENTS,
            grows=True,
        )


class Radial(Candidate):
    """One ellipse with a learned radial profile for each separate mode: peaks, cusps, shells and heavy tails."""

    name = "radial mixture"

    def applies(self, explored: Explored) -> bool:
        return explored.survey.can_cluster and (explored.target.is_smooth or explored.has_overlaps)

    def promise(self, explored: Explored) -> float:
        return 0.55

    def coordinates(self, explored: Explored) -> Coordinates:
        return Coordinates.scores(explored.problem.dimension)

    def fit(self, explored: Explored) -> GaussianMixture:
        coordinates = self.coordinates(explored)
        points = explored.clustering.points.in_coordinates(coordinates)
        masses = explored.groups @ points.weights
        gaussians = [
            with_fitted_radius(points.gaussian(group), points.values, group * points.weights / mass)
            for group, mass in zip(explored.groups, masses, strict=True)
        ]
        tuning = explored.tuning
        return GaussianMixture(
            coordinates, gaussians, masses, tuning.inflated_share, tuning.defensive_share, refines=True
        )


class RadialInValues(Radial):
    """The same in the variables' own values, where a peak in a box is still an ellipse."""

    name = "radial mixture of values"

    def applies(self, explored: Explored) -> bool:
        return explored.target.is_smooth and not self.coordinates(explored).are_scores and super().applies(explored)

    def promise(self, explored: Explored) -> float:
        return 0.7

    def coordinates(self, explored: Explored) -> Coordinates:
        return Coordinates.values(explored.problem.domain)
