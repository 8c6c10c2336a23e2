"""The variances of a tensor train, and its parts, by products from either end.

With Mᵢ the mean of Gᵢ, a part of axis i is a product through Gᵢ − Mᵢ: of the other means for the axis alone, and of
the other cores for all that it does.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.jit import for_kernel
from integray.methods.surrogates.anova import Anova
from integray.methods.surrogates.tensor_train import TensorTrain, times_core

_FAR = 7.0  # in normal scores


def _triangular_root(matrices: Floats) -> Floats:
    """Return the R for which RᵀR is the sum of each matrix's AᵀA."""
    return np.asarray(np.linalg.qr(matrices.reshape(-1, matrices.shape[-1]), mode="r"))


@dataclass(frozen=True)
class TrainAnova(Anova):
    """That of the train's first row."""

    train: TensorTrain

    @property
    def mean(self) -> float:
        return float(self._mean_starts[-1][0])

    @property
    def diagnostics(self) -> dict[str, int | list[int]]:
        return {"ranks": self.train.ranks}

    def variances(self) -> Floats:
        return self._spreads[0]

    @property
    def far_share(self) -> float:
        """The share of the variance that lies far out along some axis, where it does if it is infinite."""
        return self._spreads[1]

    def parts_at(self, uniforms: Floats) -> Floats:
        places = self._places(uniforms)
        starts, ends = self._starts(places), self._ends(places)
        centred = starts[-1][0] - self.mean
        alone, total = np.empty((2, *uniforms.shape))
        for axis, (core, mean) in enumerate(zip(self.train.cores, self._means, strict=True)):
            line = (self._mean_ends[axis + 1] @ core @ self._mean_starts[axis])[:, None, None]
            alone[axis] = self._times(axis, line, places[axis], ends[-1])[0] - self.mean
            total[axis] = starts[-1][0] - np.sum(starts[axis] * (mean @ ends[axis + 1]), axis=0)
        return np.vstack([centred, alone, total])

    def at_frozen(self, first: Floats, second: Floats) -> Floats:
        places, others = self._places(first), self._places(second)
        starts, ends = self._starts(places), self._ends(places)
        mixed = [
            np.sum(starts[axis] * self._times(axis, core, others[axis], ends[axis + 1]), axis=0)
            for axis, core in enumerate(self.train.cores)
        ]
        return np.vstack([starts[-1][0], self.train.at_coordinates(others)[0], *mixed]) - self.mean

    @functools.cached_property
    def _means(self) -> list[Floats]:
        pairs = zip(self.train.bases, self.train.cores, strict=True)
        return [np.tensordot(basis.integrals(), core, 1).T for basis, core in pairs]

    @functools.cached_property
    def _mean_starts(self) -> list[Floats]:
        return list(itertools.accumulate(self._means, np.matmul, initial=self.train.head[0]))

    @functools.cached_property
    def _mean_ends(self) -> list[Floats]:
        return list(itertools.accumulate(self._means[::-1], lambda end, mean: mean @ end, initial=np.ones(1)))[::-1]

    @functools.cached_property
    def _spreads(self) -> tuple[Floats, float]:
        """Second moments are carried as their triangular roots, so that a large mean costs few digits."""
        rules = [basis.quadrature() for basis in self.train.bases]
        cores = [self._matrices(axis, places) for axis, (places, _) in enumerate(rules)]
        roots = [np.sqrt(weights)[:, None, None] for _, weights in rules]
        starts, ends = [self.train.head[:1]], [np.ones((1, 1))]
        for core, root in zip(cores, roots, strict=True):
            starts.append(_triangular_root(starts[-1] @ core * root))
        for core, root in zip(cores[::-1], roots[::-1], strict=True):
            ends.insert(0, _triangular_root(ends[0] @ core.swapaxes(1, 2) * root))
        whole = far = 0.0
        alone, total = np.empty((2, len(cores)))
        for axis, (core, root, mean) in enumerate(zip(cores, roots, self._means, strict=True)):
            changes = (core - mean) * root
            # The variance is the sum of the parts in which each axis is the first to vary.
            leading = np.square(self._mean_starts[axis] @ changes @ ends[axis + 1].T).sum(axis=1)
            whole += leading.sum()
            alone[axis] = np.square(self._mean_starts[axis] @ changes @ self._mean_ends[axis + 1]).sum()
            by_place = np.square(starts[axis] @ changes @ ends[axis + 1].T).sum(axis=(1, 2))
            total[axis] = by_place.sum()
            far += by_place[abs(rules[axis][0]) > _FAR].sum()
        return np.r_[whole, alone, total], float(far / max(whole, 1e-300))

    def _places(self, uniforms: Floats) -> Floats:
        pairs = zip(self.train.bases, uniforms, strict=True)
        return np.array([normal.quantile(row) if basis.in_scores else row for basis, row in pairs])

    def _times(self, axis: int, core: Floats, places: Floats, vectors: Floats) -> Floats:
        return times_core(self.train.bases[axis], for_kernel(core), for_kernel(places), for_kernel(vectors))

    def _matrices(self, axis: int, places: Floats) -> Floats:
        """Return Gᵢ at these places, as (places, rank before, rank after)."""
        core = self.train.cores[axis]
        entries = self._times(axis, core.reshape(len(core), 1, -1), places, np.ones((1, len(places))))
        return entries.reshape(*core.shape[1:], -1).T

    def _starts(self, places: Floats) -> list[Floats]:
        """Return the product of the cores before each axis, and last of them all."""
        starts = [np.repeat(self.train.head[0][:, None], places.shape[1], axis=1)]
        for axis, core in enumerate(self.train.cores):
            starts.append(self._times(axis, core.swapaxes(1, 2), places[axis], starts[-1]))
        return starts

    def _ends(self, places: Floats) -> list[Floats]:
        """Return the product of the cores from each axis on, and last of none."""
        ends = [np.ones((1, places.shape[1]))]
        for axis in reversed(range(len(places))):
            ends.insert(0, self._times(axis, self.train.cores[axis], places[axis], ends[0]))
        return ends
