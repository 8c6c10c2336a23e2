"""The share of a posterior that lies beyond a flow's reach, down the necks of its hyperparameters.

A heuristic, not a bound. Each hyperparameter's density is measured in two bands on each side, and is taken to go on
falling exponentially, as that of a scale's logarithm does. The flow is trusted as far out as training saw it.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # it loads `integrate` at first use

from integray.methods.estimation.tallies import Fieldwise
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.transforms.flow import Flow
from integray.methods.proposals.transforms.flow_kernels import FIRST_KNOT, KNOTS, SPACING

_BANDS = np.array([1.7, 2.4, 3.1])  # in the scores
_REACH = 3.7
_FAR = 3.2
_LONGEST_DECAY = 1.0  # over the distance from the middle to the first band's end
_SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Tails(Fieldwise):
    """Sums of weights whose mean is near 1."""

    total: float
    bands: Floats
    """As (hyperparameters, sides, bands)."""
    far: float
    """Of their excess over 1, far out. The flow is meant to be the wider there, so as much again is likely missed."""

    @classmethod
    def of(cls, hub_scores: Floats, log_weights: Floats) -> "Tails":
        weights = np.exp(np.minimum(log_weights, 50))
        outward = (hub_scores[:, None] * _SIDES[:, None])[:, :, None]
        bands = ((outward > _BANDS[:-1, None]) & (outward <= _BANDS[1:, None])) @ weights
        far = np.maximum(weights - 1, 0)[abs(hub_scores).max(axis=0) > _FAR].sum()
        return cls(float(weights.sum()), bands, float(far))

    @np.errstate(all="ignore")
    def beyond(self, flow: Flow) -> float:
        """Return the weight that is missing, in the units of `total`."""
        places = np.array([_distances(own) for own in flow.log_slopes[: len(self.bands)]])
        ends, edge = places[..., :-1], places[..., -1]
        densities, middles = self.bands / np.diff(ends), (ends[..., 1:] + ends[..., :-1]) / 2
        rates = np.log(densities[..., 0] / densities[..., 1]) / (middles[..., 1] - middles[..., 0])
        rates = np.fmax(rates, 1 / (_LONGEST_DECAY * ends[..., 1]))
        masses = densities[..., 1] * np.exp(-rates * (edge - middles[..., 1])) / rates
        return float(np.nansum(masses)) + 2 * self.far


def _distances(log_slopes: Floats) -> Floats:
    """Return how far a shape takes the bands' ends and the reach from its middle, on each side."""
    scores = np.linspace(0, _REACH, 71)
    knots = FIRST_KNOT + SPACING * np.arange(KNOTS)
    slopes = (np.interp(side * scores, knots, np.exp(log_slopes)) for side in _SIDES)
    images = (scipy.integrate.cumulative_trapezoid(own, scores, initial=0) for own in slopes)
    return np.array([np.interp([*_BANDS, _REACH], scores, own) for own in images])
