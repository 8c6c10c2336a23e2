"""The inner loops of a mixture's density, which every sampled point pays for once for each component."""

import numpy as np

from integray.methods.numerics import elementary
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.jit import inlined, kernel

CHUNK = 256  # points whose intermediate values stay in the first-level cache


@kernel
def whitened_log_radii(whitener: Floats, mean: Floats, points: Floats, row: Floats, out: Floats) -> None:
    """Write log |whitener × (point − mean)|. Only the upper triangle of `whitener` is read.

    `row` has `CHUNK` zeros to work in, and `out` starts at zero.
    """
    dimension, count = points.shape
    for start in range(0, count, CHUNK):
        squares = out[start : start + CHUNK]
        for i in range(dimension):
            for j in range(i, dimension):
                factor = whitener[i, j]
                centre = mean[j]
                values = points[j, start : start + CHUNK]
                if factor:
                    for k in range(squares.size):
                        row[k] += factor * (values[k] - centre)
            for k in range(squares.size):
                squares[k] += row[k] * row[k]
                row[k] = 0.0
        for k in range(squares.size):
            squares[k] = elementary.log(min(squares[k] + 1e-300, 1e300)) / 2


@inlined
def _half_square(log_radius: float) -> float:
    return elementary.exp(min(max(2 * log_radius, -600.0), 600.0)) / 2


@kernel
def remapped_log_density(
    logs: Floats, inputs: Floats, slopes: Floats, dimension: int, offset: float, out: Floats
) -> None:
    """Write the log density of a normal whose log radius was moved from `inputs` to `logs`, with these slopes."""
    for i in range(out.size):
        out[i] = dimension * (inputs[i] - logs[i]) - _half_square(inputs[i]) - elementary.log(slopes[i]) - offset


@kernel
def stretched_log_density(
    logs: Floats, intercept: float, slope: float, dimension: int, offset: float, out: Floats
) -> None:
    """Write the log density of a normal whose log radius was moved by a straight line."""
    offset += np.log(slope)
    shrink = 1 / slope
    for i in range(out.size):
        before = (logs[i] - intercept) * shrink
        out[i] = dimension * (before - logs[i]) - _half_square(before) - offset


@kernel
def mix(table: Floats, shares: Floats, totals: Floats, out: Floats) -> None:
    """Write the mixture's log density, and turn the table of log densities into each part's density over it.

    `totals` has `CHUNK` numbers to work in.
    """
    for start in range(0, out.size, CHUNK):
        top = out[start : start + CHUNK]
        for k in range(top.size):
            top[k] = -1e300
            totals[k] = 0.0
        for part in range(len(table)):
            row = table[part, start : start + CHUNK]
            for k in range(top.size):
                top[k] = row[k] if row[k] > top[k] else top[k]
        for part in range(len(table)):
            row = table[part, start : start + CHUNK]
            share = shares[part]
            for k in range(top.size):
                row[k] = elementary.exp(max(row[k] - top[k], -200.0))  # the floor keeps clear of slow subnormals
                totals[k] += share * row[k]
        for k in range(top.size):
            top[k] += elementary.log(totals[k])
            totals[k] = 1 / totals[k]
        for part in range(len(table)):
            row = table[part, start : start + CHUNK]
            for k in range(top.size):
                row[k] *= totals[k]
