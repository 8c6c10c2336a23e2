"""A pilot run that chooses the powers between the nominal distribution and the integrand, and a kernel for each."""

from dataclasses import dataclass

import numpy as np

from integray.methods.algorithms.shared.power_posteriors.modes import search_modes, tempered_mixture
from integray.methods.algorithms.shared.power_posteriors.particles import Kernel, Particles, chains_for, walk
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.importance_weights import normalised, tempering_power
from integray.methods.method import AnyMethod
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.solvers.resampling import resample

MOST_DIMENSIONS = 200
SMALLEST_BUDGET = 1024
_KEPT_SHARE = 0.6  # of the effective sample size, from one power to the next
_POWER_RESOLUTION = 1.02
_MOST_POWERS = 400
_LARGEST_EDGE_SHARE = 0.15
_SEARCH_SHARE = 1 / 3
_SHARE_A_POWER = 1 / 50


@dataclass(frozen=True)
class Schedule:
    """Rising powers β of the integrand, the last of them 1."""

    powers: Floats
    kernels: list[Kernel]
    spent: int
    complete: bool
    """False if the budget ran out, so that the last step is too long."""
    on_edge: bool
    """Whether it ended where double precision gives out."""
    height: float
    """The log density of the best point seen, modes and hints included."""
    final_height: float

    def audit(self, height: float = -np.inf, final_height: float = -np.inf) -> Report:
        """Return the pilot's warnings, given the heights of any later runs."""
        message = "The evaluations ran out before the tempering reached the integrand. Raise them, or use auto."
        report = Report().warn_if(not self.complete, "not_converged", message)
        message = (
            "The chains ran to an edge where double precision gives out, and more mass may lie beyond. "
            "Check that the integral converges, or move and scale the variable."
        )
        report = report.warn_if(self.on_edge, "not_converged", message)
        # Typical points of a mode lie half a unit a dimension below its top.
        margin = 3 + len(self.kernels[0].shape.mean) / 2
        missed = max(self.height, height) > max(self.final_height, final_height) + margin
        message = (
            "A point was seen that lies far higher than any that the chains ended on, so they have missed "
            "a peak. Use auto with hints, or raise evaluations."
        )
        return report.warn_if(missed, "stages_disagree", message)


def check_temperable(method: AnyMethod) -> None:
    if method.problem.event:
        method.refuse("cannot temper an event, which is only 0 or 1. Use cross_entropy or auto.")
    if method.problem.dimension > MOST_DIMENSIONS:
        method.refuse(f"fits a covariance at each temperature, in at most {MOST_DIMENSIONS} dimensions. Use auto.")


def choose_schedule(problem: Problem, budget: int, rng: np.random.Generator) -> Schedule:
    """Search for modes, then raise the power step by step until it is 1 or the budget is gone."""
    dimension = problem.dimension
    chains, length = chains_for(int(np.clip(budget * _SHARE_A_POWER, 64, max(8192, 80 * dimension))))
    particles = Particles.at(problem, rng.standard_normal((dimension, chains * length)))
    modes, spent = search_modes(problem, int(budget * _SEARCH_SHARE), rng)
    spent += chains * length + problem.hints.shape[1]
    height = max(particles.height, _height_of_hints(problem), *(mode.log_height for mode in modes))
    power = 0.0
    kernel = Kernel(Gaussian.unit(np.zeros(dimension)), 1.0)
    powers: list[float] = []
    kernels: list[Kernel] = []
    while True:
        wanted = _KEPT_SHARE * np.count_nonzero(particles.logs[0] > -np.inf)
        rise = tempering_power(particles.logs[0], 0.0, wanted, highest=1 - power, resolution=_POWER_RESOLUTION)
        if len(modes) > 1 and power:  # a narrow mode gains weight faster than the particles can show
            rise = min(rise, power)
        power = 1.0 if rise == 1 - power else power + rise
        log_weights = rise * particles.logs[0]
        shape = _refitted(kernel.shape, particles.scores, log_weights, chains)
        kernel = Kernel(shape, kernel.step)
        if len(modes) > 1:
            kernel = Kernel(shape, kernel.step, tempered_mixture(modes, power))
        start = particles.take(resample(log_weights[None], chains, rng))
        if power == 1 or spent + chains * (length - 1) > budget or len(powers) == _MOST_POWERS:
            ending = power == 1, _on_edge(problem, start.scores), height, particles.height
            return Schedule(np.array([*powers, 1.0]), [*kernels, kernel], spent, *ending)
        moved = walk(problem, start, power, kernel, length, rng, tune=True)
        particles = moved.particles
        kernel = moved.kernel
        height = max(height, moved.height)
        powers.append(power)
        kernels.append(kernel)
        spent += chains * (length - 1)


def _height_of_hints(problem: Problem) -> float:
    if not problem.hints.size:
        return -np.inf
    values = problem.evaluate(ScorePoints(problem.hints), normal.log_density(problem.hints), probe=True)
    return float(values.logs().max())


def _on_edge(problem: Problem, scores: Floats) -> bool:
    near = problem.domain.are_at_an_end(scores).any(axis=0)
    return bool(np.mean(near | (abs(scores).max(axis=0) > normal.FARTHEST_SCORE - 5)) > _LARGEST_EDGE_SHARE)


def _refitted(before: Gaussian, scores: Floats, log_weights: Floats, chains: int) -> Gaussian:
    """Fit the particles, shrinking towards the last fit, which unlike the identity keeps a thin ridge thin."""
    weights = normalised(log_weights)
    if not weights.any():
        return before
    dimension = len(scores)
    white = before.whiten(scores)
    centre = white @ weights
    white -= centre[:, None]
    trust = 1 / (1 + (dimension + 2) * max(float(weights @ weights), 1 / (4 * chains)))
    covariance = trust * (white * weights) @ white.T
    covariance += (1 - trust) * np.clip(np.trace(covariance) / (trust * dimension), 0.1, 1.0) * np.eye(dimension)
    root = as_matrix(before.root) @ np.linalg.cholesky(covariance)
    return Gaussian.of_root(before.place(centre[:, None])[:, 0], root)
