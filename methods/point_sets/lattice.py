"""A randomly shifted rank-1 lattice, with a change of variables that makes the integrand periodic.

Folded by the baker's (tent) map, its error on smooth integrands falls nearly as 1/n², against 1/n^1.5 for Sobol' points
(Hickernell 2002). Korobov's map of order r has a slope ∝ (t(1 − t))^r, which gives about 1/n^(r + 1) and tames singular
faces. But those slopes multiply into a weight, whose variance grows quickly with the dimension (Laurie 1996).
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from integray.methods.graph import Graph, Node, Op
from integray.methods.graph.elementwise import minimum, where
from integray.methods.graph.points import PointNodes
from integray.methods.graph.reductions import reduce
from integray.methods.kernels.writer import Index, Value, Writer
from integray.methods.numerics.arrays import Array, Floats, Ints
from integray.methods.numerics.jit import kernel
from integray.methods.numerics.points import UniformPoints
from integray.methods.point_sets.random import fraction_code

# Printed by benchmarks/build_lattice.py. It serves every power of two up to LARGEST_SET.
GENERATOR = np.array([
    1, 3749737, 2503961, 2151069, 2767165, 2899253, 3134373, 1903729, 652001, 2665069, 2973157, 3748177, 1975945,
    3531073, 3691381, 1360553, 2938329, 1891573, 2801977, 846805, 3015801, 1083525, 1316685, 752509, 4132037, 1728277,
    747917, 2113349, 2630637, 3994589, 2825465, 3095981,
], np.uint64)  # fmt: skip
# A vector for each size from 2^6, built for interactions of every order. Korobov's weight has them all.
OF_EACH_SIZE = np.array([
    [1, 37, 49, 5, 25, 5], [1, 81, 109, 125, 37, 1], [1, 157, 229, 245, 253, 205], [1, 149, 113, 305, 293, 77],
    [1, 749, 857, 953, 553, 881], [1, 857, 269, 497, 185, 165], [1, 1557, 1741, 3065, 3733, 1705],
    [1, 3457, 7633, 1925, 7029, 5125], [1, 6229, 13693, 7737, 717, 3893], [1, 20225, 3409, 18401, 8213, 14877],
    [1, 46073, 57257, 50905, 10281, 41997], [1, 92673, 13781, 28857, 68793, 49829],
    [1, 165737, 210493, 28129, 83257, 150201], [1, 154805, 242105, 171449, 500201, 51345],
    [1, 661301, 314993, 50301, 874553, 354905], [1, 768165, 1854485, 625721, 980561, 1102709],
    [1, 2599645, 634973, 1438457, 2417817, 604537],
], np.uint64)  # fmt: skip
_SMALLEST_LEVEL = 6
LARGEST_SET = 2**22
_LEAST_TAIL = 1e-100


@kernel
def _fill(steps: Array, shifts: Array, ends: Ints, folds: bool, points: Floats) -> None:
    """Fractions of a turn are 64-bit integers, which wrap round by themselves."""
    for axis in range(len(points)):
        for run in range(len(ends) - 1):
            row = points[axis, ends[run] : ends[run + 1]]
            step = steps[run, axis]
            shift = shifts[run, axis]
            if folds:
                for i in range(row.size):
                    row[i] = abs(np.int64(shift + np.uint64(i) * step) >> 10 | 1) * 2.0**-53
            else:
                for i in range(row.size):
                    row[i] = (np.int64((shift + np.uint64(i) * step) >> np.uint64(11)) | 1) * 2.0**-53


def _shifted_code(w: Writer, axis: Index) -> Value:
    return fraction_code(w, w.point * w.load("steps", axis, "int") + w.load("shifts", axis, "int"))


_SHIFTED = Op.generator("lattice", _shifted_code)


def _turns(generators: Array, seed: int, stretches: Ints, set_sizes: Ints) -> tuple[Array, Array]:
    """Return each stretch's steps, and its first point."""
    sets, first, _ = stretches.T
    spacing = np.uint64(2**63) // set_sizes.astype(np.uint64) * np.uint64(2)
    steps = spacing[:, None] * generators
    shifts = np.random.SFC64(seed).random_raw((int(sets.max()) + 1, steps.shape[1]))[sets]
    return steps, shifts + first.astype(np.uint64)[:, None] * steps


