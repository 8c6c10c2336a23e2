"""The integrand as an optimiser sees it: a function of some coordinates, on a budget of evaluations."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.draws import blend
from integray.methods.proposals.transforms.coordinates import Coordinates
from integray.methods.search import derived
from integray.methods.search.queries import LOGS, MARGINS, Query, Search, with_gradients

_FARTHEST = 1e100


class Objective:
    """Points have their coordinates on the first axis, and may have any number of further axes."""

    reading = LOGS
    """That of its log density."""

    def __init__(
        self, problem: Problem, coordinates: Coordinates, budget: int, log_scales: Floats | None = None
    ) -> None:
        """`log_scales` put the outputs on one footing. Without them only the first output counts."""
        self.problem = problem
        self.coordinates = coordinates
        self.left = budget
        self.log_scales = log_scales

    def log_density(self, points: Floats) -> Search[Floats]:
        """Return the logarithm of |integrand|, as a density in the coordinates."""
        rows = yield from self.read(points, LOGS)
        flat = rows.reshape(len(rows), -1)
        logs = flat[0] if self.log_scales is None else blend(flat, self.log_scales)
        return np.where(np.isnan(logs), -np.inf, logs).reshape(points.shape[1:])

    def margins(self, points: Floats) -> Search[Floats]:
        return (yield from self.read(points, MARGINS))

    def gradient_cost(self, reading: int, by_differences: int) -> int:
        """Return the cost of exact gradients at a point, or 0 unless they halve those `by_differences`."""
        if by_differences < 2 * derived.COST or (
            reading == LOGS and self.log_scales is not None and len(self.log_scales) > 1
        ):
            return 0
        formula = with_gradients(self.problem, self.coordinates, reading)
        cost = derived.cost_of(formula) if formula else 0
        return cost if 2 * cost <= by_differences else 0

    def slopes(self, points: Floats) -> Search[Floats]:
        """Return the gradient of the log density, with 0 where it has none. Ask `gradient_cost` first."""
        rows = yield from self.read(points, self.reading, derived.COST)
        return np.nan_to_num(rows[1:], posinf=0, neginf=0)

    def read(self, points: Floats, reading: int, cost: int = 0) -> Search[Floats]:
        flat = np.array(points.reshape(len(points), -1), float, order="C")
        if not abs(flat).max(initial=0) < _FARTHEST:
            flat = np.nan_to_num(flat).clip(-_FARTHEST, _FARTHEST)
        query = Query(self.coordinates, flat, reading, cost)
        self.left -= query.evaluations
        assert self.left >= 0 and flat.size, "a search must check its budget first"
        (rows,) = yield [query]
        return rows.reshape(-1, *points.shape[1:])

    @contextlib.contextmanager
    def in_coordinates(self, coordinates: Coordinates) -> Iterator["Objective"]:
        """Lend the whole budget to an objective in other coordinates, and take back what it leaves."""
        other = Objective(self.problem, coordinates, self.left, self.log_scales)
        yield other
        self.left = other.left

    def share(self, budget: int) -> Self:
        """Hand over part of the budget, for a search that runs beside others."""
        self.left -= budget
        part = copy.copy(self)
        part.left = budget
        return part
