"""A normal density that is held by the sparse Cholesky factor of its precision, and widened in a few directions."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints, highest
from integray.methods.numerics.jit import kernel

_DENSE_SHARE = 0.1
_MOST_WIDENED = 12
_WIDER = 1.3  # in variance


@dataclass(frozen=True)
class Factor:
    """The lower triangular L with L Lᵀ = P, in compressed rows, for the coordinates taken in some `order`."""

    order: Ints
    starts: Ints
    columns: Ints
    entries: Floats
    """A row's last is its diagonal."""

    @classmethod
    def of(cls, precision: sparse.csr_array, order: Ints) -> "Factor | None":
        """Return None unless the matrix is positive definite."""
        matrix = precision[order][:, order]
        try:
            if matrix.nnz > _DENSE_SHARE * len(order) ** 2:
                lower = sparse.csr_array(linalg.cholesky(matrix.toarray(), lower=True))
            else:
                found = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
                pivots = found.U.diagonal()
                if not (pivots > 0).all() or (found.perm_r != found.perm_c).any():
                    return None
                order = order[np.argsort(found.perm_c)]
                lower = sparse.csr_array(found.L @ sparse.diags_array(np.sqrt(pivots)))
        except (ValueError, RuntimeError):
            return None
        lower.sort_indices()
        return cls(order, lower.indptr.astype(np.int64), lower.indices.astype(np.int64), lower.data)

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.entries[self.starts[1:] - 1]).sum())

    def colour(self, scores: Floats) -> Floats:
        """Return L⁻ᵀ z, which has covariance P⁻¹ if z is white."""
        rows = np.array(scores, order="C")
        _solve_upper(self.starts, self.columns, self.entries, rows)
        return rows[np.argsort(self.order)]

    def pull(self, gradients: Floats) -> Floats:
        """Return L⁻¹ g: the gradient with respect to z."""
        rows = np.ascontiguousarray(gradients[self.order])
        _solve_lower(self.starts, self.columns, self.entries, rows)
        return rows

    def whiten(self, offsets: Floats) -> Floats:
        return sparse.csr_array((self.entries, self.columns, self.starts)).T @ offsets[self.order]


@kernel
def _solve_lower(starts: Ints, columns: Ints, entries: Floats, rows: Floats) -> None:
    for i in range(len(rows)):
        own = rows[i]
        for at in range(starts[i], starts[i + 1] - 1):
            other, entry = rows[columns[at]], entries[at]
            for k in range(own.size):
                own[k] -= entry * other[k]
        scale = 1 / entries[starts[i + 1] - 1]
        for k in range(own.size):
            own[k] *= scale


@kernel
def _solve_upper(starts: Ints, columns: Ints, entries: Floats, rows: Floats) -> None:
    for i in range(len(rows) - 1, -1, -1):
        own, scale = rows[i], 1 / entries[starts[i + 1] - 1]
        for k in range(own.size):
            own[k] *= scale
        for at in range(starts[i], starts[i + 1] - 1):
            other, entry = rows[columns[at]], entries[at]
            for k in range(own.size):
                other[k] -= entry * own[k]


@dataclass(frozen=True)
class Reference:
    """The point with white coordinates z is mean + L⁻ᵀ (z + U (S − 1) Uᵀ z)."""

    mean: Floats
    factor: Factor
    axes: Floats | None = None
    """U, whose columns are orthonormal."""
    stretches: Floats = field(default_factory=lambda: np.ones(0))
    """The diagonal of S."""

    @property
    def log_volume(self) -> float:
        return float(np.log(self.stretches).sum()) - self.factor.log_determinant

    def place(self, scores: Floats) -> Floats:
        return self.factor.colour(self._stretched(scores, self.stretches)) + self.mean[:, None]

    def pull(self, gradients: Floats) -> Floats:
        return self._stretched(self.factor.pull(gradients), self.stretches)

    def whiten(self, points: Floats) -> Floats:
        return self._stretched(self.factor.whiten(points - self.mean[:, None]), 1 / self.stretches)

    def log_density(self, points: Floats) -> Floats:
        return normal.log_density(self.whiten(points)) - self.log_volume

    def widened_to(self, draws: Floats) -> "Reference":
        """Give the coordinates that prove wider their measured spread, and the rest their distribution given those.

        Curvature overrates what is known of a scale, since it misses how the variables that it scales spread with it.
        """
        rows = self.factor.pull(np.eye(len(self.mean)))
        ratios = draws.var(axis=1) / np.einsum("ij,ij->j", rows, rows)
        chosen = highest(ratios, _MOST_WIDENED)
        if not (chosen := chosen[ratios[chosen] > _WIDER]).size:
            return self
        basis = np.linalg.qr(rows[:, chosen])[0]
        variances, turns = np.linalg.eigh(np.atleast_2d(np.cov(basis.T @ self.whiten(draws))))
        return replace(self, axes=basis @ turns, stretches=np.sqrt(np.maximum(variances, 1.0)))

    def _stretched(self, scores: Floats, factors: Floats) -> Floats:
        if self.axes is None:
            return scores
        return scores + (self.axes * (factors - 1)) @ (self.axes.T @ scores)
