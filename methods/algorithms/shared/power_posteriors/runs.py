"""Independent runs of sequential Monte Carlo on a fixed schedule, each an unbiased estimate of the integral."""

from dataclasses import dataclass

import numpy as np

from integray.methods.algorithms.shared.power_posteriors.particles import Kernel, Particles, walk
from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.estimation.tallies import Fieldwise, Moments
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.scaled import Values
from integray.methods.problem import Problem
from integray.methods.solvers.resampling import resample


@dataclass(frozen=True)
class RunResults(Fieldwise):
    stones: Moments
    """Of the runs' stepping-stone estimates."""
    integrals: Moments
    """Of their estimates by thermodynamic integration, over the powers at which chains ran."""
    magnitudes: Magnitudes
    log_sizes: list[float]
    """The logarithm of each run's estimate of ∫|f|."""
    heights: list[float]
    final_heights: list[float]
    """For each block of runs, the log density of the best point seen, and of the best final particle."""


@dataclass(frozen=True)
class RunPlan:
    """The powers and the size of one run. Chains run at every power that has a kernel."""

    powers: Floats
    kernels: list[Kernel]
    chains: int
    length: int

    @property
    def size(self) -> int:
        return self.chains * self.length

    @property
    def evaluations(self) -> int:
        return self.size + len(self.kernels) * self.chains * (self.length - 1)

    def run(self, problem: Problem, runs: int, rng: np.random.Generator) -> RunResults:
        """Make several independent runs, in step, so that each call of the integrand serves them all."""
        particles = Particles.at(problem, rng.standard_normal((problem.dimension, runs * self.size)))
        height = particles.height
        log_constants = [np.zeros(runs)]
        means = []
        variances = []
        for power, rise, kernel in zip(self.powers, np.diff(self.powers, prepend=0.0), self.kernels, strict=False):
            log_weights = rise * particles.logs[0].reshape(runs, self.size)
            log_constants.append(log_constants[-1] + log_sum_exp(log_weights, axis=1) - np.log(self.size))
            start = particles.take(resample(log_weights, self.chains, rng))
            moved = walk(problem, start, power, kernel, self.length, rng, tune=False)
            particles = moved.particles
            height = max(height, moved.height)
            logs = np.where(log_constants[-1][:, None] > -np.inf, particles.logs[0].reshape(runs, self.size), 0.0)
            means.append(logs.mean(axis=1))
            variances.append(logs.var(axis=1))
        # The mean of log f can be infinite under the nominal distribution, so the first step is always a stone.
        first_stone = log_constants[min(1, len(means))]
        integral = first_stone + _corrected_trapezoid(self.powers[: len(means)], means, variances)
        by_stones = self._last_step(particles, log_constants[-1])
        return RunResults(
            _over_runs(by_stones, runs),
            _over_runs(self._last_step(particles, integral), runs),
            Magnitudes.of(by_stones),
            log_sum_exp(by_stones.logs().reshape(runs, self.size), axis=1).tolist(),
            [height],
            [particles.height],
        )

    def _last_step(self, particles: Particles, log_constants: Floats) -> Values:
        """Return each particle's part in its run's estimate of every row, given the constants of the last power."""
        reached = np.append(0.0, self.powers)[len(self.kernels)]
        left = particles.logs - reached * np.where(particles.logs[0] > -np.inf, particles.logs[0], 0.0)
        return Values.of(particles.signs, left + np.repeat(log_constants, self.size) - np.log(self.size))


def _over_runs(values: Values, runs: int) -> Moments:
    return Moments.of(Values(values.rows.reshape(len(values.rows), runs, -1).sum(axis=2), values.exponent))


def _corrected_trapezoid(powers: Floats, means: list[Floats], variances: list[Floats]) -> Floats | float:
    """Return ∫ E[log f] dβ. The mean's slope is the variance, which corrects the rule (Friel, Hurn and Wyse 2014)."""
    if len(powers) < 2:
        return 0.0
    widths = np.diff(powers)
    mean = np.array(means)
    return widths @ (mean[1:] + mean[:-1]) / 2 - widths**2 @ np.diff(variances, axis=0) / 12
