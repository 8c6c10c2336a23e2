"""The ranges of values whose probabilities a job estimates, and their placing from a pilot."""

from dataclasses import dataclass

import numpy as np

from integray.api_schemas.distribution import DistributionRequest
from integray.methods.estimation.knots import KNOTS, PilotSample, just_below
from integray.methods.estimation.reservoir import Weighted
from integray.methods.numerics.arrays import Bools, Floats

_BEYOND_HISTOGRAM = 0.001
_LARGEST = 1e300
_LEAST_WEIGHT = 1e-150  # its square is still a normal double


def row_count(request: DistributionRequest) -> int:
    return 1 + len(request.cdf) + request.bins + KNOTS * (len(request.levels) + len(request.shortfalls))


@dataclass(frozen=True)
class Cuts:
    """Row r is the chance of `low[r] < value ≤ high[r]`: all values, the `cdf` points, the bins, then the knots.

    A point or a knot takes its smaller tail, which keeps a small chance precise under any weights.
    Last come the means of max(value − k, 0), for each k in `retentions`.
    """

    low: Floats
    high: Floats
    edges: Floats
    has_atoms: list[bool]
    """For each quantile, whether the distribution has atoms near it."""
    windows: Floats
    """(3, n): for each quantile near atoms, its first knot, its last, and about how much mass lies between."""
    retentions: Floats
    """The knots of each shortfall's level."""

    @classmethod
    def unplaced(cls, request: DistributionRequest) -> "Cuts":
        """Return as many rows as the request needs, all empty, for the pilot."""
        empty = np.zeros(row_count(request))
        return cls(empty, empty, np.zeros(0), [], np.zeros((3, 0)), np.zeros(0))

    @classmethod
    def placed(cls, request: DistributionRequest, values: Weighted) -> "Cuts":
        pilot = PilotSample(np.nan_to_num(values.columns[0]), np.maximum(np.exp(values.log_sizes), _LEAST_WEIGHT))
        points = np.array(request.cdf, float)
        edges = _edges(request, pilot)
        ranges = [
            (np.array([np.nan]), np.array([np.inf])),
            _tails_at(points, pilot.upper.mass_below(-points) < pilot.lower.mass_below(points)),
            (just_below(edges[:-1]), np.append(just_below(edges[1:-1]), edges[-1:])),
        ]
        has_atoms = []
        windows = []
        about = {level: pilot.knots_about(level) for level in request.levels}
        for level in request.levels:
            knots, atoms = about[level]
            ranges.append(_tails_at(knots, np.full(KNOTS, level > 0.5)))
            has_atoms.append(atoms)
            if atoms:
                windows.append((knots[0], knots[-1], pilot.mass_within(knots[0], knots[-1])))
        low, high = map(np.concatenate, zip(*ranges, strict=True))
        retentions = np.hstack([[], *(about[level][0] for level in request.shortfalls)]).clip(-_LARGEST, _LARGEST)
        return cls(low, high, edges, has_atoms, np.array(windows).reshape(-1, 3).T, retentions)

    def log_interest(self, values: Floats) -> Floats:
        """Return the logarithm of a factor on the weights that gives each window an equal share, and the rest none."""
        first, last, mass = self.windows[..., None]
        with np.errstate(divide="ignore"):
            return np.log((((first < values) & (values <= last)) / mass).sum(axis=0))

    def rows(self, values: Floats) -> Floats:
        # A range with no lower end has NaN there, so that it takes in the -inf of a log_integrand.
        within = ~(values <= self.low[:, None]) & (values <= self.high[:, None])
        return np.vstack([within, np.maximum(values - self.retentions[:, None], 0)])


def _tails_at(points: Floats, upper: Bools) -> tuple[Floats, Floats]:
    return np.where(upper, points, np.nan), np.where(upper, np.inf, points)


def _edges(request: DistributionRequest, pilot: PilotSample) -> Floats:
    if isinstance(request.histogram, list) or not request.histogram:
        return np.array(request.histogram or [], float)
    low, high = sorted(
        [float(pilot.lower.quantile(_BEYOND_HISTOGRAM)), -float(pilot.upper.quantile(_BEYOND_HISTOGRAM))]
    )
    if low == high:
        margin = max(abs(low), 1.0) / 2
        low -= margin
        high += margin
    shares = np.linspace(0, 1, request.histogram + 1)
    return low * (1 - shares) + high * shares
