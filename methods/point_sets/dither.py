"""Bending each balanced set by a few of its cells, so that a step shows in the scatter of the sets.

A set has one point in each cell of an axis, so a step across that axis errs by the toss of one coin. Unbent, it is the
same coin in every set, and often so uneven that all of them agree and give an error bar of nearly 0. Each set and axis
therefore goes through its own map u + u(1 − u)(a + b(1 − 2u)), and each point is weighted by the map's slope.

The mean is divided by that of the weights, so that a constant stays exact. That leaves a bias of the order of the
squared error of the weights' mean, which is far below the noise.
"""

import numpy as np

from integray.methods.estimation.tallies import GroupSums
from integray.methods.graph import Node, Op
from integray.methods.graph.layout import concatenate, select
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import kernel
from integray.methods.numerics.scaled import Values

_CELLS = 16  # a and b reach this many cells, so a step in the middle moves by up to a quarter as many
_STRONGEST = 0.25  # over the root of the dimension, it keeps the product of the slopes near 1


def dither(uniforms: Floats, seed: int, stretches: Ints, cells: Ints | int) -> Floats:
    """Bend the points of these stretches in place, and return their weights. A set has `cells` along each axis."""
    sets, first, stop = stretches.T
    return bend(uniforms, bends_of(len(uniforms), seed, cells, sets), stop - first)


def bends_of(dimension: int, seed: int, cells: Ints | int, sets: Ints) -> Floats:
    """Return a and b for each of these sets and each axis."""
    stream = np.random.Generator(np.random.PCG64(seed).advance(2 * dimension * int(sets.min())))
    bends = stream.uniform(-1, 1, (np.ptp(sets) + 1, dimension, 2))[sets - sets.min()]
    return bends * np.reshape(np.minimum(_CELLS / cells, _STRONGEST / np.sqrt(dimension)), (-1, 1, 1))


def bend(uniforms: Floats, bends: Floats, lengths: Ints) -> Floats:
    """Bend runs of points in place, along as many leading axes as there are bends for. Return their weights."""
    slopes = np.ones(uniforms.shape[1])
    _bend(uniforms, bends, np.cumsum(np.append(0, lengths)), slopes)
    return slopes


_BEND = Op.generator("bend", lambda w, axis, which: w.load("bends", axis * 2 + which))


def bent_nodes(uniforms: Node, axes: int) -> tuple[Node, Node]:
    """Give `bend` as a graph, which reads one set's argument `bends`."""
    a, b = (uniforms.graph.record(_BEND, (), (axes,), attributes=(which,)) for which in (0, 1))
    leading = select(uniforms, range(axes))
    arch = leading * (1 - leading)
    tilt = 1 - 2 * leading
    bent = leading + arch * (a + b * tilt)
    if axes < uniforms.size:
        bent = concatenate([bent, select(uniforms, range(axes, uniforms.size))])
    return bent, reduce("prod", 1 + a * tilt + b * (1 - 6 * arch))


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
    for axis in range(bends.shape[1]):
        for run in range(len(bends)):
            row = uniforms[axis, ends[run] : ends[run + 1]]
            weights = slopes[ends[run] : ends[run + 1]]
            a, b = bends[run, axis, 0], bends[run, axis, 1]
            for i in range(row.size):
                arch = row[i] * (1 - row[i])
                tilt = 1 - 2 * row[i]
                row[i] += arch * (a + b * tilt)
                weights[i] *= 1 + a * tilt + b * (1 - 6 * arch)
