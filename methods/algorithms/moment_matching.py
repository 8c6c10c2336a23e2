"""Adaptive importance sampling from one normal or t density q that is refitted to the weighted points.

    estimate = Σₖ wₖ · mean of f/(α + (1 − α) qₖ) over stage k,  less control variates

1. Sample a stage from q and, in the defensive share α, from the nominal distribution.
2. Temper |f| until enough of the remembered points count.
3. Give q their mean and covariance, or move it to where their variance would be least.

Source: Owen (2013), section 10.5; the `amis` update is that of Cornuet, Marin, Mira and Robert (2012).
"""

from dataclasses import replace

import numpy as np

from integray.api_schemas.options.adaptive import MomentMatchingOptions
from integray.methods.algorithms.shared.refitted_mixture import MOST_DIMENSIONS, RefittedMixture, State
from integray.methods.estimation.importance_weights import tempered_weights, tempering_power
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.fits.coefficients import with_coefficients
from integray.methods.proposals.fits.least_variance import least_variance
from integray.methods.proposals.fits.moments import WeightedPoints
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.importance_sampler import ImportanceSampler, balanced
from integray.methods.proposals.transforms.coordinates import Coordinates

_REMEMBERED_STAGES = 16
_BLIND_SHARE = 0.5  # the defensive share until something has been seen


class MomentMatching(RefittedMixture[MomentMatchingOptions, Gaussian]):
    pool_size = 2048
    remembered_points = 2**15

    @property
    def remembered_stages(self) -> int:
        if self.options.update in ("cumulative", "amis"):
            return _REMEMBERED_STAGES
        return 1

    @property
    def _coordinates(self) -> Coordinates:
        return Coordinates.unbounded(self.problem.domain)

    def start(self, budget: int) -> State[Gaussian]:
        """Begin with unit variances, about the mean of the hints if there are any."""
        self.check_dimension(MOST_DIMENSIONS)
        hints = self._coordinates.of_scores(self.problem.hints)
        count = max(hints.shape[1], 1)
        centre = hints.sum(axis=1) / count
        deviations = hints - centre[:, None]
        gaussian = Gaussian.of(centre, np.eye(len(centre)) + deviations @ deviations.T / count)
        gaussian = gaussian.student(self.options.freedom)
        return State(budget, gaussian, self._sampler(budget, gaussian, _BLIND_SHARE))

    def refitted(self, state: State[Gaussian]) -> State[Gaussian]:
        draws = self._remembered(state)
        live = int(np.isfinite(draws.logs[0]).sum())
        if not live:
            return replace(state, sampler=self._sampler(state.budget, state.model, _BLIND_SHARE))
        power = tempering_power(draws.logs[0], draws.log_volumes, min(50 + 10 * self.problem.dimension, live / 8))
        gaussian = self._fitted(draws, power)
        sampler = with_coefficients(self._sampler(state.budget, gaussian, self.options.defensive), draws)
        return replace(state, model=gaussian, sampler=sampler, power=power)

    def _fitted(self, draws: Draws, power: float) -> Gaussian:
        freedom = self.options.freedom
        weights = tempered_weights(draws.logs[0], draws.log_volumes, power)
        gaussian = WeightedPoints.of(draws, weights).in_coordinates(self._coordinates).gaussian()
        if freedom is not None:
            gaussian = Gaussian.of(gaussian.mean, gaussian.covariance * (1 - 2 / freedom)).student(freedom)
        if self.options.update != "variance":
            return gaussian
        values, log_uniform = self._coordinates.inverse(ScorePoints(draws.scores))
        log_odds = np.log(self.options.defensive / (1 - self.options.defensive))
        log_squares = 2 * power * draws.logs[0] + draws.log_volumes + log_uniform
        return least_variance(gaussian, freedom, values, log_squares, log_uniform + log_odds)

    def _remembered(self, state: State[Gaussian]) -> Draws:
        """AMIS weights a point by all the stages' densities, and not by its own stage's alone."""
        if self.options.update == "amis":
            return balanced(state.samplers, state.samples)
        draws = Draws.joined(state.samples)
        return replace(draws, log_intensity=draws.log_intensity + np.log(len(state.samples)))

    def _sampler(self, budget: int, gaussian: Gaussian, defensive_share: float) -> ImportanceSampler:
        mixture = GaussianMixture(self._coordinates, [gaussian.along_longest_axis()], np.ones(1), 0.0, defensive_share)
        return self.sampler_of(mixture, budget)


METHOD = MomentMatching
