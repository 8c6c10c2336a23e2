"""Quicker forms of the steps that formulas spend most of their time in.

NumPy's `exp` is up to twenty times slower where it underflows, which is most of a peaked integrand's
domain, and its `sin` and `cos` use no vector instructions. These have no branches, and are good to two ulps.
"""

import math

import numpy as np

from integray.methods.numerics import elementary
from integray.methods.numerics.arrays import Array, Floats
from integray.methods.numerics.elementary import ROUNDER, four_terms
from integray.methods.numerics.jit import for_kernel, kernel

_FEWEST_POINTS = 64  # so constants, which are worked out while a job is checked, never wait for the compiler
HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
LARGEST_ANGLE = 1e6  # beyond it the multiples of those parts are no longer exact
SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1))
COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1))


@kernel
def _sine(x: Floats, quarter_turns: int, out: Floats) -> int:
    """Fill `out` with sin(x + quarter_turns·π/2), and return how many angles were too large for it."""
    too_large = 0
    for i in range(x.size):
        too_large += abs(x[i]) > LARGEST_ANGLE
        rounded = x[i] * (2 / math.pi) + ROUNDER
        k = rounded - ROUNDER
        quadrant = np.float64(rounded).view(np.int64) + quarter_turns
        r = ((x[i] - k * HALF_PI[0]) - k * HALF_PI[1]) - k * HALF_PI[2]
        t = r * r
        sine = r + r * t * four_terms(SIN, 4, t, four_terms(SIN, 0, t, 0.0))
        cosine = 1 + t * four_terms(COS, 4, t, four_terms(COS, 0, t, 0.0))
        value = cosine if quadrant & 1 else sine
        out[i] = -value if quadrant & 2 else value
    return too_large


@kernel
def _squared_distance(x: Floats, centre: Floats, out: Floats) -> None:
    out[:] = 0.0
    for row in range(len(x)):
        values = x[row]
        middle = centre[row]
        for i in range(out.size):
            out[i] += (values[i] - middle) * (values[i] - middle)


def _suits_kernel(x: Array) -> bool:
    return x.shape[-1] >= _FEWEST_POINTS and x.dtype == np.float64


def exp(x: Array) -> Array:
    if not _suits_kernel(x):
        return np.exp(x)
    return elementary.exp_of_array(x)


def _turned_sine(x: Array, quarter_turns: int, exact: np.ufunc) -> Array:
    if not _suits_kernel(x):
        return exact(x)
    out = np.empty(x.shape)
    if _sine(for_kernel(x).ravel(), quarter_turns, out.ravel()):
        exact(x, out=out, where=abs(x) > LARGEST_ANGLE)
    return out


def sin(x: Array) -> Array:
    return _turned_sine(x, 0, np.sin)


def cos(x: Array) -> Array:
    return _turned_sine(x, 1, np.cos)


def squared_distance(vector: Array, centre: Floats) -> Array:
    """Return sum((vector - centre)**2) in one pass, for a real vector and a constant centre."""
    if not _suits_kernel(vector):
        return np.square(vector - centre).sum(axis=0)
    out = np.empty(vector.shape[1])
    middle = np.empty(len(vector))
    middle[:] = centre.ravel()
    _squared_distance(for_kernel(vector), middle, out)
    return out
