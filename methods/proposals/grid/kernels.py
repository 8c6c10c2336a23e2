"""The loops that VEGAS runs for every point, and the same draw as code for a fused kernel."""

import numpy as np
from numpy.typing import NDArray

from integray.methods.kernels.writer import Scratch, Writer
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import inlined, kernel
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.point_sets.random import uniform, uniform_code

_BELOW_ONE = 1 - 2.0**-52
_FRACTION_BITS = 2**52 - 1
_ONE_BITS = 1023 << 52
_WHOLE_BITS = 1075 << 52  # of 2^52, whose fraction counts in ones
_word = np.uint64


@inlined
def _place(
    row: Floats,
    steps: NDArray[np.uint16],
    digits_left: Floats,
    parts: float,
    increments: int,
    key: np.uint64,
    counters: Ints,
) -> None:
    """Choose each point's increment on one axis and its place in that, and take the axis's digit off its cell."""
    reciprocal = 1 / parts
    stretch = increments / parts
    for i in range(row.size):
        higher = np.floor((digits_left[i] + 0.5) * reciprocal)
        position = min((digits_left[i] - higher * parts + uniform(key, counters[i])) * stretch, increments * _BELOW_ONE)
        step = np.floor(position)
        row[i] = position - step
        steps[i] = np.int32(step)
        digits_left[i] = higher
        counters[i] += 1


@kernel
def draw(table: Floats, divisions: Ints, cells: Floats, key: np.uint64, indices: Ints) -> tuple[Floats, Floats]:
    """Draw these points of a stream, each in its cell, through a grid's table. Return them and their log Jacobian."""
    dimension, increments, _ = table.shape
    points = np.empty((dimension, cells.size))
    steps = np.empty(cells.size, np.uint16)
    log_jacobian = np.zeros(cells.size)
    digits_left, counters = cells.copy(), indices * dimension
    for axis in range(dimension):
        row = points[axis]
        rows = table[axis].ravel()
        _place(row, steps, digits_left, float(divisions[axis]), increments, key, counters)
        for i in range(row.size):  # the look-ups, which do not vectorise, have a loop to themselves
            index = _word(steps[i]) * _word(3)
            row[i] = rows[index] + row[i] * rows[index + _word(1)]
            log_jacobian[i] += rows[index + _word(2)]
    return points, log_jacobian


@kernel
def accumulate(
    sums: Floats, divisions: Ints, cells: Floats, key: np.uint64, indices: Ints, squares: Floats, volumes: Floats
) -> None:
    """Add the points' squares and volumes to the sums of the increments that `draw` takes them through."""
    dimension, increments, _ = sums.shape
    places, steps = np.empty(cells.size), np.empty(cells.size, np.uint16)
    digits_left, counters = cells.copy(), indices * dimension
    for axis in range(dimension):
        rows = sums[axis]
        _place(places, steps, digits_left, float(divisions[axis]), increments, key, counters)
        for i in range(steps.size):
            step, square, volume = steps[i], squares[i], volumes[i]
            rows[step, 0] += square
            rows[step, 1] += volume


def draw_code(w: Writer, out: Scratch, table: str, dimension: int, increments: int) -> None:
    """Write `draw`, with the log Jacobian as a last entry.

    The widths are multiplied, which saves a look-up. Their powers of two are counted apart, so nothing underflows.
    """
    digits_left = w.variable(w.load_along("cells", 0))
    fraction, exponent = w.variable(1.0), w.variable(0.0)
    with w.loop(dimension) as axis:
        parts = w.load("divisions", axis)
        higher = w.call("floor", (digits_left[0] + 0.5) * (1 / parts))
        position = (digits_left[0] - higher * parts + uniform_code(w, axis, dimension)) * (float(increments) / parts)
        out[axis] = w.where(position < increments * _BELOW_ONE, position, increments * _BELOW_ONE)
        digits_left[0] = higher
    with w.loop(dimension) as axis:  # apart, so that the look-ups need not wait for the random numbers
        position = out[axis]
        step = w.call("floor", position)
        start, width = w.load_pair(table, w.whole(step * 3.0) + axis * (3 * increments))
        out[axis] = w.fma(position - step, width, start)
        bits = w.bits(fraction[0] * (width * float(increments)))
        fraction[0] = w.from_bits(bits & _FRACTION_BITS | _ONE_BITS)
        exponent[0] = exponent[0] + (w.from_bits(bits >> 52 | _WHOLE_BITS) - (2.0**52 + 1023))
    out[dimension] = w.fma(exponent[0], LOG_TWO, w.call("log", fraction[0]))
