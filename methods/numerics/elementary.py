"""log and exp for use inside kernels, where a call to the C library would keep a loop from being vectorised."""

import math

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.jit import for_kernel, inlined, kernel

ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, which then sits in the last bits
LOG_TWO = (0.6931471803691238, 1.9082149292705877e-10)  # in parts whose whole multiples are exact
ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
ATANH = tuple(2 / k for k in range(25, 2, -2))
EXP = tuple(1 / math.factorial(k) for k in range(13, 1, -1))


@inlined
def four_terms(c: tuple[float, ...], k: int, t: float, head: float) -> float:
    """Take four more steps of Horner's rule."""
    return (((head * t + c[k]) * t + c[k + 1]) * t + c[k + 2]) * t + c[k + 3]


@inlined
def _twelve_terms(c: tuple[float, ...], t: float) -> float:
    """Sum a polynomial by Estrin's scheme, whose three parts do not wait for each other."""
    square = t * t
    high = (c[0] * t + c[1]) * square + (c[2] * t + c[3])
    middle = (c[4] * t + c[5]) * square + (c[6] * t + c[7])
    low = (c[8] * t + c[9]) * square + (c[10] * t + c[11])
    fourth = square * square
    return (high * fourth + middle) * fourth + low


@inlined
def _power_of_two(k: float) -> np.float64:
    return np.int64((np.float64(k + ROUNDER).view(np.int64) + 1023) << 52).view(np.float64)


@inlined
def log(x: float) -> float:
    """Return the logarithm of a positive normal number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    return np.int32(exponent) * math.log(2) + s * (2 + s * s * _twelve_terms(ATANH, s * s))


@inlined
def _reduced(x: float) -> tuple[float, float]:
    """Return the whole number k and the small remainder r for which x = k log 2 + r."""
    k = (x * (1 / math.log(2)) + ROUNDER) - ROUNDER
    return k, (x - k * LOG_TWO[0]) - k * LOG_TWO[1]


@inlined
def _exp_of_remainder(r: float) -> float:
    return 1 + (r + r * r * _twelve_terms(EXP, r))


@inlined
def decay(x: float) -> float:
    """Return exp(−x) for x ≥ 0, levelling off at e^−700. With no extremes to serve, it is quicker than `exp`."""
    k, r = _reduced(-min(x, 700.0))
    return _exp_of_remainder(r) * _power_of_two(k)


@inlined
def exp(x: float) -> float:
    vanishes = x < -746
    y = 0.0 if vanishes else 710.0 if x > 710 else x
    k, r = _reduced(y)
    half = (k * 0.5 + ROUNDER) - ROUNDER  # two factors reach the subnormal numbers, and infinity
    value = _exp_of_remainder(r) * _power_of_two(half) * _power_of_two(k - half)
    return 0.0 if vanishes else value


@kernel
def _exp(x: Floats, top: float, scale: float, out: Floats) -> None:
    for i in range(x.size):
        out[i] = exp(x[i] - top) * scale


def exp_of_array(x: Floats, top: float = 0.0, scale: float = 1.0) -> Floats:
    """Return exp(x − top) × scale, several times as fast as NumPy does without AVX-512."""
    out = np.empty(x.shape)
    _exp(for_kernel(x).ravel(), top, scale, out.ravel())
    return out
