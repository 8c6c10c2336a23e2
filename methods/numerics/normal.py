"""The normal distribution function and its inverse, several times faster than SciPy's on blocks.

SciPy's branch on every number. These are polynomials without branches, fitted to SciPy's
own values, so that the compiler can use vector instructions. They are good to about 1e-14.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from integray.methods.numerics import elementary
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import for_kernel, inlined, kernel

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
FARTHEST_SCORE = 37.0  # beyond it a tail probability is no longer a normal double
SMALLEST_TAIL = 1e-300
CENTRAL = 7.0  # the quantile's polynomial covers -log(4u(1 - u)) up to here: all but 0.05% of points
CENTRAL_OFFSET = float(np.sqrt(-np.expm1(-CENTRAL))) / 2
_CHUNK = 256
KNEE = 5.0
_FITTED_POINTS = 256


def _horner_coefficients(function: Any, degree: int) -> Floats:
    """Fit at many more points than terms, so that the rounding of the function's own values averages out."""
    places = chebyshev.chebpts1(_FITTED_POINTS)
    return chebyshev.cheb2poly(chebyshev.chebfit(places, function(places), degree))[::-1].astype(float)


def _quantile_over_offset(t: Floats) -> Floats:
    depth = (t + 1) * CENTRAL / 2
    offset = np.sqrt(-np.expm1(-depth))
    near_centre = np.sqrt(2) * special.erfinv(offset)
    in_tail = -special.ndtri(np.exp(-depth) / (2 + 2 * offset))
    return np.where(offset < 0.5, near_centre, in_tail) / offset


def _scaled_tail(t: Floats) -> Floats:
    z = KNEE * (1 + t) / (1 - t)
    return special.erfcx(z / np.sqrt(2)) * (z + KNEE) / 2


QUANTILE = _horner_coefficients(_quantile_over_offset, 23)
TAIL = _horner_coefficients(_scaled_tail, 23)
TAIL[-1] += KNEE / 2 - math.fsum(TAIL * (-1.0) ** np.arange(23, -1, -1))  # so that the two halves meet at 0


@inlined
def _six_terms(c: Floats, k: int, t: float) -> float:
    return ((((c[k] * t + c[k + 1]) * t + c[k + 2]) * t + c[k + 3]) * t + c[k + 4]) * t + c[k + 5]


@inlined
def _polynomial(c: Floats, t: float) -> float:
    """Evaluate a polynomial of degree 23 without a loop, which would keep the caller's from being vectorised."""
    cube = t * t * t
    step = cube * cube
    upper_half = _six_terms(c, 0, t) * step + _six_terms(c, 6, t)
    return (upper_half * step + _six_terms(c, 12, t)) * step + _six_terms(c, 18, t)


@kernel
def _quantile(lower: Floats, scores: Floats, far: Ints) -> int:
    """Fill `scores`, list in `far` the entries that the polynomial does not cover, and return their number."""
    count = 0
    for start in range(0, lower.size, _CHUNK):
        given = lower[start : start + _CHUNK]
        out = scores[start : start + _CHUNK]
        uncovered = 0
        for i in range(given.size):
            t = elementary.log(max(4 * given[i] * (1 - given[i]), 1e-4)) * (-2 / CENTRAL) - 1
            out[i] = _polynomial(QUANTILE, t) * (2 * given[i] - 1)
            uncovered += not abs(given[i] - 0.5) < CENTRAL_OFFSET
        if not uncovered:
            continue
        for i in range(given.size):
            if not abs(given[i] - 0.5) < CENTRAL_OFFSET:
                far[count] = start + i
                count += 1
    return count


@kernel
def _tails(z: Floats, lower: Floats, upper: Floats) -> None:
    for i in range(z.size):
        size = min(abs(z[i]), FARTHEST_SCORE)
        negative = z[i] < 0
        reciprocal = 1 / (size + KNEE)
        tail = elementary.exp(-0.5 * size * size) * _polynomial(TAIL, (size - KNEE) * reciprocal) * reciprocal
        lower[i] = tail if negative else 1 - tail
        upper[i] = 1 - tail if negative else tail


def quantile(lower: Floats, upper: Floats | None = None) -> Floats:
    """Return the normal scores of probabilities. Giving their complements, `upper`, keeps the upper tail sharp."""
    lower = for_kernel(lower)
    scores = np.empty(lower.shape)
    far = np.empty(lower.size, np.int64)
    far = far[: _quantile(lower.reshape(-1), scores.reshape(-1), far)]
    if far.size:
        below = lower.take(far)
        above = 1 - below if upper is None else upper.take(far)
        scores.put(far, np.copysign(special.ndtri(np.maximum(np.minimum(below, above), SMALLEST_TAIL)), below - above))
    return scores


def tails(scores: Floats) -> tuple[Floats, Floats]:
    """Return Φ(z) and 1 − Φ(z), each with full relative precision."""
    scores = for_kernel(scores)
    lower = np.empty(scores.shape)
    upper = np.empty(scores.shape)
    _tails(scores.reshape(-1), lower.reshape(-1), upper.reshape(-1))
    return lower, upper


class Interval(NamedTuple):
    """The standard normal between two bounds, known by its masses so that far tails stay sharp."""

    below: Floats
    mass: Floats
    above: Floats

    @classmethod
    def between(cls, low: Floats, high: Floats) -> "Interval":
        below, above_low = tails(low)
        below_high, above = tails(high)
        return cls(below, np.maximum(np.where(low > 0, above_low - above, below_high - below), 0), above)

    @property
    def log_mass(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.mass)

    def quantile(self, shares: Floats | float) -> Floats:
        return quantile(self.below + shares * self.mass, self.above + (1 - shares) * self.mass)


def log_density(scores: Floats) -> Floats:
    """Return the log density of the standard normal in as many dimensions as `scores` has rows."""
    return -0.5 * np.einsum("in,in->n", scores, scores) - len(scores) * LOG_ROOT_TWO_PI
