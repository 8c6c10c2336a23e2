"""The sparse Cholesky factor of a normal density's precision."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import kernel

_DENSE_SHARE = 0.1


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

    def regressions(self) -> tuple[sparse.csr_array, Floats]:
        """Return each coordinate's slopes on those before it, and its deviation given them, in the reverse order."""
        lower = sparse.csr_array((self.entries, self.columns, self.starts))
        deviations = 1 / lower.diagonal()[::-1]
        backwards = np.arange(len(self.order))[::-1]
        slopes = sparse.csr_array(sparse.tril(sparse.csr_array(lower.T)[backwards][:, backwards], -1))
        return sparse.csr_array(sparse.diags_array(-deviations) @ slopes), deviations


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
