"""The generator that a function's `rng` is: NumPy's, with the usual draws taken from coordinates of the point.

Each is a function of a standard normal, exponential or uniform number. Any other draw comes from a real stream.
"""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy  # it loads `stats` at first use
from scipy import special

Shape = tuple[int, ...]
_STANDARD = {"norm": "standard_normal", "expon": "standard_exponential", "uniform": "random"}


class Request(NamedTuple):
    """One draw that a function was seen to make."""

    family: str
    shape: Shape
    site: tuple[str, int, int]
    """Where in its code."""


class Draw(NamedTuple):
    """Where the numbers of a function's next draw lie."""

    family: str
    variable: str
    start: int
    size: int
    """For one point."""
    axis: int | None
    """That of the points, in the shape that it asks for."""


@dataclass(frozen=True)
class Randomness:
    variables: tuple[str, ...]
    """Those that the job has gained. The first also seeds the stream."""
    draws: tuple[Draw, ...] = ()
    counting: tuple[list[Request], np.random.Generator] | None = None
    """While the draws are being counted: where to note them, and their source, so that any use of the stream shows."""


class Generator(np.random.Generator):
    def __init__(self, stream: np.random.BitGenerator, randomness: Randomness, values: Mapping[str, Any]) -> None:
        super().__init__(stream)
        self._counting = randomness.counting
        self._draws = iter(randomness.draws)
        self._values = values

    def _standard(self, family: str, size: Any, *arguments: Any) -> Any:
        shape = np.broadcast_shapes(*map(_shape_of, arguments)) if size is None else np.broadcast_shapes(size)
        if self._counting:
            log, source = self._counting
            caller = sys._getframe(2)
            log.append(Request(family, shape, (caller.f_code.co_filename, caller.f_lineno, caller.f_lasti)))
            return getattr(source, _STANDARD[family])(shape)[()]
        draw = next(self._draws, None)
        if draw and draw.family == family:
            numbers = self._values[draw.variable][..., draw.start : draw.start + draw.size]
            if numbers.size == math.prod(shape) == draw.size:
                return numbers.reshape(shape)[()]
            if (
                draw.axis is not None
                and numbers.size == math.prod(shape)
                and shape[draw.axis :][:1] == numbers.shape[:1]
            ):
                others = shape[: draw.axis] + shape[draw.axis + 1 :]
                return np.moveaxis(numbers.reshape(-1, *others), 0, draw.axis)
        return getattr(super(), _STANDARD[family])(shape)[()]

    def random(self, size: Any = None, dtype: Any = None, out: Any = None) -> Any:
        return _into(out, self._standard("uniform", size, out))

    def standard_normal(self, size: Any = None, dtype: Any = None, out: Any = None) -> Any:
        return _into(out, self._standard("norm", size, out))

    def standard_exponential(self, size: Any = None, dtype: Any = None, method: Any = None, out: Any = None) -> Any:
        return _into(out, self._standard("expon", size, out))

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return _array(low) + (_array(high) - _array(low)) * self._standard("uniform", size, low, high)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return _array(loc) + _scale(scale) * self._standard("norm", size, loc, scale)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        return np.exp(_array(mean) + _scale(sigma) * self._standard("norm", size, mean, sigma))

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return _scale(scale) * self._standard("expon", size, scale)

    def weibull(self, a: Any, size: Any = None) -> Any:
        return self._standard("expon", size, a) ** (1 / _scale(a))

    def pareto(self, a: Any, size: Any = None) -> Any:
        return np.expm1(self._standard("expon", size, a) / _scale(a))

    def gumbel(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return _array(loc) - _scale(scale) * np.log(self._standard("expon", size, loc, scale))

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        scores = self._standard("norm", size, shape, scale)
        return _scale(scale) * _quantile(scores, special.gammaincinv, special.gammainccinv, _scale(shape))

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return _quantile(self._standard("norm", size, a, b), special.betaincinv, special.betainccinv, a, b)

    def standard_t(self, df: Any, size: Any = None) -> Any:
        scores = self._standard("norm", size, df)
        return -np.sign(scores) * special.stdtrit(df, special.ndtr(-abs(scores)))

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return _count(scipy.stats.poisson.ppf(_inside(self._standard("uniform", size, lam)), lam))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return _count(scipy.stats.binom.ppf(_inside(self._standard("uniform", size, n, p)), n, p))


def _shape_of(value: Any) -> Shape:
    return value.shape if hasattr(value, "shape") else np.shape(value)


def _array(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, Sequence) else value


def _scale(value: Any) -> Any:
    """Refuse a negative one, as NumPy does. A stand-in is not looked at."""
    value = _array(value)
    if isinstance(value, np.ndarray | float | int) and np.any(value < 0):
        raise ValueError("A scale or a shape of a draw is negative.")
    return value


def _into(out: Any, numbers: Any) -> Any:
    if out is None:
        return numbers
    out[...] = numbers
    return out


def _quantile(scores: Any, of_lower: Callable[..., Any], of_upper: Callable[..., Any], *shapes: Any) -> Any:
    tails = special.ndtr(-abs(scores))
    return np.where(scores < 0, of_lower(*shapes, tails), of_upper(*shapes, tails))[()]


def _inside(uniforms: Any) -> Any:
    return np.clip(uniforms, 1e-300, 1 - 2**-53)


def _count(values: Any) -> Any:
    if np.isnan(values).any():
        raise ValueError("An argument of a draw is out of its range.")
    return np.asarray(values).astype(np.int64)[()]
