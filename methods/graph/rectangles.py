"""Interval arithmetic for complex numbers, whose range is a rectangle: its lower ends are those of both parts."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from integray.methods.graph.program import Function
from integray.methods.numerics.arrays import Array, Floats

_HIGHEST_POWER = 16
Span = Floats
"""Lower and upper ends, on the first axis."""


class Rectangle(NamedTuple):
    real: Span
    imag: Span

    @classmethod
    def between(cls, low: Array, high: Array) -> "Rectangle":
        return cls(np.array([low.real, high.real]), np.array([low.imag, high.imag]))

    @property
    def corners(self) -> Array:
        corners = np.empty(np.broadcast_shapes(self.real.shape, self.imag.shape), complex)
        corners.real, corners.imag = map(_known, self)  # inf * 1j would be NaN
        return corners

    @property
    def size(self) -> Span:
        return np.hypot(*(np.array([np.maximum(own[0], -own[1]).clip(0), abs(own).max(axis=0)]) for own in self))


def complex_range(name: str, function: Function, *given: tuple[Array, Array]) -> Array:
    """Return the lower and upper ends of a step that takes complex numbers."""
    if name in ("add", "sum", "cumsum", "concatenate", "scatter", "real", "imag"):
        return np.array([function(*ends) for ends in zip(*given, strict=True)])
    rank = max(low.ndim for low, _ in given)
    rectangles = [Rectangle.between(*(end[(None,) * (rank - end.ndim)] for end in own)) for own in given]
    if name == "absolute":
        return _known(rectangles[0].size)
    if name == "whole_power" and 0 < abs(exponent := int(function.args[1][0])) <= _HIGHEST_POWER:  # type: ignore[attr-defined]
        power = functools.reduce(_product, rectangles * abs(exponent))
        return (power if exponent > 0 else _reciprocal(power)).corners
    if name == "prod" and rank == 2:
        return functools.reduce(_product, map(Rectangle, *(own.swapaxes(0, 1) for own in rectangles[0]))).corners
    if name in _RULES:
        return _RULES[name](*rectangles).corners
    like = function(*(low for low, _ in given))
    anything = np.multiply.outer([-np.inf, np.inf], np.ones(like.shape))
    return Rectangle(anything, anything).corners if np.iscomplexobj(like) else anything


def _known(span: Span) -> Span:
    return np.array([np.fmax(span[0], -np.inf), np.fmin(span[1], np.inf)])


def _times(a: Span, b: Span) -> Span:
    corners = np.nan_to_num(a[:, None] * b, posinf=np.inf, neginf=-np.inf)
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def _product(a: Rectangle, b: Rectangle) -> Rectangle:
    real = _times(a.real, b.real) - _times(a.imag, b.imag)[::-1]
    return _within(Rectangle(real, _times(a.real, b.imag) + _times(a.imag, b.real)), _times(a.size, b.size)[1])


def _reciprocal(z: Rectangle) -> Rectangle:
    sizes = 1 / z.size[::-1]
    return _within(Rectangle(_times(z.real, sizes**2), _times(-z.imag[::-1], sizes**2)), sizes[1])


def _exponential(z: Rectangle) -> Rectangle:
    middle, radius = z.imag.mean(axis=0), np.multiply.outer([-0.5, 0.5], z.imag[1] - z.imag[0])
    turns = (_known(wave(middle) + radius).clip(-1, 1) for wave in (np.cos, np.sin))
    return Rectangle(*(_times(np.exp(z.real), own) for own in turns))


def _within(z: Rectangle, size: Floats) -> Rectangle:
    return Rectangle(*(_known(own).clip(-size, size) for own in z))


_RULES: dict[str, Callable[..., Any]] = {
    "negative": lambda z: Rectangle(-z.real[::-1], -z.imag[::-1]),
    "conjugate": lambda z: Rectangle(z.real, -z.imag[::-1]),
    "subtract": lambda a, b: Rectangle(a.real - b.real[::-1], a.imag - b.imag[::-1]),
    "multiply": _product,
    "square": lambda z: _product(z, z),
    "divide": lambda a, b: _product(a, _reciprocal(b)),
    "exp": _exponential,
}
