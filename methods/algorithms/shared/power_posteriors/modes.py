"""The integrand's separate modes at every temperature, since tempered chains seldom find a narrow one."""

from collections.abc import Sequence

import numpy as np

from integray.methods.estimation.importance_weights import normalised
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.ascent import ascent_cost
from integray.methods.search.modes import Mode, distinct, find_modes, most_isolated
from integray.methods.search.objective import Objective
from integray.methods.search.queries import run_search

_MOST_STARTS = 48
_MOST_MODES = 12
_MOST_NUMBERS = 2**19
_WIDEST_VARIANCE = 25


def search_modes(problem: Problem, budget: int, rng: np.random.Generator) -> tuple[list[Mode], int]:
    """Return the modes in normal scores that are reached from hints and random points, and the evaluations spent."""
    dimension = problem.dimension
    count = min(budget // (2 * ascent_cost(dimension)), _MOST_STARTS)
    if not count:
        return [], 0
    objective = Objective(problem, Coordinates.scores(dimension), budget)
    scores = rng.standard_normal((dimension, min(budget // 2, _MOST_NUMBERS // dimension)))
    heights = run_search(problem, objective.log_density(scores))
    starts = np.hstack([problem.hints, scores[:, most_isolated(scores, heights, count)]])
    with np.errstate(all="ignore"):
        modes = distinct(run_search(problem, find_modes(objective, starts)), _MOST_MODES)
    return modes, budget - objective.left


def tempered_mixture(modes: Sequence[Mode], power: float) -> GaussianMixture:
    """Return the modes as they are at this power. Half of the shares go by mass and half equally: masses are rough."""
    tempered = [_tempered(mode, power) for mode in modes]
    masses = (normalised(np.array([mode.log_mass for mode in tempered])) + 1 / len(modes)) / 2
    coordinates = Coordinates.scores(len(modes[0].gaussian.mean))
    return GaussianMixture(coordinates, [mode.gaussian for mode in tempered], masses)


def _tempered(mode: Mode, power: float) -> Mode:
    """Return φ^(1 − β) × mode^β, which is Gaussian too, with its mass up to a factor that all modes share."""
    variances, axes = np.linalg.eigh(as_matrix(mode.gaussian.covariance))
    variances = np.clip(variances, max(1e-15 * variances[-1], 1e-200), _WIDEST_VARIANCE)
    top = axes.T @ mode.gaussian.mean
    precisions = 1 - power + power / variances
    centre = top * (power / variances) / precisions
    fall = (1 - power) * centre**2 + power * (centre - top) ** 2 / variances + np.log(precisions)
    gaussian = Gaussian.of_root(axes @ centre, axes / np.sqrt(precisions))
    return Mode(gaussian, power * mode.log_height - fall.sum() / 2)
