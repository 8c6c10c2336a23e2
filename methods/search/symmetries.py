"""Tests for the two structures in which a few lines through a mode show the whole integrand.

    a product:    log f(centre + axes · y) = Σₖ gₖ(yₖ)
    an ellipse:   log f(centre + axes · y) = g(|y|)

A product may have 10^d modes, and its axes may lie askew. Every Hessian of its logarithm is diagonal along them, so
they are the generalised eigenvectors of any two (Theis 2004).
"""

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.solvers.differences import MOST_NUMBERS_A_QUERY, central, mixed

_STEP = 2e-3  # of a second difference, in deviations
_SETTLED = 1e-3  # a step of Newton's, in deviations
_FLAT = 1e-9
_MISFIT = 0.01  # in the log density, and as much again for each unit of its fall


def hessian_cost(dimension: int) -> int:
    return dimension * (dimension + 1) + 1


def exact_peak(objective: Objective, peak: Gaussian) -> Search[Gaussian | None]:
    """Return the top to many digits, with its own curvature, or None if Newton's method finds no smooth one."""
    while objective.left >= hessian_cost(len(peak.mean)):
        root = as_matrix(peak.root)
        gradient, curvature = yield from _derivatives(objective, peak.mean, root)
        if not np.isfinite(curvature).all():
            return None
        values, vectors = np.linalg.eigh(curvature)
        if not values.min() > _FLAT * values.max():
            return None
        inverse_root = vectors / np.sqrt(values)
        step = inverse_root.T @ gradient
        length = float(np.linalg.norm(step))
        root = root @ inverse_root
        peak = Gaussian.of_root(peak.mean + root @ step / max(length, 1), root)
        if length < _SETTLED:
            return peak
    return None


def common_axes(objective: Objective, peak: Gaussian, rng: np.random.Generator) -> Search[Floats]:
    """Return axes, each one deviation long, that make the Hessians at an `exact_peak` and beside it diagonal."""
    beside = peak.mean + peak.root @ rng.standard_normal(len(peak.mean))
    _, curvature = yield from _derivatives(objective, beside, peak.root)
    return peak.root @ np.linalg.eigh(np.where(np.isfinite(curvature), curvature, 0.0))[1]


def is_a_product(objective: Objective, centre: Floats, axes: Floats, points: Floats) -> Search[bool]:
    """Say whether the density at each of the points follows from that at its projections on the axes."""
    projections = axes[:, :, None] * np.linalg.solve(axes, points - centre[:, None])
    return (yield from _falls_add_up(objective, centre, projections, points))


def is_an_ellipse(objective: Objective, centre: Floats, axes: Floats, points: Floats) -> Search[bool]:
    """Say whether the density at each of the points is that at the same radius along the first axis."""
    radii = np.linalg.norm(np.linalg.solve(axes, points - centre[:, None]), axis=0)
    return (yield from _falls_add_up(objective, centre, axes[:, :1, None] * radii, points))


def _falls_add_up(objective: Objective, centre: Floats, moves: Floats, points: Floats) -> Search[bool]:
    """`moves` holds, as (dimension, moves, points), those from the centre that stand for each point."""
    ends = np.stack([points, np.broadcast_to(centre[:, None], points.shape)], axis=1)
    *parts, heights, middle = yield from objective.log_density(np.hstack([centre[:, None, None] + moves, ends]))
    falls = middle - heights
    agree = np.isclose(np.sum(middle - parts, axis=0), falls, rtol=_MISFIT, atol=_MISFIT)
    return bool(agree.all() and np.isfinite(falls).any())


def _derivatives(objective: Objective, place: Floats, basis: Floats) -> Search[tuple[Floats, Floats]]:
    """Return the gradient of the log density and minus its Hessian, along the columns of `basis`."""
    moves = _STEP * basis
    along = yield from central(objective.log_density, place, moves)
    hessian = yield from mixed(objective.log_density, place, moves, along, MOST_NUMBERS_A_QUERY)
    return along.first / _STEP, -hessian / _STEP**2
