"""The commonest functions for CPU kernels, as polynomials without branches, so that all lanes work at once.

The elementary ones are good to a few ulps. They reduce their arguments as Cody and Waite (1980) do.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from integray.methods.graph import kernels
from integray.methods.kernels.writer import Value
from integray.methods.numerics import elementary, normal
from integray.methods.numerics.elementary import ROUNDER

_SMALLEST_NORMAL = float(np.finfo(float).tiny)
_NEWTON_STEPS = 4
_TAN_EIGHTH = math.tan(math.pi / 8)
# (arctan t − t)/t³ in powers of t², economised by Chebyshev's polynomials.
_ARCTAN_SERIES = Polynomial([(-1) ** (k + 1) / (2 * k + 3) for k in range(24)])
_ARCTAN = (
    _ARCTAN_SERIES.convert([0, _TAN_EIGHTH**2], Chebyshev).truncate(11).convert(kind=Polynomial).coef[::-1].tolist()
)


def _polynomial(w: Any, coefficients: Sequence[float], t: Value) -> Value:
    """The highest power comes first. The even and the odd powers are summed apart, so neither waits for the other."""
    square = t * t
    even, odd = (_horner(w, part[::-1], square) for part in (coefficients[::-1][::2], coefficients[::-1][1::2]))
    return w.fma(odd, t, even)


def _horner(w: Any, coefficients: Sequence[float], t: Value) -> Value:
    total = w.value(coefficients[0])
    for coefficient in coefficients[1:]:
        total = w.fma(total, t, coefficient)
    return total


def _at_most(w: Any, x: Value, limit: float) -> Value:
    """A NaN stays."""
    return w.where(x > limit, limit, x)


def _at_least(w: Any, x: Value, limit: float) -> Value:
    return w.where(x < limit, limit, x)


def _power_of_two(w: Any, rounded: Value) -> Value:
    """Return 2^k, given k + ROUNDER."""
    return w.from_bits((w.bits(rounded) + 1023) << 52)


def _reduced(w: Any, x: Value) -> tuple[Value, Value]:
    """Return k + ROUNDER and exp(r) − 1, where x = k log 2 + r."""
    rounded = w.fma(x, 1 / math.log(2), ROUNDER)
    k = rounded - ROUNDER
    r = w.fma(k, -elementary.LOG_TWO[1], w.fma(k, -elementary.LOG_TWO[0], x))
    return rounded, w.fma(r * r, _polynomial(w, elementary.EXP, r), r)


def _exp(w: Any, x: Value) -> Value:
    vanishes = x < -746  # arithmetic that underflows is slow, so it is not done
    rounded, excess = _reduced(w, w.where(vanishes, 0.0, _at_most(w, x, 710.0)))
    half = w.fma(rounded - ROUNDER, 0.5, ROUNDER)  # two factors reach the subnormal numbers, and infinity
    value = (1 + excess) * _power_of_two(w, half) * _power_of_two(w, rounded - (half - ROUNDER))
    return w.where(vanishes, 0.0, value)


def _moderate_exp(w: Any, x: Value) -> Value:
    """Return exp(x) for x within ±708, where one power of two will do."""
    rounded, excess = _reduced(w, x)
    scale = _power_of_two(w, rounded)
    return w.fma(scale, excess, scale)


def _expm1(w: Any, x: Value) -> Value:
    w.doubt(x > 709)
    rounded, excess = _reduced(w, _at_least(w, x, -50.0))
    scale = _power_of_two(w, rounded)
    return w.fma(scale, excess, scale - 1)


def _log_beside_one(w: Any, f: Value) -> Value:
    """Return log(1 + f) for 1 + f within a factor √2 of 1."""
    s = f / (2 + f)
    square = s * s
    return w.fma(s, w.fma(square, _polynomial(w, elementary.ATANH[2:], square), -f), f)


def _log_parts(w: Any, x: Value) -> tuple[Value, Value]:
    """Return k and log m, where a positive normal number x is 2^k m."""
    bits = w.bits(x)
    biased = (bits + ((1023 << 52) - elementary.ROOT_HALF_BITS)) >> 52
    mantissa = w.from_bits(bits - ((biased - 1023) << 52))
    return w.from_bits(biased | 0x433 << 52) - (2.0**52 + 1023), _log_beside_one(w, mantissa - 1)


def _log_of_normal(w: Any, x: Value) -> Value:
    k, rest = _log_parts(w, x)
    return w.fma(k, math.log(2), rest)


def _log(w: Any, x: Value) -> Value:
    is_tiny = x < _SMALLEST_NORMAL
    k, rest = _log_parts(w, w.where(is_tiny, x * 2.0**54, x))
    value = w.fma(w.where(is_tiny, k - 54, k), math.log(2), rest)
    return w.where(x > 0, w.where(x < np.inf, value, x), w.where(w.equal(x, 0.0), -np.inf, np.nan))


def _log1p(w: Any, x: Value) -> Value:
    total = 1 + x
    lost = (x - (total - 1)) / total
    return _log(w, total) + w.where(w.is_nan(lost), 0.0, lost)


def _logaddexp(w: Any, a: Value, b: Value) -> Value:
    gap = w.where(w.equal(a, b), 0.0, -abs(a - b))  # two equal infinities have no difference
    is_far = gap < -708
    w.doubt(is_far & (gap > -746) & (abs(w.where(a > b, a, b)) < 1e-290))
    ratio = w.where(is_far, 0.0, _moderate_exp(w, _at_least(w, gap, -708.0)))
    is_large = ratio > math.sqrt(2) - 1
    rest = _log_beside_one(w, w.where(is_large, w.fma(ratio, 0.5, -0.5), ratio))
    return w.where(a > b, a, b) + (rest + w.where(is_large, math.log(2), 0.0))


def _fractional_power(w: Any, x: Value, exponent: Value) -> Value:
    """The exponent times the large part of log x is kept exactly, so the error does not grow with x."""
    w.doubt(~((abs(x) < 1e308) & (abs(exponent) < 1e15)) | ((x > 0) & (x < _SMALLEST_NORMAL)))
    k, rest = _log_parts(w, x)
    high = w.from_bits(w.bits(exponent) & -(2**12))
    twos = w.call("rint", high * k)
    small = w.fma(w.fma(exponent - high, k, high * k - twos), math.log(2), exponent * rest)
    w.doubt((x > 0) & ((abs(twos) > 950) | (abs(small) > 24)))
    value = _moderate_exp(w, small) * _power_of_two(w, twos + ROUNDER)
    return w.where(x > 0, value, w.where(w.equal(x, 0.0), w.where(exponent > 0, 0.0, np.inf), np.nan))


def _power(w: Any, x: Value, exponent: Value) -> Value:
    size = w.where(w.equal(exponent, 0.0), 1.0, _fractional_power(w, abs(x), exponent))
    is_even = w.equal(w.call("rint", 0.5 * exponent), 0.5 * exponent)
    if_whole = w.where(is_even, size, w.call("copysign", size, x))
    return w.where(w.equal(w.call("rint", exponent), exponent), if_whole, w.where(x < 0, np.nan, size))


def _sine_and_cosine(w: Any, x: Value) -> tuple[Value, Value, Value]:
    """Return those of the remainder of x by π/2, and the number of quarter turns in the last bits of an integer."""
    w.doubt(abs(x) > kernels.LARGEST_ANGLE)
    rounded = w.fma(x, 2 / math.pi, ROUNDER)
    k, r = rounded - ROUNDER, x
    for part in kernels.HALF_PI:
        r = w.fma(k, -part, r)
    t = r * r
    return w.fma(r * t, _horner(w, kernels.SIN, t), r), w.fma(t, _horner(w, kernels.COS, t), 1.0), w.bits(rounded)


def _is_odd(w: Any, number: Value) -> Value:
    return w.from_bits((number & 1) << 62) > 0


def _turned_sine(w: Any, x: Value, quarter_turns: int) -> Value:
    sine, cosine, turns = _sine_and_cosine(w, x)
    turns = turns + quarter_turns
    return w.from_bits(w.bits(w.where(_is_odd(w, turns), cosine, sine)) ^ ((turns & 2) << 62))


def _tan(w: Any, x: Value) -> Value:
    sine, cosine, turns = _sine_and_cosine(w, x)
    is_odd = _is_odd(w, turns)
    return w.where(is_odd, -cosine, sine) / w.where(is_odd, sine, cosine)


def _arctan(w: Any, x: Value) -> Value:
    """Turn the angle by a multiple of π/4, so that at most π/8 is left for the series."""
    size = abs(x)
    is_steep, is_flat = size > 1 / _TAN_EIGHTH, size < _TAN_EIGHTH
    above = w.where(is_flat, size, w.where(is_steep, -1.0, size - 1))
    t = above / w.where(is_flat, 1.0, w.where(is_steep, size, size + 1))
    rest = w.fma(t * t * t, _polynomial(w, _ARCTAN, t * t), t)
    return w.call("copysign", rest + w.where(is_flat, 0.0, w.where(is_steep, math.pi / 2, math.pi / 4)), x)


def _sinh(w: Any, x: Value) -> Value:
    excess = _expm1(w, abs(x))
    return w.call("copysign", 0.5 * (excess + excess / (excess + 1)), x)


def _cosh(w: Any, x: Value) -> Value:
    w.doubt((abs(x) > 709) & (abs(x) < 711))
    growth = _exp(w, abs(x))
    return 0.5 * (growth + 1 / growth)


def _tanh(w: Any, x: Value) -> Value:
    excess = _expm1(w, _at_most(w, 2 * abs(x), 80.0))
    return w.call("copysign", excess / (excess + 2), x)


def _scaled_tail(w: Any, size: Value) -> Value:
    """Return Φ(−size) exp(size²/2)."""
    reciprocal = 1 / (size + normal.KNEE)
    return _polynomial(w, normal.TAIL.tolist(), (size - normal.KNEE) * reciprocal) * reciprocal


def _normal_tail(w: Any, z: Value) -> Value:
    size = _at_most(w, abs(z), normal.FARTHEST_SCORE)
    tail = _moderate_exp(w, -0.5 * size * size) * _scaled_tail(w, size)
    return w.where(z < 0, tail, 1 - tail)


def _normal_score(w: Any, lower: Value, upper: Value) -> Value:
    """The far tails, which the polynomial does not cover, are solved for by Newton's method."""
    t = w.fma(_log_of_normal(w, 4 * lower * upper), -2 / normal.CENTRAL, -1.0)
    score = w.variable(_polynomial(w, normal.QUANTILE.tolist(), t) * (lower - upper))
    is_far = ~(abs(lower - upper) < 2 * normal.CENTRAL_OFFSET)
    with w.rarely(is_far):
        log_tail = _log_of_normal(w, _at_least(w, w.where(lower < upper, lower, upper), normal.SMALLEST_TAIL))
        size = w.variable(w.call("sqrt", -2 * log_tail))
        with w.loop(_NEWTON_STEPS):
            scaled = _scaled_tail(w, size[0])
            excess = _log_of_normal(w, scaled) - w.fma(0.5 * size[0], size[0], log_tail)
            size[0] = w.fma(excess * math.sqrt(2 * math.pi), scaled, size[0])
        score[0] = w.where(is_far, w.call("copysign", size[0], lower - upper) + 0 * lower, score[0])
    return score[0]


LIBRARY: dict[str, Callable[..., Value]] = {
    "exp": _exp,
    "expm1": _expm1,
    "log": _log,
    "log1p": _log1p,
    "logaddexp": _logaddexp,
    "fractional_power": _fractional_power,
    "pow": _power,
    "sin": lambda w, x: _turned_sine(w, x, 0),
    "cos": lambda w, x: _turned_sine(w, x, 1),
    "tan": _tan,
    "atan": _arctan,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "normal_tail": _normal_tail,
    "normal_score": _normal_score,
}
