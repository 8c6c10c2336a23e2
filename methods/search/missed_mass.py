"""A search for mass that a proposal does not reach.

Its own draws cannot show it: outside its support, or in a mode it has left out, there are none. So a few points from
a much wider one, the probes, estimate the integral over where the weighted value exceeds any that the proposal drew.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from integray.methods.estimation.estimate import MOST_COVARYING_ROWS
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, log_sum_exp
from integray.methods.numerics.points import ScorePoints
from integray.methods.numerics.scaled import LOG_TWO, Values
from integray.methods.proposals.gaussian import Gaussian
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.transforms.coordinates import Coordinates

MOST_PROBES = 4096
_PROBE_SHARE = 1 / 32
_WIDENING = 3.0
_MARGIN = np.log(4.0)  # over the largest value drawn
_FARTHEST = 30.0


def probe_count(budget: int) -> int:
    return min(int(budget * _PROBE_SHARE), MOST_PROBES)


def draw_probes(rng: np.random.Generator, clouds: Sequence[Floats], count: int) -> tuple[ScorePoints, Floats]:
    """Return points, and their log weights, about the nominal distribution and about each cloud of normal scores."""
    dimension = len(clouds[0])
    gaussians = [Gaussian.of(np.zeros(dimension), np.full(dimension, _WIDENING**2))]
    for cloud in clouds:
        scores = np.clip(np.nan_to_num(cloud), -_FARTHEST, _FARTHEST)
        variances = np.maximum(scores.var(axis=1), 1e-24)
        gaussians += [Gaussian.of(scores.mean(axis=1), variances * factor**2) for factor in (1, _WIDENING)]
    mixture = GaussianMixture(Coordinates.scores(dimension), gaussians, np.ones(len(gaussians)), inflated_share=0.0)
    shares = np.full(len(gaussians) + 1, 1 / (len(gaussians) + 1))
    drawn = mixture.draw(rng.random((dimension, count)), rng.multinomial(count, shares), shares)
    beyond = abs(drawn.points.scores()).max(axis=0) > normal.FARTHEST_SCORE
    return ScorePoints(np.where(beyond, 0.0, drawn.points.scores())), np.where(beyond, -np.inf, drawn.log_weight)


@dataclass(frozen=True)
class Probes:
    """The logs of |weighted value| at the probes, (rows, n): as they weigh it, and as the proposal would."""

    probed: Floats
    proposed: Floats

    @classmethod
    def of(cls, values: Values, log_weight: Floats, log_proposal_weight: Floats) -> "Probes":
        logs = np.array([values.logs(row) for row in range(min(len(values.rows), MOST_COVARYING_ROWS))])
        with np.errstate(invalid="ignore"):
            return cls(logs, logs + (log_proposal_weight - log_weight))

    def merge(self, other: "Probes") -> "Probes":
        return Probes(np.hstack([self.probed, other.probed]), np.hstack([self.proposed, other.proposed]))

    def log_missed(self, log_largest: Floats) -> Floats:
        """Return the log of each row's mass out of reach, given the log of the largest value that was drawn."""
        out_of_reach = self.proposed > log_largest[: len(self.proposed), None] + _MARGIN
        return log_sum_exp(np.where(out_of_reach, self.probed, -np.inf), axis=1) - np.log(self.probed.shape[1])

    def missed(self, exponent: Floats) -> Floats:
        """Return that mass on the scale of the values that were drawn, which is just above the largest of them."""
        logs = self.log_missed(exponent * LOG_TWO) - exponent[: len(self.proposed)] * LOG_TWO
        return np.pad(np.exp(np.minimum(logs, 100.0)), (0, len(exponent) - len(logs)))
