"""Where to call the function next, a batch at a time so that many workers stay busy."""

import numpy as np
from scipy import special

from integray.methods.algorithms.surrogate.population import Population
from integray.methods.algorithms.surrogate.stand_in import StandIn
from integray.methods.estimation.priority_sampling import thin
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.point_sets.sobol import SobolPoints

_FARTHEST_FIRST_SCORE = 5.0  # a simulator may make no sense far beyond what its user expects
_EXPLORING_SHARE = 1 / 4
_SHORTLIST = 512
_FAR_CANDIDATES = 2048
_NEGLIGIBLE = 1e-3  # of the probability: a region so far out that it holds less is not looked for
_RAREST = 1e-12


def first_design(dimension: int, count: int, rng: np.random.Generator) -> Floats:
    """Return normal scores that spread from the variables' own distribution to a much wider one."""
    stretch = np.array([[0, 0, count]])
    uniforms = SobolPoints().uniforms(dimension, int(rng.integers(2**63)), stretch, np.array([count]))
    widths = 1 + 1.5 * min(np.sqrt(6 / dimension), 1) * np.linspace(0, 1, count)
    return _FARTHEST_FIRST_SCORE * np.tanh(normal.quantile(uniforms) * widths / _FARTHEST_FIRST_SCORE)


def next_design(
    stand_in: StandIn, population: Population, known: Floats, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the points that should most reduce the surrogate's error, and some that fill the gaps between calls.

    Also return the share of the cube that each roughly stands for, which is next to none for the latter.
    """
    useful, volumes = _most_informative(stand_in, population, count - int(_EXPLORING_SHARE * count), rng)
    if stand_in.emulator.reading.quantity == "logarithm":
        useful[:, -1] = stand_in.summit(known)
    reach = -special.ndtri(_NEGLIGIBLE)
    if stand_in.event:
        reach = -special.ndtri(_NEGLIGIBLE * np.clip(population.masses.sum(), _RAREST, 1))
    far = _farthest(np.hstack([known, useful]), reach, count - useful.shape[1], rng)
    return np.hstack([useful, far]), np.r_[volumes, np.full(far.shape[1], volumes.min())]


def _most_informative(
    stand_in: StandIn, population: Population, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Choose one at a time the point that explains most of the remaining doubt at the others (Cohn 1996)."""
    interest = population.interest(stand_in, power=2 if stand_in.event else 1)
    listed, chances = thin(interest, max(_SHORTLIST, 2 * count), rng)
    scores = population.scores[:, listed]
    stakes = interest[listed] / chances
    covariance = stand_in.emulator.correlation(scores)
    is_open = np.ones(len(listed), bool)
    for _ in range(min(count, len(listed))):
        variances = covariance.diagonal().clip(0, None) + 1e-3
        best = int(np.argmax(np.where(is_open, stakes @ covariance**2 / variances, -np.inf)))
        is_open[best] = False
        covariance = (covariance - np.outer(covariance[best], covariance[best] / variances[best])).clip(-1, 1)
    chosen = listed[~is_open]
    return population.scores[:, chosen], population.volumes[chosen] / interest[chosen] / count


def _farthest(known: Floats, reach: float, count: int, rng: np.random.Generator) -> Floats:
    """Return points that are far from the known ones and from each other, out to `reach` in any one direction."""
    dimension = len(known)
    candidates = rng.standard_normal((dimension, max(_FAR_CANDIDATES, count)))
    radii = np.sqrt(reach**2 + dimension - 1) * rng.random(candidates.shape[1]) ** (1 / dimension)
    candidates = (candidates * radii / np.linalg.norm(candidates, axis=0)).clip(-reach, reach)
    squares = np.sum(candidates**2, axis=0)
    gaps = squares + np.min(np.sum(known**2, axis=0)[:, None] - 2 * known.T @ candidates, axis=0)
    chosen = []
    for _ in range(count):
        best = int(np.argmax(gaps))
        chosen.append(best)
        gaps = np.minimum(gaps, squares + squares[best] - 2 * candidates[:, best] @ candidates)
    return candidates[:, chosen]
