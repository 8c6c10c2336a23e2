"""Normal scores inside linear bounds, drawn one coordinate after another.

In axes where bound k involves only y₁, ..., yₖ, it confines yₖ to an interval (aₖ, bₖ) once the earlier ones are drawn.
Drawing yₖ there from a normal with mean μₖ gives the weight

    w = Πₖ [Φ(bₖ − μₖ) − Φ(aₖ − μₖ)] exp(μₖ²/2 − μₖ yₖ),

which is smooth where the indicator jumps. The tightest bound goes first, and μ minimises the largest weight.

Sources: Genz (1992); Gibson, Glasbey and Elston (1994) for the order; Botev (2017) for the tilt.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from integray.methods.estimation.importance_weights import normalised
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import ScorePoints
from integray.methods.proposals.proposal import Drawn, Proposal

_DEPENDENT = 1e-9  # a unit normal with less than this outside the span of earlier ones lies in it
_NEWTON_STEPS = 60
_TILT_TOLERANCE = 1e-8
_EPSILON = 1e-16
_LEAST_SHARE = 0.02  # of the largest
_ROUNDING_A_STEP = 2e-15


@dataclass(frozen=True)
class Polytope:
    """The scores z = axes @ y with low < rows @ y < high. Each row's last entry that is not 0 is 1."""

    axes: Floats
    rows: Floats
    low: Floats
    high: Floats
    starts: Ints
    """The first of the rows that end at each coordinate, and last the number of rows."""
    tilt: Floats
    log_mass: float
    """Roughly: it is the largest weight."""

    @classmethod
    def of(cls, normals: Floats, offsets: Floats) -> "Polytope":
        """Describe the scores with normals @ z > offsets, where each normal has length 1."""
        basis, steps = _ordered_basis(*(slabs := _slabs(normals, offsets)))
        order = np.argsort(steps, kind="stable")
        rows = (slabs[0] @ basis)[order] * (np.arange(basis.shape[1]) <= steps[order, None])
        leading = rows[np.arange(len(rows)), steps[order]]
        low, high = np.sort(np.array(slabs[1:])[:, order] / leading, axis=0)
        rows /= leading[:, None]
        starts = np.searchsorted(steps[order], np.arange(basis.shape[1] + 1))
        tightest = [
            min(own, key=lambda row: -abs(leading[row])) for own in np.split(np.arange(len(rows)), starts[1:-1])
        ]
        tilt, log_mass = _minimax_tilt(rows[tightest], low[tightest], high[tightest])
        axes = np.hstack([basis, linalg.null_space(basis.T)])
        return cls(axes, rows, low, high, starts, tilt, log_mass)

    @property
    def rank(self) -> int:
        return len(self.tilt)

    @property
    def thinness(self) -> float:
        """The sum of the reciprocal widths between bounds, by which an error in their places is magnified."""
        widths = self.high - self.low
        return float(np.sum(1 / widths[widths > 0]))

    @property
    def sharpness(self) -> float:
        """How fast a bound can move with an earlier coordinate. Nearly parallel bounds make that a step."""
        return float(abs(self.rows).max())

    def draw(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Return scores, and the logarithms of their weights."""
        inputs = np.empty_like(uniforms)
        inputs[self.rank :] = normal.quantile(uniforms[self.rank :])
        log_weight = np.zeros(uniforms.shape[1])
        for step, tilt in enumerate(self.tilt):
            interval = normal.Interval.between(*self._interval(step, inputs))
            inputs[step] = tilt + interval.quantile(uniforms[step])
            log_weight += interval.log_mass + tilt * (tilt / 2 - inputs[step])
        return self.axes @ inputs, log_weight

    def log_density(self, scores: Floats) -> Floats:
        inputs = self.axes.T @ scores
        log_density = np.zeros(scores.shape[1])
        for step, tilt in enumerate(self.tilt):
            low, high = self._interval(step, inputs)
            is_inside = (low <= inputs[step] - tilt) & (inputs[step] - tilt <= high) & (low < high)
            log_weight = normal.Interval.between(low, high).log_mass + tilt * (tilt / 2 - inputs[step])
            log_density -= np.where(is_inside, log_weight, np.inf)
        return log_density

    def _interval(self, step: int, inputs: Floats) -> tuple[Floats, Floats]:
        """Return the bounds on one coordinate less its tilt, given the earlier ones."""
        own = slice(self.starts[step], self.starts[step + 1])
        shifts = self.rows[own, :step] @ inputs[:step] + self.tilt[step]
        return (self.low[own, None] - shifts).max(axis=0), (self.high[own, None] - shifts).min(axis=0)


@dataclass(frozen=True)
class Conditioned(Proposal):
    """Its parts are polytopes that do not overlap, and together hold all of the integrand's support."""

    parts: list[Polytope]
    bound_error: float
    """The relative error that the bounds' own rounding may cause."""
    is_flat: bool = False
    """Whether the integrand is constant inside, as an event is."""

    @classmethod
    def within(cls, normals: Floats, offsets: Floats, is_union: bool, offset_error: float) -> "Conditioned":
        """Cover the scores where all of normals @ z > offsets hold, or for a union, any of them."""
        if is_union:  # part k is where bound k is the first to hold
            order = np.argsort(offsets)
            signs = [np.append(-np.ones(k), 1) for k in range(len(order))]
            parts = [
                Polytope.of(own[:, None] * normals[order[: len(own)]], own * offsets[order[: len(own)]])
                for own in signs
            ]
        else:
            parts = [Polytope.of(normals, offsets)]
        steepness = max(abs(part.tilt).sum() + part.rank + np.sqrt(-2 * min(part.log_mass, 0)) for part in parts)
        thinness = max(part.thinness for part in parts)
        return cls(parts, (offset_error + _EPSILON * steepness) * steepness + (offset_error + 4 * _EPSILON) * thinness)

    def active_axes(self, dimension: int) -> int:
        if self.is_flat:  # the last coordinate has no later bound to move
            return max(1, *(part.rank - 1 for part in self.parts))
        return dimension

    @property
    def rounding(self) -> float:
        return self.bound_error + _ROUNDING_A_STEP * max(part.rank for part in self.parts)

    def wanted_shares(self) -> Floats:
        masses = normalised(np.array([part.log_mass for part in self.parts]))
        shares = np.maximum(masses, _LEAST_SHARE * masses.max())
        return shares / shares.sum()

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        pieces = np.split(uniforms, np.cumsum(counts)[:-1], axis=1)
        scores, log_weights = zip(*(part.draw(own) for part, own in zip(self.parts, pieces, strict=True)), strict=True)
        return Drawn(ScorePoints(np.hstack(scores)), np.concatenate(log_weights) - np.repeat(np.log(shares), counts))

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        return np.max([part.log_density(scores) for part in self.parts] + np.log(shares)[:, None], axis=0)


def _slabs(normals: Floats, offsets: Floats) -> tuple[Floats, Floats, Floats]:
    """Join parallel bounds. Return one normal for each direction, with its lower and its upper bound."""
    cosines = normals @ normals.T
    first = np.argmax(abs(cosines) > 1 - 4 * np.finfo(float).eps, axis=1)
    signs = np.sign(cosines[np.arange(len(first)), first])
    is_parallel = abs(normals - signs[:, None] * normals[first]).max(axis=1) < _DEPENDENT
    first = np.where(is_parallel, first, np.arange(len(first)))
    is_opposite = is_parallel & (signs < 0)
    kept, slab = np.unique(first, return_inverse=True)
    low = np.full(len(kept), -np.inf)
    high = np.full(len(kept), np.inf)
    np.maximum.at(low, slab[~is_opposite], offsets[~is_opposite])
    np.minimum.at(high, slab[is_opposite], -offsets[is_opposite])
    return normals[kept], low, np.maximum(high, low)


def _ordered_basis(normals: Floats, low: Floats, high: Floats) -> tuple[Floats, Ints]:
    """Orthonormalise the normals, taking next the bound that is least likely to hold at the mean of those before.

    Return the basis as columns, and the last of them that each bound involves.
    """
    rest = normals.copy()
    shifts = np.zeros(len(rest))
    steps = np.full(len(rest), -1)
    basis = np.empty((rest.shape[1], 0))
    while (open_ := np.flatnonzero(steps < 0)).size:
        lengths = np.linalg.norm(rest[open_], axis=1)
        log_masses, means, _ = _truncated(*((bound[open_] - shifts[open_]) / lengths for bound in (low, high)))
        chosen = log_masses.argmin()
        direction = rest[open_[chosen]] - basis @ (basis.T @ rest[open_[chosen]])
        direction /= np.linalg.norm(direction)
        along = rest @ direction
        shifts += along * means[chosen]
        rest -= np.outer(along, direction)
        steps[open_[np.linalg.norm(rest[open_], axis=1) < _DEPENDENT]] = basis.shape[1]
        basis = np.column_stack([basis, direction])
    return basis, steps


@np.errstate(all="ignore")
def _truncated(low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log mass, the mean and the variance of a standard normal between these bounds, however far out."""
    signs = np.where(low + high > 0, -1.0, 1.0)
    low, high = np.sort([signs * low, signs * high], axis=0).clip(-1e6, 1e6)
    log_mass = special.log_ndtr(high) + np.log(-np.expm1(special.log_ndtr(low) - special.log_ndtr(high)))
    at_low, at_high = (np.exp(-end * end / 2 - normal.LOG_ROOT_TWO_PI - log_mass) for end in (low, high))
    mean = np.where(high - low > 1e-6, at_low - at_high, (low + high) / 2)
    variance = np.where(high - low > 1e-3, 1 + low * at_low - high * at_high - mean**2, 0.0)
    return log_mass, signs * mean, variance.clip(1e-12, 1)


def _minimax_tilt(rows: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """Return the tilt at the saddle point of the log weight, and that weight. Any tilt gives the right answer.

    With p the means of the tilted draws about their tilts, the saddle has μ = (L − I)ᵀ p, and p solves
    p = mean(low − s, high − s) with s = (L Lᵀ − I) p.
    """
    identity = np.eye(len(rows))
    coupling = rows @ rows.T - identity

    def gap(means: Floats) -> tuple[Floats, Floats, Floats]:
        log_masses, found, variances = _truncated(low - coupling @ means, high - coupling @ means)
        return means - found, variances, log_masses

    means = np.zeros(len(rows))
    residual, variances, log_masses = gap(means)
    for _ in range(_NEWTON_STEPS):
        if np.linalg.norm(residual) < _TILT_TOLERANCE:
            break
        step = np.linalg.solve(identity + (1 - variances)[:, None] * coupling, residual)
        tries = (means - step / 2**halvings for halvings in range(20))
        better = next((each for each in tries if np.linalg.norm(gap(each)[0]) < np.linalg.norm(residual)), None)
        if better is None:
            break
        means = better
        residual, variances, log_masses = gap(means)
    tilt = (rows - identity).T @ means
    return tilt, float(max(log_masses.sum() - tilt @ (tilt / 2 + means), -1e6))
