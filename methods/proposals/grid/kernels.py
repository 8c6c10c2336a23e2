"""The loops that VEGAS runs for every point."""

import numpy as np
from numpy.typing import NDArray

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import inlined, kernel

Increments = NDArray[np.uint16]
_word = np.uint64
_ONE_BITS = np.float64(1).view(np.uint64)


@inlined
def _uniform(key: np.uint64, counter: int) -> float:
    """SplitMix64 (Steele, Lea and Flood 2014). Each number depends only on its counter, so the loop vectorises."""
    x = key + _word(counter) * _word(0x9E3779B97F4A7C15)
    x = (x ^ (x >> _word(30))) * _word(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _word(27))) * _word(0x94D049BB133111EB)
    # Vector units cannot convert 64-bit integers, so the bits become the fraction of a number from 1 to 2.
    from_one = _word((x ^ (x >> _word(31))) >> _word(12) | _ONE_BITS).view(np.float64)
    return from_one - (1 - 2.0**-53)


@kernel
def repeat(values: Floats, counts: Ints) -> Floats:
    """Do as `numpy.repeat` does, without its call of `memcpy` for each entry."""
    out = np.empty(counts.sum())
    end = 0
    for i in range(values.size):
        out[end : end + counts[i]] = values[i]
        end += counts[i]
    return out


@kernel
def draw(table: Floats, divisions: Ints, cells: Floats, key: np.uint64) -> tuple[Floats, Increments, Floats]:
    """Draw a point in each of `cells` through a grid's table. Return its coordinates, increments and log Jacobian."""
    dimension, increments, _ = table.shape
    count = cells.size
    points = np.empty((dimension, count))
    visited = np.empty((dimension, count), np.uint16)
    log_jacobian = np.zeros(count)
    digits_left = cells.copy()
    for axis in range(dimension):
        row = points[axis]
        steps = visited[axis]
        rows = table[axis].ravel()
        parts = float(divisions[axis])
        reciprocal = 1 / parts
        stretch = increments / parts
        end = increments * (1 - 2.0**-52)
        for i in range(count):
            higher = np.floor((digits_left[i] + 0.5) * reciprocal)
            position = min((digits_left[i] - higher * parts + _uniform(key, axis * count + i)) * stretch, end)
            step = np.floor(position)
            row[i] = position - step
            steps[i] = np.int32(step)
            digits_left[i] = higher
        for i in range(count):  # the look-ups, which do not vectorise, have a loop to themselves
            index = _word(steps[i]) * _word(3)
            row[i] = rows[index] + row[i] * rows[index + _word(1)]
            log_jacobian[i] += rows[index + _word(2)]
    return points, visited, log_jacobian


@kernel
def accumulate(sums: Floats, visited: Increments, values: Floats, volumes: Floats, scale: float, stride: int) -> None:
    """Add to each increment's sum of volume × (Jacobian × f)², and to its volume. `values` include the volumes."""
    volumes = volumes[::stride].copy()
    squares = (values[::stride] * scale) ** 2 / volumes
    for axis in range(visited.shape[0]):
        rows = sums[axis]
        steps = visited[axis]
        for i in range(squares.size):
            step = steps[np.uint32(i * stride)]
            square = squares[i]
            volume = volumes[i]
            rows[step, 0] += square
            rows[step, 1] += volume
