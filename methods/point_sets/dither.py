"""Bending each balanced set by a few of its cells, so that a step shows in the scatter of the sets.

A set has one point in each cell of an axis, so a step across that axis errs by the toss of one coin. Unbent, it is the
same coin in every set, and often so uneven that all of them agree and give an error bar of nearly 0. Each set and axis
therefore goes through its own map u + u(1 − u)(a + b(1 − 2u)), and each point is weighted by the map's slope.

The mean is divided by that of the weights, so that a constant stays exact. That leaves a bias of the order of the
squared error of the weights' mean, which is far below the noise.
"""

import numpy as np

from integray.methods.estimation.tallies import GroupSums
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import kernel
from integray.methods.numerics.scaled import Values

_CELLS = 16  # a and b reach this many cells, so a step in the middle moves by up to a quarter as many
_STRONGEST = 0.25  # over the root of the dimension, it keeps the product of the slopes near 1


def dither(uniforms: Floats, seed: int, stretches: Ints, cells: Ints | int) -> Floats:
    """Bend the points of these stretches in place, and return their weights. A set has `cells` along each axis."""
    sets, first, stop = stretches.T
    dimension = len(uniforms)
    stream = np.random.Generator(np.random.PCG64(seed).advance(2 * dimension * int(sets.min())))
    bends = stream.uniform(-1, 1, (np.ptp(sets) + 1, dimension, 2))[sets - sets.min()]
    bends *= np.reshape(np.minimum(_CELLS / cells, _STRONGEST / np.sqrt(dimension)), (-1, 1, 1))
    slopes = np.ones(uniforms.shape[1])
    _bend(uniforms, bends, np.cumsum(np.append(0, stop - first)), slopes)
    return slopes


def with_weights(sums: GroupSums, slopes: Floats, group_of_run: Ints, run_lengths: Ints) -> GroupSums:
    """Return the sums with a last row, of weight − 1."""
    excess = GroupSums.of(Values(slopes[None] - 1, np.zeros(1)), sums.sums.shape[1], group_of_run, run_lengths)
    return GroupSums(np.vstack([sums.sums, excess.sums]), np.append(sums.exponent, 0.0))


def normalised(sums: GroupSums, points: int) -> GroupSums:
    """Undo `with_weights` over all the points: the mean becomes Σwf/Σw, and the scatter is the delta method's."""
    weighted, excess = sums.sums[:-1], sums.sums[-1]
    means = weighted.sum(axis=1) / (points + excess.sum())
    return GroupSums(weighted - np.outer(means, excess), sums.exponent[:-1])


@kernel
def _bend(uniforms: Floats, bends: Floats, ends: Ints, slopes: Floats) -> None:
    for axis in range(len(uniforms)):
        for run in range(len(bends)):
            row = uniforms[axis, ends[run] : ends[run + 1]]
            weights = slopes[ends[run] : ends[run + 1]]
            a, b = bends[run, axis, 0], bends[run, axis, 1]
            for i in range(row.size):
                arch = row[i] * (1 - row[i])
                tilt = 1 - 2 * row[i]
                row[i] += arch * (a + b * tilt)
                weights[i] *= 1 + a * tilt + b * (1 - 6 * arch)
