"""A channel for resonances on surfaces of any shape, by hierarchical sample warping (Clarberg et al. 2005).

With the other coordinates drawn, a grid over a few axes is laid across the surfaces. The resonances' arguments at its
nodes give each cell a rough mass, by which one is chosen. That cell is halved along each axis, and so on down to the
resonances' width. The density is the product of the chances on the way, so it is exact however rough the masses are,
and no root has to be found.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from integray.methods.graph.portable import unpacked
from integray.methods.kernels.cpu import Cpu
from integray.methods.kernels.device import Call, Kernel
from integray.methods.kernels.writer import NotCompilable
from integray.methods.numerics.arrays import Floats, Ints

FIRST_CELLS = {1: 32, 2: 8, 3: 4}
"""Along each axis of the first grid, by the number of axes."""
_POINTS_A_BLOCK = 512
_INSET = 1 / 64  # of a cell, from the cube's faces, where a variable may be infinite
_LEEWAY = 0.01  # of an argument's variance in a cell, for the curvature that its corners do not show
_WINGS = 0.5  # of a cell's mass is that of independent Cauchy tails
_EVEN_SHARE = 0.03
_BINS = 16
_DEFENSIVE_SHARE = 0.1
_BELOW_ONE = 1 - 2.0**-53


@dataclass(frozen=True)
class Zoom:
    arguments: bytes
    """The packed graph from a point of the cube to each resonance's argument over its width."""
    axes: Ints
    """One for each resonance."""
    halvings: int
    edges: Floats
    """For each coordinate, those of equally likely bins. On the `axes` they are not used."""

    @classmethod
    def unfitted(cls, arguments: bytes, axes: Ints, halvings: int, dimension: int) -> "Zoom":
        return cls(arguments, axes, halvings, np.tile(np.linspace(0, 1, _BINS + 1), (dimension, 1)))

    def draw(self, uniforms: Floats) -> Floats:
        points = uniforms.copy()
        for axis in self._free_axes:
            points[axis] = np.interp(uniforms[axis] * _BINS, np.arange(_BINS + 1), self.edges[axis])
        for block in _blocks(points):
            self._descend(block, draws=True)
        return points.clip(1 - _BELOW_ONE, _BELOW_ONE)

    def log_density(self, points: Floats) -> Floats:
        points = points.clip(0, _BELOW_ONE)
        logs = np.concatenate([np.empty(0), *(self._descend(block, draws=False) for block in _blocks(points))])
        for axis in self._free_axes:
            edges = self.edges[axis]
            logs -= np.log(_BINS * np.diff(edges))[np.searchsorted(edges, points[axis], "right") - 1]
        return logs

    def refitted(self, points: Floats, weights: Floats) -> "Zoom":
        """Fit the bins of the other coordinates to weighted points."""
        edges = []
        for row in points:
            order = np.argsort(row)
            shares = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
            mixed = (1 - _DEFENSIVE_SHARE) * shares + _DEFENSIVE_SHARE * row[order]
            edges.append(np.interp(np.linspace(0, 1, _BINS + 1), np.r_[0, mixed, 1], np.r_[0, row[order], 1]))
        return replace(self, edges=np.array(edges))

    @property
    def _free_axes(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.edges)), self.axes)

    def _descend(self, points: Floats, draws: bool) -> Floats:
        """Return the log density on the axes. If it `draws`, their uniforms are replaced by the coordinates drawn."""
        count, columns = len(self.axes), np.arange(points.shape[1])
        within = points[self.axes]
        corner, width, density = np.zeros_like(within), 1.0, np.ones(len(columns))
        for cells in [FIRST_CELLS[count]] + [2] * self.halvings:
            width /= cells
            chances = _chances(self._on_grid(points, corner, width, cells))
            for axis in range(count):
                of_slices = chances.reshape(cells, -1, len(columns)).sum(axis=1)
                of_slices /= of_slices.sum(axis=0)
                if draws:
                    starts = np.cumsum(of_slices, axis=0) - of_slices
                    chosen = (starts[1:] <= within[axis]).sum(axis=0)
                    within[axis] = (within[axis] - starts[chosen, columns]) / of_slices[chosen, columns]
                else:
                    chosen, within[axis] = np.divmod(within[axis] * cells, 1)
                    chosen = chosen.astype(np.int64)
                density *= cells * of_slices[chosen, columns]
                corner[axis] += width * chosen
                chances = np.moveaxis(chances[chosen, ..., columns], 0, -1)
        if draws:
            points[self.axes] = corner + width * within.clip(0, _BELOW_ONE)
        return np.log(density)

    def _on_grid(self, points: Floats, corner: Floats, width: float, cells: int) -> Floats:
        """Return the arguments at the nodes of each point's grid, as (arguments, nodes along each axis, points)."""
        nodes = np.indices((cells + 1,) * len(self.axes))
        grid = np.empty((len(points), nodes[0].size, points.shape[1]))
        grid[:] = points[:, None]
        places = corner[:, None] + width * nodes.reshape(len(nodes), -1, 1)
        grid[self.axes] = places.clip(_INSET * width, 1 - _INSET * width)
        return evaluator(self.arguments)(grid.reshape(len(points), -1)).reshape(*nodes.shape, -1)


