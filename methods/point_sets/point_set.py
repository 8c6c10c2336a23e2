"""What every family of randomised point sets can do."""

from typing import Protocol, cast

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import UniformPoints


class PointSet(Protocol):
    """Independent randomisations of a set of points, in each of which every point is uniform on the unit cube.

    Any stretch of any of them can be made by itself, so that workers can share a stage in any way.
    A point set is a frozen dataclass, since it is part of a method's state.
    """

    @property
    def name(self) -> str: ...

    @property
    def most_dimensions(self) -> int: ...

    @property
    def largest_size(self) -> int: ...

    def uniforms(self, dimension: int, seed: int, stretches: Ints, set_sizes: Ints) -> Floats:
        """Return the points of these stretches, end to end, as (dimension, n).

        Each row of `stretches` is (set, first index, end index), and `set_sizes` has the size of that row's whole set.
        """


class Periodising(Protocol):
    """A point set that may need a change of variables, with a weight, to be at its best."""

    @property
    def korobov_order(self) -> int:
        """It needs none if this is 0."""

    def periodised(self, uniforms: Floats) -> tuple[UniformPoints, Floats]: ...


def is_periodised(point_set: PointSet) -> bool:
    return bool(getattr(point_set, "korobov_order", 0))


def is_folded(point_set: PointSet) -> bool:
    return getattr(point_set, "korobov_order", None) == 0


def periodised(point_set: PointSet, uniforms: Floats) -> tuple[UniformPoints, Floats | float]:
    """Return the points at which to evaluate, and the logarithms of their weights."""
    if is_periodised(point_set):
        return cast(Periodising, point_set).periodised(uniforms)
    return UniformPoints(uniforms), 0.0


def stretches_of(set_sizes: Ints, start: int, stop: int) -> Ints:
    """Return the stretches that hold points `start` to `stop` of sets laid end to end, whose sizes repeat for ever."""
    ends = np.cumsum(set_sizes)
    period = int(ends[-1])

    def set_holding(point: int) -> int:
        repeats, offset = divmod(point, period)
        return repeats * len(ends) + int(np.searchsorted(ends, offset, "right"))

    sets = np.arange(set_holding(start), set_holding(stop - 1) + 1)
    repeats, kinds = np.divmod(sets, len(ends))
    sizes = set_sizes[kinds]
    origins = repeats * period + ends[kinds] - sizes
    return np.stack([sets, np.maximum(start - origins, 0), np.minimum(stop - origins, sizes)], axis=1)
