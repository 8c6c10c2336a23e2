"""A sparse triangular map from standard normal scores z to points x, which also carries gradients back.

    xᵢ = centreᵢ + Σⱼ slopeᵢⱼ (xⱼ − centreⱼ) + deviationᵢ (meanᵢ + scaleᵢ · shapeᵢ(zᵢ)),    j < i

The slopes and deviations are those of a normal fit. The mean and the log scale are sums of features of a few parents,
such as a latent variable's hyperparameters and its neighbour. The mean also holds powers of the scale, which is how a
hierarchical model shrinks an effect, centred or not. The shape is a spline whose slope is linear between its knots.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.proposals.gaussian import Gaussian, as_matrix
from integray.methods.proposals.transforms import flow_kernels
from integray.methods.proposals.transforms.flow_kernels import FEATURES, KNOTS, LANES, POWERS, TERMS_A_PARENT

NO_PARENT = -1
_MOST_PARENTS = 4
_UNLINKED = 1e-4  # a slope, in deviations
_WIDEST = 1.2  # in the log slope
_OUTWARDNESS = np.linspace(-1, 1, KNOTS) ** 2


class Pass(NamedTuple):
    """Points that have been through a flow, one a column. The scores are in the flow's order."""

    points: Floats
    scores: Floats
    log_jacobian: Floats
    partials: Floats

    @property
    def log_density(self) -> Floats:
        """The flow's own. It is −∞ where the map overflows."""
        logs = normal.log_density(self.scores) - self.log_jacobian
        return np.where(np.isnan(logs), -np.inf, logs)


