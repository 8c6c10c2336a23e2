"""The integrand as an optimiser sees it: a function of some coordinates, on an allowance of evaluations."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.proposals.draws import blend
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search.queries import LOGS, MARGINS, Query, Search

_FARTHEST = 1e100


class Objective:
    """Points have their coordinates on the first axis, and may have any number of further axes."""

    def __init__(self, coordinates: Coordinates, allowance: int, log_scales: Floats | None = None) -> None:
        """`log_scales` put the outputs on one footing. Without them only the first output counts."""
        self.coordinates = coordinates
        self.left = allowance
        self.log_scales = log_scales

    def log_density(self, points: Floats) -> Search[Floats]:
        """Return the logarithm of |integrand|, as a density in the coordinates."""
        rows = yield from self.read(points, LOGS)
        flat = rows.reshape(len(rows), -1)
        logs = flat[0] if self.log_scales is None else blend(flat, self.log_scales)
        return np.where(np.isnan(logs), -np.inf, logs).reshape(points.shape[1:])

    def margins(self, points: Floats) -> Search[Floats]:
        return (yield from self.read(points, MARGINS))

    def read(self, points: Floats, reading: int) -> Search[Floats]:
        flat = np.clip(np.nan_to_num(points.reshape(len(points), -1)), -_FARTHEST, _FARTHEST)
        self.left -= flat.shape[1]
        assert self.left >= 0 and flat.size, "a search must check its allowance first"
        (rows,) = yield [Query(self.coordinates, np.ascontiguousarray(flat), reading)]
        return rows.reshape(-1, *points.shape[1:])

    @contextlib.contextmanager
    def in_coordinates(self, coordinates: Coordinates) -> Iterator["Objective"]:
        """Lend the whole allowance to an objective in other coordinates, and take back what it leaves."""
        other = Objective(coordinates, self.left, self.log_scales)
        yield other
        self.left = other.left

    def share(self, allowance: int) -> Self:
        """Hand over part of the allowance, for a search that runs beside others."""
        self.left -= allowance
        part = copy.copy(self)
        part.left = allowance
        return part