def _korobov(near: Any, order: int) -> tuple[Any, Any]:
    """Return the map and its slope at a distance from the nearer end, for an array or a node.

    The map is a beta distribution function, and so a binomial tail: a sum of positive terms, sharp near 0.
    """
    far = 1 - near
    odds = near / far
    tail = odds + (2 * order + 1)
    for count in range(2 * order - 1, order, -1):
        tail *= odds
        tail += math.comb(2 * order + 1, count)
    products = near * far
    slopes = near * far
    for _ in range(order - 1):
        slopes *= products
    tail *= near
    tail *= slopes
    slopes *= (order + 1) * math.comb(2 * order + 1, order)
    return tail, slopes


@dataclass(frozen=True)
class LatticePoints:
    """The size of each set must be a power of two."""

    korobov_order: int = 0
    """With 0 the points are folded. Otherwise they are only shifted, and their user must apply `periodised`."""
    korobov_axes: int | None = None
    """How many leading axes the map applies to, if the others do not matter."""

    name = "lattice"
    most_dimensions = len(GENERATOR)
    largest_size = LARGEST_SET

    def uniforms(self, dimension: int, seed: int, stretches: Ints, set_sizes: Ints) -> Floats:
        ends = np.cumsum(np.append(0, stretches[:, 2] - stretches[:, 1]))
        points = np.empty((dimension, ends[-1]))
        turns = _turns(self._generators(set_sizes)[:, :dimension], seed, stretches, set_sizes)
        _fill(*turns, ends, not self.korobov_order, points)
        return points

    def record(self, graph: Graph, dimension: int, set_size: int) -> Node:
        shifted = graph.record(_SHIFTED, (), (dimension,))
        return shifted if self.korobov_order else 2 * minimum(shifted, 1 - shifted)

    def arguments(self, dimension: int, seed: int, stretches: Ints, set_size: int) -> list[dict[str, Array]]:
        sizes = np.full(len(stretches), set_size)
        turns = _turns(self._generators(sizes)[:, :dimension], seed, stretches, sizes)
        return [{"steps": steps, "shifts": shifts} for steps, shifts in zip(*turns, strict=True)]

    def most_in_line(self, axes: Ints, size: int) -> int:
        """Return how many points of a set share one line parallel to a diagonal of two of these axes."""
        pairs = itertools.combinations(self._generators(np.array([size]))[0, axes].tolist(), 2)
        return max((math.gcd(first - second, size) for first, second in pairs), default=1)

    def periodised(self, uniforms: Floats) -> tuple[UniformPoints, Floats]:
        """Return the images under Korobov's map, and its log Jacobian."""
        lower = uniforms.copy()
        upper = 1 - uniforms
        mapped = slice(self.korobov_axes)
        tail, slopes = _korobov(np.minimum(lower[mapped], upper[mapped]), self.korobov_order)
        is_low = uniforms[mapped] < 0.5
        lower[mapped] = np.where(is_low, tail, 1 - tail)
        upper[mapped] = np.where(is_low, 1 - tail, tail)
        with np.errstate(divide="ignore"):
            return UniformPoints(lower, upper), np.log(slopes.prod(axis=0))

    def log_density(self, scores: Floats) -> Floats:
        """Return the logarithm of the images' density on the cube, at these normal scores."""
        shape = self.korobov_order + 1
        near = special.betaincinv(shape, shape, special.ndtr(-abs(scores[: self.korobov_axes])).clip(_LEAST_TAIL))
        return -np.log(_korobov(near, self.korobov_order)[1]).sum(axis=0)

    def periodised_nodes(self, uniforms: Node) -> tuple[PointNodes, Node]:
        tail, slopes = _korobov(minimum(uniforms, 1 - uniforms), self.korobov_order)
        lower, upper = where(uniforms < 0.5, tail, 1 - tail), where(uniforms < 0.5, 1 - tail, tail)
        if self.korobov_axes is not None:
            is_mapped = np.arange(uniforms.size) < self.korobov_axes
            lower, upper = where(is_mapped, lower, uniforms), where(is_mapped, upper, 1 - uniforms)
            slopes = where(is_mapped, slopes, 1)
        return PointNodes.of_tails(lower, upper), np.log(reduce("prod", slopes))

    def _generators(self, set_sizes: Ints) -> Array:
        """Return each set's generating vector."""
        generators = np.tile(GENERATOR, (len(set_sizes), 1))
        if self.korobov_order:
            levels = np.log2(set_sizes).astype(int).clip(_SMALLEST_LEVEL)
            generators[:, : OF_EACH_SIZE.shape[1]] = OF_EACH_SIZE[levels - _SMALLEST_LEVEL]
        return generators
