"""The nominal distribution with one coordinate far out, which is how a sum of heavy-tailed variables gets large.

The coordinate's tail probability t has the depth log(`reach`/t), which follows a Lomax distribution. So every decade
of t is sampled, and the deepest only a little less. Source for the idea: Asmussen and Kroese (2006).
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.proposal import Drawn, Proposal

_SMALLEST_TAIL = 1e-100
_EVEN_SHARE = 0.2


@dataclass(frozen=True)
class OneExtreme(Proposal):
    masses: Floats
    """(2, dimension): the chance that each coordinate is the one, in its lower and in its upper tail."""
    reach: float
    """The largest tail probability that it takes."""
    scale: float
    """About the median depth."""

    @classmethod
    def even(cls, dimension: int, reach: float) -> "OneExtreme":
        reach = float(np.clip(reach, _SMALLEST_TAIL**0.5, 0.5))
        return cls(np.full((2, dimension), 0.5 / dimension), reach, 2 + float(np.log(dimension)))

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        """The first uniform coordinate chooses the tail and the depth. The chosen one's own goes in its place."""
        ends = np.cumsum(self.masses)
        chosen = np.minimum(np.searchsorted(ends, uniforms[0]), ends.size - 1)
        within = np.clip((ends[chosen] - uniforms[0]) / self.masses.flat[chosen], 1e-9, 1) * self._kept_share
        sides, axes = np.divmod(chosen, len(uniforms))
        columns = np.arange(len(chosen))
        scores = normal.quantile(uniforms)
        scores[0] = scores[axes, columns]
        scores[axes, columns] = (1 - 2 * sides) * normal.quantile(
            self.reach * np.exp(-self.scale * within / (1 - within))
        )
        return Drawn(ScorePoints(scores), -self.log_density(scores, shares))

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        _, columns, densities = self._densities(scores)
        with np.errstate(divide="ignore"):
            return np.log(np.bincount(columns, densities, scores.shape[1]))

    def fitted(self, scores: Floats, weights: Floats) -> "OneExtreme":
        """Take one step of expectation-maximisation. Every tail keeps a share."""
        tails, columns, densities = self._densities(scores)
        totals = np.bincount(columns, densities, scores.shape[1])
        masses = np.bincount(tails, weights[columns] * densities / totals[columns], self.masses.size)
        if not masses.any():
            return self
        masses = (1 - _EVEN_SHARE) * masses / masses.sum() + _EVEN_SHARE / masses.size
        return replace(self, masses=masses.reshape(2, -1))

    @property
    def _kept_share(self) -> float:
        deepest = np.log(self.reach / _SMALLEST_TAIL)
        return float(deepest / (self.scale + deepest))

    def _densities(self, scores: Floats) -> tuple[Ints, Ints, Floats]:
        """Return, for each coordinate that is far out, its place in `masses`, its point and its part of the density."""
        axes, columns = np.nonzero(abs(scores) >= -normal.quantile(np.array([self.reach * (1 + 1e-12)])))
        far = scores[axes, columns]
        chances = normal.tails(-abs(far))[0]
        is_drawn = chances >= _SMALLEST_TAIL * (1 - 1e-9)
        chances = np.maximum(chances, _SMALLEST_TAIL)
        of_depth = self.scale / (self.scale + np.log(self.reach / chances)) ** 2 / self._kept_share
        tails = (far > 0) * len(scores) + axes
        return tails[is_drawn], columns[is_drawn], (self.masses.flat[tails] * of_depth / chances)[is_drawn]
