"""Intervals: finite, infinite, reversed, or with bounds that depend on earlier variables.

Infinite ranges are mapped with tails like Cauchy's, so that integrands falling as 1/x² stay bounded.
"""

import functools
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from integray.api_schemas import variables as schema
from integray.api_schemas.errors import InvalidJob
from integray.methods.domain.argument import Argument, Scope, common_size, spend
from integray.methods.domain.variable import Placed, PlacedNodes, Variable
from integray.methods.formula import Names
from integray.methods.graph import Node
from integray.methods.graph.elementwise import maximum, replaced
from integray.methods.graph.layout import broadcast, concatenate
from integray.methods.graph.points import PointNodes, in_order, rows_of
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import Points

_LEAST_TAIL = 1e-150  # keeps x² and the Jacobian finite


def line_value(lower: Any, upper: Any) -> Any:
    return (lower - upper) / (3 * lower * upper)


def line_tails(values: Floats) -> tuple[Floats, Floats]:
    """Invert `line_value`."""
    size = 1.5 * np.abs(values)
    tail = 1 / (1 + size + np.sqrt(1 + size * size))
    return np.where(values < 0, tail, 1 - tail), np.where(values < 0, 1 - tail, tail)


def line_log_jacobian(lower: Any, upper: Any) -> Any:
    product = lower * upper
    return np.log((1 - 2 * product) / (3 * product * product))


def _total(logs: Floats) -> Floats:
    if len(logs) == 1:
        return logs[0]
    return logs.sum(axis=0)


class _Span(NamedTuple):
    low: Floats
    high: Floats
    sign: Floats | float
    length: Floats | None = None
    """Set where low + u × length will do, which is blunt at a high end that is nearly 0."""
    log_volume: Floats | float = 0.0

    @classmethod
    def between(cls, low: Floats, high: Floats, is_finite: bool) -> "_Span":
        reversed_ = high < low
        sign = 1.0
        if reversed_.any():
            sign = np.where(reversed_, -1.0, 1.0).prod(axis=0)
        if not is_finite or (abs(high) < 1e-3 * abs(low)).any():
            return cls(low, high, sign)
        length = high - low
        log_volume = _total(np.log(abs(length)))
        if log_volume.size == 1:
            return cls(low, high, sign, length, log_volume.item())
        return cls(low, high, sign, length, log_volume)


def _refuse_two_readings(spec: schema.Interval, pointer: str) -> None:
    """Refuse [lows, highs] that would also make sense, and give another box, as one range a coordinate.

    The schema cannot, since stored jobs that were written so must still open.
    """
    if isinstance(spec, schema.Ranges) or not all(isinstance(row, list) and len(row) == 2 for row in spec.bounds):
        return
    first, second = spec.bounds
    if first[1] != second[0] and _may_rise(*first) and _may_rise(*second):
        raise InvalidJob.at(
            pointer,
            f'Two pairs read both ways. For one range a coordinate, write {{"ranges": {_written(spec.bounds)}}}. '
            f'For the lows and then the highs, write {{"ranges": {_written(list(zip(first, second, strict=True)))}}}.',
        )


def _may_rise(low: Any, high: Any) -> bool:
    try:
        return float(low) < float(high)
    except (TypeError, ValueError):  # a formula
        return bool(low != high)


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    return json.dumps(value).removesuffix(".0")