@functools.lru_cache(16)
def evaluator(arguments: bytes) -> Callable[[Floats], Floats]:
    """Return the function that a packed graph of one input stands for."""
    formula = unpacked(arguments)
    ((name, node),) = formula.inputs.items()
    try:
        kernel = Kernel(formula.results, Cpu())
    except NotCompilable:
        return np.errstate(all="ignore")(lambda points: formula.rows({name: points}, points.shape[1]))
    return lambda points: kernel.run([Call(points.shape[1], {node: points})])


def _blocks(points: Floats) -> list[Floats]:
    return [points[:, start : start + _POINTS_A_BLOCK] for start in range(0, points.shape[1], _POINTS_A_BLOCK)]


@np.errstate(all="ignore")
def _chances(arguments: Floats) -> Floats:
    """Return each cell's chance: the density at 0 of its arguments, were they spread as its corners say."""
    count = len(arguments)
    means, slopes, twists = arguments, list[Floats](), list[Floats]()
    for axis in range(1, count + 1):
        twists = [*(_mean(own, axis) for own in twists), *(np.diff(own, axis=axis) for own in slopes)]
        slopes = [*(_mean(own, axis) for own in slopes), np.diff(means, axis=axis)]
        means = _mean(means, axis)
    covariance = {
        (i, j): sum(own[i] * own[j] for own in slopes) / 12
        for i, j in itertools.combinations_with_replacement(range(count), 2)
    }
    inverse_wings = 1.0
    for i in range(count):
        covariance[i, i] = 1 + (1 + _LEEWAY) * covariance[i, i] + sum(own[i] ** 2 for own in twists) / 12
        inverse_wings = inverse_wings * np.pi * (covariance[i, i] + means[i] ** 2) / np.sqrt(covariance[i, i])
    residuals, distance, determinant = list(means), 0.0, 1.0
    for i in range(count):  # Cholesky's elimination, on all the cells at once
        distance, determinant = distance + residuals[i] ** 2 / covariance[i, i], determinant * covariance[i, i]
        for j in range(i + 1, count):
            ratio = covariance[i, j] / covariance[i, i]
            residuals[j] = residuals[j] - ratio * residuals[i]
            for k in range(j, count):
                covariance[j, k] = covariance[j, k] - ratio * covariance[i, k]
    student = (1 + distance / 4) ** (-2 - count / 2) / np.sqrt((2 * np.pi) ** count * determinant)
    masses = np.fmax((1 - _WINGS) * student + _WINGS / inverse_wings, 1e-300)
    cells = tuple(range(count))
    return masses + _EVEN_SHARE * masses.mean(axis=cells)


def _mean(values: Floats, axis: int) -> Floats:
    """Return the mean of each pair of neighbours along an axis."""
    before = (slice(None),) * axis
    return (values[*before, :-1] + values[*before, 1:]) / 2
