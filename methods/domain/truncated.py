"""A univariate distribution, renormalised on a range that includes its ends."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from integray.methods.domain.argument import Argument, Scope, spend
from integray.methods.domain.distributions import Univariate
from integray.methods.domain.variable import InvalidArguments, Placed, PlacedNodes, Variable
from integray.methods.formula import Names
from integray.methods.graph import Node
from integray.methods.graph.elementwise import maximum, minimum
from integray.methods.graph.layout import select
from integray.methods.graph.points import PointNodes
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.normal import SMALLEST_TAIL
from integray.methods.numerics.points import ALL, Points, UniformPoints

_LEAST_MASS = 1e-9  # of the tail that holds the range: a smaller difference of two tails has too few digits


class _Range(NamedTuple):
    """The whole distribution's mass below, within and above the range. The mass within is NaN if it is unusable."""

    low: Floats
    high: Floats
    below: Floats
    within: Floats
    above: Floats


class Truncated(Variable):
    def __init__(self, whole: Univariate, ends: Any, names: Names, pointer: str) -> None:
        self._whole = whole
        self.size = whole.size
        self.is_discrete = whole.is_discrete
        self.locating_price = whole.locating_price
        self._ends = Argument(ends, names, pointer)
        if self._ends.shape != (2,):
            raise self._ends.error('Give [low, high], each one number or formula, or "-inf" or "inf".')
        self._fixed: _Range | None = None
        self.is_fixed = self._ends.constant is not None and whole.is_fixed
        if not self.is_fixed:
            return
        spend(names, whole.locating_price, pointer)
        self._fixed = self._range({})
        if not self._fixed.low.item() <= self._fixed.high.item():
            raise self._ends.error("The ends are reversed. Give the lower first.")
        if np.isnan(self._fixed.within).any():
            raise self._ends.error(f"{whole.name} has no mass in this range, or too little to resolve. Widen it.")

    def leaves_domain(self, scope: Scope) -> bool:
        return self._ends.leaves_domain(scope)

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        kept = self._range(scope)
        if np.isnan(kept.within).any():
            self._whole.place(points, rows, scope)  # its own arguments may be at fault, and then it says so
            fault = f"{self._whole.name} has no mass in this range, or too little to resolve."
            raise InvalidArguments.at(self._ends.pointer, fault, [np.isnan(kept.within)], [])
        lower, upper = points.tails(rows)
        in_whole = UniformPoints(kept.below + lower * kept.within, kept.above + upper * kept.within)
        return Placed(np.clip(self._whole.place(in_whole, ALL, scope).values, kept.low, kept.high))

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        if self._fixed is None:  # a distribution function has no graph, so the ends alone bound the values
            ends, values = self._ends.record(points.lower.graph, earlier), super().record(points, earlier).values
            return PlacedNodes(minimum(maximum(values, select(ends, 0)), select(ends, 1)))
        low, high, below, within, above = (own.ravel() for own in self._fixed)
        in_whole = PointNodes.of_tails(points.lower * within + below, points.upper * within + above)
        return PlacedNodes(minimum(maximum(self._whole.record(in_whole, earlier).values, low), high))

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        kept = self._range(scope)
        lower, upper = self._whole.locate(values, scope)
        # Each difference is taken in the tail where it keeps its digits.
        from_low = np.where(kept.below < 0.5, lower - kept.below, kept.above + kept.within - upper)
        to_high = np.where(kept.above < 0.5, upper - kept.above, kept.below + kept.within - lower)
        outside = (values < kept.low) | (values > kept.high)
        return np.where(outside, -1.0, from_low.clip(0) / kept.within), to_high.clip(0) / kept.within

    def atom_masses(self, values: Floats, scope: Scope) -> Floats:
        return self._whole.atom_masses(values, scope) / self._range(scope).within

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        kept = self._range(scope)
        inside = ((kept.low <= values) & (values <= kept.high)).all(axis=0)
        return np.where(inside, self._whole.log_density(values, scope) - np.log(kept.within).sum(axis=0), -np.inf)

    @np.errstate(all="ignore")
    def _range(self, scope: Scope) -> _Range:
        if self._fixed:
            return self._fixed
        low, high = self._ends.at(scope)
        below, from_low = self._whole.tails(low, scope, includes_value=True)
        to_high, above = self._whole.tails(high, scope)
        within = np.where(below < above, to_high - below, from_low - above)
        usable = within > np.maximum(_LEAST_MASS * np.minimum(to_high, from_low), SMALLEST_TAIL)
        return _Range(low, high, below, np.where(usable, within, np.nan), above)
