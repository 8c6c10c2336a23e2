"""Forecasting the error that a proposal would have with the whole budget, from its pilot run."""

from dataclasses import dataclass

import numpy as np

from integray.methods.algorithms.auto.unseen import Unseen
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.estimation.tallies import GroupSums
from integray.methods.numerics.arrays import Floats, Ints, highest, log_sum_exp
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.point_sets.point_set import is_periodised
from integray.methods.problem import Problem
from integray.methods.proposals.control_fit import ControlFit
from integray.methods.proposals.draws import Draws, steering_rows
from integray.methods.proposals.estimator import Estimator, Reach
from integray.methods.proposals.importance_sampler import ImportanceSampler, SamplerTally
from integray.methods.search.summands.poles import Pole
from integray.methods.tuning import Tuning

_OUTSIZE = 25  # times the mean weight
_MOST_OUTLIERS = 20
_CLEAR = 4.0  # standard errors
_SLIGHT = 1e-3  # the rounding of shares and the like may part two pilots by this much
_ROUNDING = 1e-28  # relative variances below this are all the same
_NO_VARIANCE = 1e-34
_FASTEST_RATE = 3.5
_LATE_GAIN = 1.5


@dataclass(frozen=True)
class Forecast:
    """Its variances are relative, and summed over the steering rows."""

    estimate: Estimate
    control_fit: ControlFit | None
    seen: float
    """The variance forecast from the pilot's own scatter."""
    unseen: Unseen
    has_outliers: bool
    """Whether a few of the pilot's points had outsize weights, so that the forecast is likely too low."""
    rate: float
    """The power of a set's size at which its variance falls: 1 for independent points."""
    per_point: float
    """The pilot's variance times its number of points, which bounds that of any larger run likewise."""
    points: int
    """Those of the pilot."""
    tail_bias: float = 0.0

    @property
    def variance(self) -> float:
        return self.seen + self.unseen.variance + self.tail_bias**2


@dataclass(frozen=True)
class Pilot:
    """A finished pilot run."""

    estimator: Estimator
    sampler: ImportanceSampler
    tally: SamplerTally
    draws: Draws
    log_scales: Floats

    def outliers(self) -> Ints:
        """Return the points whose weights are many times the typical one."""
        if self.sampler.control:  # its draws are residuals, which say nothing to other proposals
            return np.arange(0)
        weights = normalised(self.draws.log_masses(self.log_scales))
        heaviest = highest(weights, _MOST_OUTLIERS)
        return heaviest[weights[heaviest] * np.count_nonzero(weights) > _OUTSIZE]

    def log_size_range(self) -> Floats:
        """Return generous bounds on the logarithm of the mass that it shows, taking its points for independent."""
        log_masses = self.draws.log_masses(self.log_scales)
        if self.sampler.control or not np.any(log_masses > -np.inf):
            return np.array([-np.inf, np.inf])
        error = np.sqrt(max(1 / effective_size(normalised(log_masses)) - 1 / self.sampler.size, 0.0))
        with np.errstate(divide="ignore"):
            return log_sum_exp(log_masses) + np.log(np.maximum(1 + np.array([-1, 1]) * (_CLEAR * error + _SLIGHT), 0))

    def forecast(self, problem: Problem, tuning: Tuning, budget: int, validation: Draws, poles: list[Pole]) -> Forecast:
        fit = self.tally.control_fit(self.sampler.shares)
        pilot = self.sampler.controlled_by(fit)
        counted = self.estimator.sampler(budget, int(tuning.counted_sets))
        estimate = pilot.estimate(self.tally)
        per_point, per_set = self._variances(problem, estimate, pilot.coefficients)
        # The gain over independent points so far says how fast the variance will go on falling.
        rate = float(np.clip(np.log(per_point / per_set) / np.log(max(pilot.set_size, 2)), 1, _FASTEST_RATE))
        # Normal scores are singular at the faces, which tells in the end, unless Korobov's map tames them.
        if is_periodised(pilot.point_set):  # its first points only make up for its weight, and then it gains faster
            rate = 1 + _LATE_GAIN * (rate - 1)
        elif pilot.proposal.is_weighted or pilot.control:
            rate = 1 + tuning.rate_discount * (rate - 1)
        seen = per_set * (pilot.set_size / counted.set_size) ** rate / counted.sets + _ROUNDING
        if control := pilot.control:
            seen += control.relative_bias**2
        rows = steering_rows(problem, len(estimate.mean))
        log_means = np.log(abs(estimate.mean[rows])) + estimate.exponent[rows] * LOG_TWO
        if self.estimator.reach == Reach.SUPPORT:
            validation = validation.take(np.arange(0))
        unseen = Unseen.of(counted, self._log_ratios, log_means, validation, self.log_scales).with_poles(counted, poles)
        return Forecast(
            estimate, fit, seen, unseen, self.outliers().size > 0, rate, per_set * pilot.set_size, pilot.size
        )

    @property
    def _log_ratios(self) -> Floats:
        """The logarithm of |f|/q at each point, for each steering row."""
        return self.draws.logs + self.draws.log_volumes + np.log(self.sampler.size)

    def _variances(self, problem: Problem, estimate: Estimate, coefficients: GroupSums | None) -> tuple[float, float]:
        """Return the variance of one point and of one set, after the controls."""
        size = self.sampler.size
        tally = self.tally
        rows = steering_rows(problem, len(estimate.mean))
        to_relative = np.exp(np.clip(estimate.exponent[rows] * LOG_TWO - self.log_scales, -300, 300))
        per_point = np.exp(2 * np.clip(self._log_ratios - self.log_scales[:, None], -300, 300)).sum(axis=1) / size
        if not self.sampler.control:  # with one, the draws are residuals, whose mean is next to nothing
            per_point -= (estimate.mean[rows] * to_relative) ** 2
        if coefficients is not None and tally.cross is not None and tally.gram is not None:
            centred = tally.cross.sums[rows, 1:] - np.outer(tally.cross.sums[rows, 0], tally.gram[0, 1:] / size)
            per_point -= np.sum(coefficients.sums[rows] * centred, axis=1) * to_relative**2 / size
        per_set = estimate.noise[rows] * self.sampler.sets * to_relative**2
        return max(float(per_point.sum()), _ROUNDING), float(per_set.sum()) + _NO_VARIANCE
