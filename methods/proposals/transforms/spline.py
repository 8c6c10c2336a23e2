"""Smooth increasing maps of the line, one a row: the rational quadratic splines of Gregory and Delbourgo (1982).

Their slopes are continuous, which is what lets quasi-random points converge fast through them,
and they invert in closed form. Beyond the end knots they are straight.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.methods.graph import Node
from integray.methods.graph.elementwise import maximum, minimum
from integray.methods.graph.reductions import reduce
from integray.methods.kernels.tables import Table
from integray.methods.numerics.arrays import Array, Floats
from integray.methods.numerics.jit import for_kernel, inlined, kernel

_CHUNK = 256
_ROWS_A_PRODUCT = 12  # one logarithm serves this many slopes without overflow


@dataclass(frozen=True)
class Spline:
    knots: Floats
    images: Floats
    """Where each row sends the knots, as (rows, knots)."""
    slopes: Floats

    @classmethod
    def through(cls, knots: Floats, images: Floats) -> "Spline":
        """Interpolate, taking each slope as the harmonic mean of the secants beside it."""
        least_rise = 1e-14 * np.maximum(abs(images[:, 1:]), 1e-3)
        rises = np.maximum(np.diff(images, axis=1), least_rise)
        images = np.concatenate([images[:, :1], images[:, :1] + np.cumsum(rises, axis=1)], axis=1)
        secants = np.diff(images, axis=1) / np.diff(knots)
        harmonic_means = 2 / (1 / secants[:, 1:] + 1 / secants[:, :-1])
        return cls(knots, images, np.concatenate([secants[:, :1], harmonic_means, secants[:, -1:]], axis=1))

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the images of the values, and the slopes there."""
        return self._run(values, backwards=False)

    def solved(self, images: Floats) -> tuple[Floats, Floats]:
        """Return the values that have these images, and the slopes there."""
        return self._run(images, backwards=True)

    def forward(self, values: Floats) -> tuple[Floats, Floats]:
        images, slopes = self.at(values)
        return images, _log_product(slopes)

    def inverse(self, images: Floats) -> tuple[Floats, Floats]:
        values, slopes = self.solved(images)
        return values, _log_product(slopes)

    def record(self, values: Node) -> tuple[Node, Node]:
        images, slopes = self.run_nodes(values, backwards=False)
        return images, reduce("sum", np.log(slopes))

    def run_nodes(self, given: Node, backwards: bool) -> tuple[Node, Node]:
        """Give `at` or `solved` as a graph, for a vector with an entry for each row."""
        tables = [Table(own) for own in np.broadcast_arrays(self.knots, self.images, self.slopes)]
        cells = given.graph.constant(np.arange(len(self.images)) * self.knots.size)
        span = self.knots.size - 1
        while span > 1:
            cells = cells + (span >> 1) * (tables[backwards].at(cells + (span >> 1)) <= given)
            span -= span >> 1
        ends = [table.at(cells + end) for table in tables for end in (0, 1)]
        low, high = ends[2:4] if backwards else ends[:2]
        return (_solved if backwards else _image)(given, minimum(maximum(given, low), high), *ends)

    def _run(self, given: Floats, backwards: bool) -> tuple[Floats, Floats]:
        knots, images, slopes, given = map(for_kernel, (self.knots, self.images, self.slopes, given))
        results = np.empty_like(given)
        rates = np.empty_like(given)
        _apply(knots, images, slopes, given, results, rates, backwards)
        return results, rates


def _log_product(slopes: Floats) -> Floats:
    total = np.zeros(slopes.shape[1])
    for row in range(0, len(slopes), _ROWS_A_PRODUCT):
        total += np.log(slopes[row : row + _ROWS_A_PRODUCT].prod(axis=0))
    return total


@kernel
def _find_cells(knots: Floats, values: Floats, is_even: bool, cells: Array) -> None:
    last = knots.size - 1
    if is_even:
        first = knots[0]
        density = last / (knots[last] - first)
        for i in range(values.size):
            position = (values[i] - first) * density
            cells[i] = np.int32(min(position, last - 0.5) if position > 0 else 0.0)
        return
    cells[:] = 0
    span = last
    while span > 1:  # all values bisect in step, so that their loads overlap
        half = np.uint32(span >> 1)
        for i in range(values.size):
            cells[i] += half * np.uint32(knots[cells[i] + half] <= values[i])
        span -= span >> 1


@inlined
def _slope(t: float, secant: float, left: float, right: float) -> tuple[float, float]:
    """Return the slope at a share t of a cell, and the reciprocal of the spline's denominator there."""
    inner = t * (1 - t)
    scale = 1 / (secant + (left + right - 2 * secant) * inner)
    return secant * scale * secant * scale * (right * t * t + 2 * secant * inner + left * (1 - t) * (1 - t)), scale


@inlined
def _image(x: Any, within: Any, x0: Any, x1: Any, y0: Any, y1: Any, left: Any, right: Any) -> tuple[Any, Any]:
    """Return the image and the slope, given a cell's ends and the nearest value `within` it."""
    per_width = 1 / (x1 - x0)
    rise = y1 - y0
    secant = rise * per_width
    t = (within - x0) * per_width
    local, scale = _slope(t, secant, left, right)
    climbed = rise * t * (secant * t + left * (1 - t)) * scale
    return y0 + climbed + (x - within) * local, local


@inlined
def _solved(y: Any, within: Any, x0: Any, x1: Any, y0: Any, y1: Any, left: Any, right: Any) -> tuple[Any, Any]:
    width = x1 - x0
    rise = y1 - y0
    secant = rise / width
    share = (within - y0) / rise
    b = left - share * (left + right - 2 * secant)
    t = 2 * secant * share / (b + np.sqrt(np.maximum(b * b + 4 * (secant - b) * secant * share, 0.0)))
    local = _slope(t, secant, left, right)[0]
    return x0 + t * width + (y - within) / local, local


@kernel
def _apply(
    knots: Floats, images: Floats, slopes: Floats, given: Floats, out: Floats, rate: Floats, backwards: bool
) -> None:
    """The look-ups have a loop of their own, which leaves the arithmetic free to be vectorised."""
    is_even = not backwards
    for k in range(1, knots.size - 1):
        is_even &= knots[k + 1] - knots[k] == knots[1] - knots[0]
    cells = np.empty(_CHUNK, np.uint32)
    ends = np.empty((6, _CHUNK))
    x0, x1, y0, y1, left, right = ends[0], ends[1], ends[2], ends[3], ends[4], ends[5]
    for row in range(len(given)):
        image = images[row]
        slope = slopes[row]
        for start in range(0, given.shape[1], _CHUNK):
            values = given[row, start : start + _CHUNK]
            results = out[row, start : start + _CHUNK]
            rates = rate[row, start : start + _CHUNK]
            _find_cells(image if backwards else knots, values, is_even, cells)
            for i in range(values.size):
                k = cells[i]
                above = k + np.uint32(1)
                x0[i], x1[i] = knots[k], knots[above]
                y0[i], y1[i] = image[k], image[above]
                left[i], right[i] = slope[k], slope[above]
            if backwards:
                for i in range(values.size):
                    within = min(max(values[i], y0[i]), y1[i])
                    results[i], rates[i] = _solved(values[i], within, x0[i], x1[i], y0[i], y1[i], left[i], right[i])
            else:
                for i in range(values.size):
                    within = min(max(values[i], x0[i]), x1[i])
                    results[i], rates[i] = _image(values[i], within, x0[i], x1[i], y0[i], y1[i], left[i], right[i])
