"""The mean Hessian over some points, from a few gradients at each (Curtis, Powell and Reid 1974).

Coordinates that share no row of the Hessian can be moved at once. A hierarchical model has a few full rows, for its
hyperparameters, and little else. So a thousand coordinates take four or five gradients.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.problem import Problem
from integray.methods.search.hamiltonian.density import slopes_at
from integray.methods.search.hamiltonian.factor import Factor

_BEARABLE_FILL = 1.5
_MOST_HUBS = 12
_SHORT = 4
_PROBE = 0.05
_ROUNDING = 1e-11
_STEP = 0.25  # in conditional deviations, so that a kink shows too


@dataclass(frozen=True)
class Pattern:
    """Entry (rows[k], columns[k]) of the Hessian is read from the gradient's change when that column's group moves."""

    rows: Ints
    columns: Ints
    groups: Ints
    order: Ints
    """One in which the Cholesky factor stays sparse. Hyperparameters come last, so that the rest are given them."""
    hubs: int
    """How many coordinates are taken for hyperparameters: those of the short variables, and at least one."""

    @classmethod
    def at(cls, problem: Problem, point: Floats) -> "Pattern":
        dimension = len(point)
        gradients = slopes_at(problem, point[:, None] + _PROBE * np.eye(dimension, dimension + 1)).gradients
        moves = abs(gradients[:, :-1] - gradients[:, -1:]) > _ROUNDING * (1 + abs(gradients[:, -1:]))
        moves = moves | moves.T | np.eye(dimension, dtype=bool)
        widths = np.concatenate([np.full(own.width, own.width) for own in problem.domain.variables.values()])
        is_hub = (widths <= _SHORT) & (np.argsort(np.argsort(widths, kind="stable")) < _MOST_HUBS)
        is_full = is_hub | (moves.sum(axis=1) > 2 * np.sqrt(dimension))
        rest = np.flatnonzero(~is_full)
        links = sparse.csr_array(moves[np.ix_(rest, rest)].astype(float))
        clashes = (links @ links).toarray() > 0
        groups = np.full(dimension, -1)
        for place, coordinate in enumerate(rest):
            groups[coordinate] = np.isin(np.arange(place + 1), groups[rest[clashes[place]]]).argmin()
        groups[is_full] = groups.max() + 1 + np.arange(is_full.sum())
        full = np.flatnonzero(is_full)[np.argsort(widths[is_full], kind="stable")]
        rows, columns = np.nonzero(moves & (is_full | ~is_full[:, None]))
        return cls(rows, columns, groups, np.r_[rest[_sparse_order(links)], full[::-1]], max(int(is_hub.sum()), 1))

    @property
    def gradients(self) -> int:
        """Those that one point takes."""
        return int(self.groups.max()) + 2

    def measure(self, problem: Problem, points: Floats, deviations: Floats) -> Floats:
        """Return the entries of minus the mean Hessian. `deviations` are each coordinate's, given the others."""
        steps = _STEP * deviations
        moves = steps[:, None] * (self.groups[:, None] == np.arange(self.gradients))
        found = slopes_at(problem, (points[:, :, None] + moves[:, None]).reshape(len(points), -1))
        gradients = found.gradients.reshape(len(points), -1, self.gradients)
        usable = gradients[:, np.isfinite(found.logs.reshape(-1, self.gradients)).all(axis=1)]
        falls = (usable[..., -1:] - usable).sum(axis=1) / max(usable.shape[1], 1)
        return falls[self.rows, self.groups[self.columns]] / steps[self.columns]

    def matrix(self, entries: Floats) -> sparse.csr_array:
        """Return the symmetric matrix. An entry that was measured from both sides is their mean."""
        size = len(self.groups)
        sums, counts = (
            sparse.csr_array((own, (self.rows, self.columns)), (size, size)) for own in (entries, np.ones(len(entries)))
        )
        return sparse.csr_array((sums + sums.T).multiply((counts + counts.T).power(-1)))


def _sparse_order(links: sparse.csr_array) -> Ints:
    """Prefer the reverse of the declared order, in which a model gives each variable after those that it depends on."""
    declared = np.arange(links.shape[0])[::-1]
    if not declared.size:
        return declared
    dominant = sparse.csr_array(links + len(declared) * sparse.eye_array(len(declared)))
    banded = reverse_cuthill_mckee(links, symmetric_mode=True).astype(np.int64)
    first, second = (Factor.of(dominant, order) for order in (declared, banded))
    assert first and second
    return declared if len(first.entries) <= _BEARABLE_FILL * len(second.entries) else banded
