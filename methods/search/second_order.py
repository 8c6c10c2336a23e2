"""The mass about a design point, where the event's boundary curves round the origin.

A tangent plane can then show a hundredth of it, as for a sum of skewed inputs (Breitung 1984). So the margin is
taken for a quadric with the boundary's own normal and curvatures,

    g(u) = c + Σ (bᵢuᵢ + κᵢuᵢ²/2).

Tilting the inputs by exp(θg) gives a Gaussian, with variances vᵢ = 1/(1 − θκᵢ) and means θbᵢvᵢ. At the saddlepoint
θ, where g has mean 0, that Gaussian lies on the mass and gives its size (Daniels 1954). A plane has θ = β.
"""

import numpy as np
import scipy  # it loads `optimize` at first use
from scipy import special

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.problem.poles import direction
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.search.descent import BoundaryPoint, Score
from integray.methods.search.modes import Mode
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search
from integray.methods.solvers.asking import mapped
from integray.methods.solvers.differences import axis_groups, central

_NEARLY_FLAT = 0.1  # in log mass
_NO_TANGENT = 1e-3  # the length of an axis, as projected on the tangent plane
_NEARLY = 1.0  # in the log weight
_STEEPEST = 4.0  # θ over β


def mode_at(objective: Objective, score_of: Score, point: BoundaryPoint) -> Search[Mode]:
    """Describe the mass about a design point: never less than a plane's, nor narrower than the inputs."""
    dimension = len(point.place)
    flat = Mode(Gaussian.unit(point.place), float(special.log_ndtr(-point.beta)))
    if dimension == 1 or objective.left < 3:
        return flat
    # One uneven tangent shows most boundaries to be flat, which saves two calls an axis.
    (typical,) = yield from _curvatures(objective, score_of, point, direction(dimension)[:, None])
    if not point.beta * typical * (dimension - 1) / 2 > _NEARLY_FLAT or objective.left <= 2 * dimension:
        return flat
    curvatures = np.empty(0)
    for units in axis_groups(dimension, points_an_axis=2):
        if objective.left <= 2 * units.shape[1]:
            return flat
        curvatures = np.append(curvatures, (yield from _curvatures(objective, score_of, point, units)))
    if not np.isfinite(curvatures).all():
        return flat
    # No boundary curves more than the sphere through its design point, so more than that is a step or a kink.
    curved = _tilted(point, np.minimum(curvatures, 1 / point.beta))
    return max(flat, curved, key=lambda mode: mode.log_mass)


def lies_beyond(mode: Mode, points: Floats) -> Bools:
    """Say which points lie beyond a mode's quadric, where its Gaussian gives smaller weights than at its top."""
    with_top = np.column_stack([points, mode.top])
    log_weights = normal.log_density(with_top) - mode.gaussian.log_density(with_top)
    return log_weights[:-1] < log_weights[-1] + _NEARLY


def _curvatures(objective: Objective, score_of: Score, point: BoundaryPoint, moves: Floats) -> Search[Floats]:
    """Return the curvature along the tangent nearest to each move, over one unit either way; 0 if it has none."""
    tangents = moves - np.outer(point.normal, point.normal @ moves)
    lengths = np.linalg.norm(tangents, axis=0)
    tangents /= np.where(lengths > _NO_TANGENT, lengths, np.inf)
    scores = yield from central(lambda points: mapped(score_of, objective.margins(points)), point.place, tangents)
    return scores.second / np.linalg.norm(point.slope)


def _tilted(point: BoundaryPoint, curvatures: Floats) -> Mode:
    linear = point.normal - curvatures * point.place
    constant = curvatures @ point.place**2 / 2 - point.normal @ point.place

    def cumulant(theta: float) -> float:
        variances = 1 / (1 - theta * curvatures)
        return float(constant * theta + np.sum(theta**2 * linear**2 * variances + np.log(variances)) / 2)

    limit = 1 / max(curvatures.max(), 1 / (_STEEPEST * point.beta))
    theta = scipy.optimize.minimize_scalar(cumulant, bounds=(0, limit), method="bounded").x
    variances = 1 / (1 - theta * curvatures)
    spread = theta * np.sqrt(np.sum(linear**2 * variances**3 + (curvatures * variances) ** 2 / 2))
    log_mass = cumulant(theta) + spread**2 / 2 + special.log_ndtr(-spread)
    gaussian = Gaussian.of(theta * linear * variances, np.maximum(variances, 1))
    return Mode(gaussian, float(log_mass), design_point=point.place)