@dataclass(frozen=True)
class Flow:
    order: Ints
    """The coordinate of a point that each row stands for."""
    centre: Floats
    starts: Ints
    columns: Ints
    slopes: Floats
    """These three hold the slopes in compressed rows."""
    deviations: Floats
    parents: Ints
    middles: Floats
    spreads: Floats
    """A parent is standardised by its middle and its spread, about the centre."""
    means: Floats
    log_scales: Floats
    log_slopes: Floats
    """Of each shape, at its knots."""

    @classmethod
    def of_normal(
        cls, order: Ints, mean: Floats, spreads: Floats, slopes: sparse.csr_array, deviations: Floats
    ) -> "Flow":
        """Return the normal's own map. A row that depends on few others has them all for parents, and the rest none."""
        size, counts = len(deviations), np.diff(slopes.indptr)
        slots = min(int(counts.max()), _MOST_PARENTS)
        parents = np.full((size, slots), NO_PARENT)
        for row in np.flatnonzero(counts <= slots):
            parents[row, : counts[row]] = slopes.indices[slopes.indptr[row] : slopes.indptr[row + 1]]
        return cls(
            order,
            mean[order],
            slopes.indptr.astype(np.int64),
            slopes.indices.astype(np.int64),
            slopes.data,
            deviations,
            parents,
            np.zeros(size),
            spreads[order],
            np.zeros((size, POWERS + TERMS_A_PARENT * slots + slots * (slots - 1) // 2)),
            np.zeros((size, 1 + FEATURES * slots)),
            np.zeros((size, KNOTS)),
        )

    @classmethod
    def of_gaussian(cls, gaussian: Gaussian, order: Ints | None = None) -> "Flow":
        """A row with too many links has the first for its parents.

        The order is the declared one if no row has. Otherwise the least certain coordinates come first, since a ridge
        is a curve in its longest direction.
        """
        root = as_matrix(gaussian.root)
        if order is None:
            order = np.arange(len(root))
            if np.count_nonzero(_regressions(root)[0], axis=1).max() > _MOST_PARENTS:
                order = linalg.qr(root.T, pivoting=True, mode="r")[1].astype(np.int64)
        slopes, deviations = _regressions(root[order])
        flow = cls.of_normal(order, gaussian.mean, gaussian.deviations, sparse.csr_array(slopes), deviations)
        for row in np.flatnonzero(np.count_nonzero(slopes, axis=1) > _MOST_PARENTS):
            flow.parents[row] = np.flatnonzero(slopes[row])[:_MOST_PARENTS]
        return flow

    @classmethod
    def standard(cls, size: int) -> "Flow":
        return cls.of_normal(
            np.arange(size), np.zeros(size), np.ones(size), sparse.csr_array((size, size)), np.ones(size)
        )

    @property
    def parent_rows(self) -> Ints:
        """The first row, and those on which others depend. Necks and ridges run along them."""
        return np.union1d(self.parents[self.parents != NO_PARENT], [0])

    def widened(self, strength: float) -> "Flow":
        """Return one with heavier tails, above all in the parents. The cost in variance does not grow with the rows."""
        rises = np.full(len(self.order), strength / len(self.order))
        rises[self.parent_rows] = strength / np.sqrt(len(self.parent_rows))
        return replace(self, log_slopes=self.log_slopes + np.outer(np.minimum(rises, _WIDEST), _OUTWARDNESS))

    def forward(self, scores: Floats) -> Pass:
        offsets, log_jacobian, partials = self._sweep(scores, is_inverse=False)
        points = np.empty_like(offsets)
        points[self.order] = offsets + self.centre[:, None]
        return Pass(points, scores, log_jacobian, partials)

    def inverse(self, points: Floats) -> Pass:
        scores, log_jacobian, partials = self._sweep(self.offsets(points), is_inverse=True)
        return Pass(points, scores, log_jacobian, partials)

    def log_density(self, points: Floats) -> Floats:
        return self.inverse(points).log_density

    def offsets(self, points: Floats) -> Floats:
        return points[self.order] - self.centre[:, None]

    def pull(self, passed: Pass, gradients: Floats) -> Floats:
        """Return the gradient by the scores of log p/q, given that of log p by the points. q is the flow's density."""
        blocks = _in_lanes(gradients[self.order])
        for partials, block in zip(passed.partials, blocks, strict=True):
            flow_kernels.pull_back(self._linear, self.parents, partials, block)
        return _joined(blocks, gradients.shape[1]) + passed.scores

    def leading(self, passed: Pass, count: int) -> tuple[Floats, Floats]:
        """Return minus the log density of the first rows alone, and its gradient by their scores."""
        scores, blocks = passed.scores[:count], np.zeros((len(passed.partials), count, LANES))
        for partials, block in zip(passed.partials, blocks, strict=True):
            flow_kernels.pull_back(self._linear, self.parents, partials, block)
        log_jacobian = np.log(_joined(passed.partials[:, :count, 0], scores.shape[1])).sum(axis=0)
        return log_jacobian - normal.log_density(scores), _joined(blocks, scores.shape[1]) + scores

    @property
    def _linear(self) -> tuple[Ints, Ints, Floats, Floats]:
        return self.starts, self.columns, self.slopes, self.deviations

    def _sweep(self, given: Floats, is_inverse: bool) -> tuple[Floats, Floats, Floats]:
        size, count = given.shape
        blocks = _in_lanes(given)
        found, log_jacobians = np.empty_like(blocks), np.empty((len(blocks), LANES))
        partials = np.empty((len(blocks), size, 2 + 2 * self.parents.shape[1], LANES))
        rates = np.zeros(size + 1)
        rates[self.parents] = 1 / self.spreads[self.parents]
        tables = (
            self._linear,
            (self.middles, rates),
            (self.parents, self.means, self.log_scales, np.exp(self.log_slopes)),
        )
        scratch = np.empty((size, flow_kernels.FEATURE_ROWS)), np.empty(flow_kernels.WORK_ROWS)
        sides = (found, blocks) if is_inverse else (blocks, found)
        for arrays in zip(*sides, log_jacobians, partials, strict=True):
            flow_kernels.sweep(*tables, is_inverse, *arrays, *scratch)
        return _joined(found, count), log_jacobians.ravel()[:count], partials


def _regressions(root: Floats) -> tuple[Floats, Floats]:
    """Return each coordinate's slopes on those before it, and its deviation given them."""
    lower = linalg.qr(root.T, mode="r")[0].T
    deviations = abs(lower.diagonal())
    slopes = np.tril(-linalg.solve_triangular(lower, np.eye(len(root)), lower=True) * lower.diagonal()[:, None], -1)
    return np.where(abs(slopes) * deviations / deviations[:, None] > _UNLINKED, slopes, 0.0), deviations


def _in_lanes(rows: Floats) -> Floats:
    if spare := -rows.shape[1] % LANES:
        rows = np.hstack([rows, np.zeros((len(rows), spare))])
    return np.array(rows.reshape(len(rows), -1, LANES).transpose(1, 0, 2), order="C")


def _joined(blocks: Floats, count: int) -> Floats:
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)[:, :count]
