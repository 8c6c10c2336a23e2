"""The shape of a residual's distribution: a mixture of normals, as the spline that takes it to a normal score.

Several components give it skew, heavy tails or separate wells. All rows are fitted at once, on binned points, by
expectation-maximisation, and each keeps the number of components that Schwarz's criterion prefers.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.transforms.spline import Spline

_COMPONENTS = (2, 3, 5, 8)
_STEPS = 25
_EDGES = 32  # at quantiles, and as many again evenly spaced
_KNOTS = np.linspace(-5.4, 5.4, 19)
_WIDE = np.array([2.0, 5.0])
_WIDE_SHARES = np.array([0.85, 0.15])
_NARROWEST = 1e-12  # variance
# This much of a traced mass is spread over all the places, so that the map can cross a valley.
# It is far too little to matter to a run, which would otherwise err by whether it happened to draw any.
_BRIDGE = 1e-11
_MOST_BULGE = 0.1  # in the log density: any more is a step or a kink


class _Bins(NamedTuple):
    masses: Floats
    means: Floats
    variances: Floats

    def take(self, rows: np.ndarray) -> "_Bins":
        return _Bins(*(part[rows] for part in self))


def fitted_shapes(residuals: Floats, weights: Floats, count: float, wide_shares: Floats) -> list[Spline]:
    """Return a spline for each row. Wide components get their share of each, to keep the weights in check."""
    bins = _Bins(*np.array([_binned(row, weights) for row in residuals]).transpose(1, 0, 2))
    single, scores = _mixtures(bins, 1, count)
    best = list(single)
    hopeful = np.arange(len(best))
    for components in _COMPONENTS:
        mixtures, larger = _mixtures(bins.take(hopeful), components, count)
        better = larger > scores[hopeful]
        for row, mixture in zip(hopeful[better], mixtures[better], strict=True):
            best[row] = mixture
        scores[hopeful] = np.maximum(scores[hopeful], larger)
        hopeful = hopeful[better]
        if not hopeful.size:
            break
    return [_spline(*row) for row in zip(best, single, wide_shares, strict=True)]


def traced_shape(places: Floats, logs: Floats) -> Spline:
    """Return the spline for a density whose logarithm is known, up to a constant, at many places in order."""
    densities = np.exp(logs - logs.max())
    densities /= np.trapezoid(densities, places)
    densities += _BRIDGE / (len(places) * np.gradient(places))
    gaps = np.diff(places)
    rises = np.diff(np.log(densities))
    # Across each gap the logarithm is taken for a parabola: its chord, and a slight bulge.
    curvatures = np.gradient(rises / gaps, places[:-1] + gaps / 2)
    bulges = np.clip(-curvatures * gaps**2 / 12, -_MOST_BULGE, _MOST_BULGE)
    masses = densities[:-1] * special.exprel(rises) * np.exp(bulges) * gaps
    masses = np.pad(masses, 1, constant_values=_BRIDGE / len(places))
    total = masses.sum()
    scores = normal.quantile(np.cumsum(masses)[:-1] / total, np.cumsum(masses[::-1])[-2::-1] / total)
    slopes = densities / total * np.exp(-normal.log_density(scores[None]))
    return _without_ties(places, scores, slopes)


def _binned(values: Floats, weights: Floats) -> Floats:
    ordered = np.sort(values)
    quantiles = ordered[(normal.tails(np.linspace(-3, 3, _EDGES))[0] * len(ordered)).astype(int)]
    cells = np.searchsorted(np.sort(np.r_[quantiles, np.linspace(quantiles[0], quantiles[-1], _EDGES)]), values)
    masses = np.bincount(cells, weights, 2 * _EDGES + 1)
    means = np.bincount(cells, weights * values, len(masses)) / (masses + 1e-300)
    variances = np.bincount(cells, weights * (values - means[cells]) ** 2, len(masses)) / (masses + 1e-300)
    return np.array([masses, means, variances])


def _mixtures(bins: _Bins, components: int, count: float) -> tuple[Floats, Floats]:
    """Return each row's shares, means and deviations, as (rows, 3, components), and its penalised log likelihood."""
    masses, places, spreads = (part[:, None] for part in bins)
    ranks = np.cumsum(masses, axis=2) - masses / 2
    # Beginning with both slices and shells lets the components part by place or by width, whichever the points need.
    slices = np.exp(-2 * (components * ranks - np.arange(components)[:, None] - 0.5) ** 2)
    slices[:, -1:] += 0.5 * (2 * ranks - 1) ** 8
    owned = slices / slices.sum(axis=1, keepdims=True) * masses
    for _ in range(_STEPS if components > 1 else 1):
        shares = owned.sum(axis=2, keepdims=True) + 1e-12
        means = (owned * places).sum(axis=2, keepdims=True) / shares
        squares = (places - means) ** 2 + spreads
        variances = (owned * squares).sum(axis=2, keepdims=True) / shares + _NARROWEST
        # A component of a few points borrows a width, or it would close in on them.
        typical = (shares * variances).sum(axis=1, keepdims=True)
        variances += typical / (1 + (count * shares / 3) ** 2)
        logs = np.log(shares) - (np.log(variances) + squares / variances) / 2
        top = logs.max(axis=1, keepdims=True)
        densities = np.exp(np.maximum(logs - top, -200))
        totals = densities.sum(axis=1, keepdims=True)
        owned = densities * (masses / totals)
    likelihoods = count * (masses * (top + np.log(totals))).sum(axis=(1, 2))
    mixtures = np.stack([shares, means, np.sqrt(variances)], axis=1)[..., 0]
    return mixtures, likelihoods - components * np.log(count + 2)


def _spline(mixture: Floats, whole: Floats, wide_share: float) -> Spline:
    shares = np.r_[mixture[0] / mixture[0].sum() * (1 - wide_share), wide_share * _WIDE_SHARES]
    means = np.r_[mixture[1], np.full(len(_WIDE), whole[1, 0])][:, None]
    deviations = np.r_[mixture[2], whole[2, 0] * _WIDE][:, None]
    knots = np.unique(means + deviations * _KNOTS)
    standard = (knots - means) / deviations
    lower, upper = normal.tails(standard)
    scores = normal.quantile(shares @ lower, shares @ upper)
    return _without_ties(knots, scores, shares @ (np.exp((scores**2 - standard**2) / 2) / deviations))


def _without_ties(knots: Floats, scores: Floats, slopes: Floats) -> Spline:
    apart = np.r_[True, np.diff(np.maximum.accumulate(scores)) > 1e-9]
    return Spline(knots[apart], scores[None, apart], slopes[None, apart])