class Interval(Variable):
    is_distribution = False

    def __init__(self, spec: schema.Interval, names: Names, pointer: str) -> None:
        _refuse_two_readings(spec, pointer)
        self.low, self.high = (
            Argument(bound, names, pointer, f"the {end} bound")
            for bound, end in zip(spec.bounds, ("first", "second"), strict=True)
        )
        self.size = common_size(spec.size, [self.low, self.high])
        self.is_fixed = self.low.constant is not None and self.high.constant is not None
        spend(names, 25 + self.width * any(bound.shape for bound in (self.low, self.high)), pointer)
        lows, highs = (bound.numbers.ravel().tolist() for bound in (self.low, self.high))
        count = max(len(lows), len(highs))
        ends = list(zip(lows * (count // len(lows)), highs * (count // len(highs)), strict=True))
        kinds = [math.isinf(low) + math.isinf(high) for low, high in ends]
        for (low, high), kind in zip(ends, kinds, strict=True):
            if kind and low == high:
                raise InvalidJob.at(pointer, 'Both bounds are the same infinity. For the line write ["-inf", "inf"].')
            if not kind and math.isinf(high - low):
                raise InvalidJob.at(pointer, 'The interval is too long for double precision. Use "inf" as a bound.')
        self.infinite_ends = np.array(kinds * (self.width // count))
        self._is_unit = self.is_fixed and all(pair == (0, 1) for pair in ends)
        self._is_finite = not any(kinds)
        distinct = sorted(set(kinds))
        self._groups: list[tuple[int, slice | Bools]] = [(distinct[0], slice(None))]
        if len(distinct) > 1:
            self._groups = [(kind, self.infinite_ends == kind) for kind in distinct]

    def bounds(self, scope: Scope) -> tuple[Floats, Floats]:
        """Return the two bounds, each (width, 1) or (width, n)."""
        return self._widened(self.low.at(scope)), self._widened(self.high.at(scope))

    def leaves_domain(self, scope: Scope) -> bool:
        return self.low.leaves_domain(scope) or self.high.leaves_domain(scope)

    def _widened(self, bound: Floats) -> Floats:
        bound = bound.reshape(-1, bound.shape[-1])
        if len(bound) == self.width:
            return bound
        return np.broadcast_to(bound, (self.width, bound.shape[-1]))

    @functools.cached_property
    def _fixed_span(self) -> "_Span":
        return _Span.between(*self.bounds({}), self._is_finite)

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        if self._is_unit:
            return Placed(points.uniforms(rows))
        span = self._fixed_span if self.is_fixed else _Span.between(*self.bounds(scope), self._is_finite)
        if span.length is not None:
            values = points.uniforms(rows) * span.length
            values += span.low
            return Placed(values, span.log_volume, span.sign)
        lower, upper = points.tails(rows)
        if len(self._groups) == 1:
            values, logs = _place_group(self._groups[0][0], lower, upper, span.low, span.high)
            log_jacobian = _total(logs)
        else:
            values = np.empty_like(lower)
            log_jacobian = np.zeros(1)
            for kind, group in self._groups:
                values[group], logs = _place_group(kind, lower[group], upper[group], span.low[group], span.high[group])
                log_jacobian = log_jacobian + logs.sum(axis=0)
        if not self.is_fixed:  # a bound that turns out NaN or infinite must not go unnoticed
            log_jacobian = np.where(np.isfinite(values).all(axis=0), log_jacobian, np.nan)
        return Placed(values, log_jacobian, span.sign)

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        if self._is_unit:
            return PlacedNodes(points.lower)
        low, high = (bound.record(points.lower.graph, earlier) for bound in (self.low, self.high))
        if self.is_fixed and (span := self._fixed_span).length is not None:
            return PlacedNodes(points.lower * (high - low) + low, span.log_volume, float(np.prod(span.sign)))  # type: ignore[arg-type]
        return self.record_by_tails(points, earlier)

    def record_by_tails(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        """Give the form that reaches both ends exactly."""
        low, high = (bound.record(points.lower.graph, earlier) for bound in (self.low, self.high))
        groups = [np.arange(self.width)[group] for _, group in self._groups]
        parts, logs = zip(*(self._record_group(points, low, high, rows) for rows in groups), strict=True)
        values = in_order(parts, groups)
        log_jacobian = reduce(
            "sum", concatenate([broadcast(own, (len(rows),)) for own, rows in zip(logs, groups, strict=True)])
        )
        if not self.is_fixed:
            log_jacobian = replaced(log_jacobian, ~reduce("all", abs(values) < np.inf), np.nan)
        return PlacedNodes(values, log_jacobian, reduce("prod", broadcast(1 - 2 * (high < low), values.shape)))

    def _record_group(self, points: PointNodes, low: Node, high: Node, rows: Ints) -> tuple[Node, Node]:
        """Do as `_place_group` does."""
        lower, upper, _ = points.take(rows)
        low, high = rows_of(low, rows), rows_of(high, rows)
        if self.infinite_ends[rows[0]] == 0:
            return low * upper + high * lower, np.log(abs(high - low))
        upper = maximum(upper, _LEAST_TAIL)
        if self.infinite_ends[rows[0]] == 1:
            fixed_low, fixed_high = (self._widened(bound.numbers)[rows, 0] for bound in (self.low, self.high))
            end = replaced(low, low.graph.constant(np.isinf(fixed_low)), high)
            return end + _half_line(fixed_low, fixed_high)[1] * (lower / upper), -2 * np.log(upper)
        lower = maximum(lower, _LEAST_TAIL)
        return line_value(lower, upper), line_log_jacobian(lower, upper)

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        low, high = self.bounds(scope)
        lower = np.empty_like(values)
        upper = np.empty_like(values)
        for kind, group in self._groups:
            lower[group], upper[group] = _locate_group(kind, values[group], low[group], high[group])
        return lower, upper

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        low, high = self.bounds(scope)
        lower, upper = self.locate(values, scope)
        logs = sum(_place_group(kind, lower[g], upper[g], low[g], high[g])[1].sum(axis=0) for kind, g in self._groups)
        return np.where(((lower >= 0) & (upper >= 0)).all(axis=0), -logs, -np.inf)


def _half_line(low: Floats, high: Floats) -> tuple[Floats, Floats | float]:
    """Return the finite end, and the direction in which the line leaves it."""
    if (high == np.inf).all():
        return low, 1.0
    return np.where(np.isinf(low), high, low), np.sign(np.where(np.isinf(low), low, high))


def _floored(tail: Floats) -> Floats:
    if tail.min(initial=1) >= _LEAST_TAIL:
        return tail
    return np.maximum(tail, _LEAST_TAIL)


def _place_group(infinite_ends: int, lower: Floats, upper: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    if infinite_ends == 0:
        return low * upper + high * lower, np.log(abs(high - low))  # this form is sharp at an end that is 0
    upper = _floored(upper)
    if infinite_ends == 1:
        end, direction = _half_line(low, high)
        return end + direction * (lower / upper), -2 * np.log(upper)
    lower = _floored(lower)
    return line_value(lower, upper), line_log_jacobian(lower, upper)


def _locate_group(infinite_ends: int, values: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    if infinite_ends == 0:
        return (values - low) / (high - low), (high - values) / (high - low)
    if infinite_ends == 1:
        end, direction = _half_line(low, high)
        distance = (values - end) * direction
        return distance / (1 + abs(distance)), 1 / (1 + abs(distance))
    return line_tails(values)
