"""The mass about a design point, where the event's boundary curves round the origin.

A tangent plane can then show a hundredth of it, as for a sum of skewed inputs (Breitung 1984). So the margin is
taken for a quadric with the boundary's own normal and curvatures,

    g(u) = c + Σ (bᵢuᵢ + κᵢuᵢ²/2).

Tilting the inputs by exp(θg) gives a Gaussian, with variances vᵢ = 1/(1 − θκᵢ) and means θbᵢvᵢ. At the saddlepoint
θ, where g has mean 0, that Gaussian lies on the mass and gives its size (Daniels 1954). A plane has θ = β.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # it loads `optimize` at first use
from scipy import special

from integray.methods.numerics.arrays import Floats
from integray.methods.problem.poles import direction
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.search.modes import Mode
from integray.methods.search.objective import Objective
from integray.methods.search.queries import Search

_NEARLY_FLAT = 0.1  # in log mass
_NO_TANGENT = 1e-3  # the length of an axis, as projected on the tangent plane
_STEEPEST = 4.0  # θ over β


@dataclass(frozen=True)
class DesignPoint:
    place: Floats
    slope: Floats
    """That of the score."""
    score: Callable[[Floats], Floats]
    """From the margins to the number that is 0 on this part of the boundary."""

    @property
    def _beta(self) -> float:
        return float(np.linalg.norm(self.place))

    @property
    def _normal(self) -> Floats:
        return self.slope / np.linalg.norm(self.slope)

    def mode(self, objective: Objective) -> Search[Mode]:
        """Describe the mass about it. Less than a plane's is never claimed, nor a spread below the inputs' own."""
        dimension = len(self.place)
        flat = Mode(Gaussian.unit(self.place), float(special.log_ndtr(-self._beta)))
        if dimension == 1 or objective.left < 3:
            return flat
        # One uneven tangent shows most boundaries to be flat, which saves two calls an axis.
        (typical,) = yield from self._curvatures(objective, direction(dimension)[:, None])
        if not self._beta * typical * (dimension - 1) / 2 > _NEARLY_FLAT or objective.left <= 2 * dimension:
            return flat
        curvatures = yield from self._curvatures(objective, np.eye(dimension))
        if not np.isfinite(curvatures).all():
            return flat
        # No boundary curves more than the sphere through its design point, so more than that is a step or a kink.
        curved = self._tilted(np.minimum(curvatures, 1 / self._beta))
        return max(flat, curved, key=lambda mode: mode.log_mass)

    def _curvatures(self, objective: Objective, moves: Floats) -> Search[Floats]:
        """Return the curvature along the tangent nearest to each move, over one unit either way; 0 if it has none."""
        tangents = moves - np.outer(self._normal, self._normal @ moves)
        lengths = np.linalg.norm(tangents, axis=0)
        tangents /= np.where(lengths > _NO_TANGENT, lengths, np.inf)
        offsets = np.hstack([tangents, -tangents, np.zeros((len(moves), 1))])
        scores = self.score((yield from objective.margins(self.place[:, None] + offsets)))
        return (scores[:-1] - scores[-1]).reshape(2, -1).sum(axis=0) / np.linalg.norm(self.slope)

    def _tilted(self, curvatures: Floats) -> Mode:
        linear = self._normal - curvatures * self.place
        constant = curvatures @ self.place**2 / 2 - self._normal @ self.place

        def cumulant(theta: float) -> float:
            variances = 1 / (1 - theta * curvatures)
            return float(constant * theta + np.sum(theta**2 * linear**2 * variances + np.log(variances)) / 2)

        limit = 1 / max(curvatures.max(), 1 / (_STEEPEST * self._beta))
        theta = scipy.optimize.minimize_scalar(cumulant, bounds=(0, limit), method="bounded").x
        variances = 1 / (1 - theta * curvatures)
        spread = theta * np.sqrt(np.sum(linear**2 * variances**3 + (curvatures * variances) ** 2 / 2))
        log_mass = cumulant(theta) + spread**2 / 2 + special.log_ndtr(-spread)
        gaussian = Gaussian.of(theta * linear * variances, np.maximum(variances, 1))
        return Mode(gaussian, float(log_mass), design_point=self.place)
