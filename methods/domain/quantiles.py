"""Quantile functions of distributions in standard form, sharp in both tails and fast enough to sample by."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain.atoms import Atoms
from integray.methods.domain.density import integrate_density
from integray.methods.domain.families import can_vary, has_own, is_discrete, is_scipys, needs_density, scipy_family
from integray.methods.domain.inversion import scipy_quantiles
from integray.methods.domain.large_gammas import sharpened
from integray.methods.graph import GraphError, Node, Op, apply, kernels
from integray.methods.graph.elementwise import elementwise_op, power, replaced
from integray.methods.graph.points import PointNodes
from integray.methods.kernels.writer import TABLE, Value, Writer
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.jit import kernel
from integray.methods.numerics.points import Points, ScorePoints

MOST_TABLES_IN_A_GRAPH = 32  # for one vector, since each is a step of its own
_TABLE_REACH = 8.0  # in normal scores; the rare point beyond is inverted directly
_DEGREE = 7
_TABLE_PRECISION = 1e-11
_PIECES = 256


def _exponential(points: Points, rows: slice) -> Floats:
    lower, upper = points.tails(rows)
    values = np.log(upper)
    np.negative(values, out=values)
    small = np.flatnonzero(lower < 1e-3)
    values.put(small, -np.log1p(-lower.take(small)))
    return values


def _exponential_node(points: PointNodes) -> Node:
    return -replaced(np.log(points.upper), points.lower < 1e-3, np.log1p(-points.lower))


class ClosedForm(NamedTuple):
    """Every shape argument of these distributions is a positive number."""

    standard: Callable[..., Floats]
    record: Callable[..., Node]
    """The same as a graph."""
    shapes: tuple[str, ...] = ()


CLOSED_FORMS = {
    "norm": ClosedForm(lambda points, rows: points.scores(rows), lambda points: points.scores),
    "uniform": ClosedForm(lambda points, rows: points.uniforms(rows), lambda points: points.lower),
    "expon": ClosedForm(_exponential, _exponential_node),
    "lognorm": ClosedForm(
        lambda points, rows, s: kernels.exp(s * points.scores(rows)),
        lambda points, s: np.exp(s * points.scores),
        ("s",),
    ),
    "weibull_min": ClosedForm(
        lambda points, rows, c: _exponential(points, rows) ** (1 / c),
        lambda points, c: power(_exponential_node(points), 1 / c),
        ("c",),
    ),
}


class QuantileTable(Protocol):
    family: Any
    shapes: Sequence[float]

    def at(self, points: Points, rows: slice) -> Floats: ...

    def tails(self, values: Floats) -> tuple[Floats, Floats]: ...


@kernel
def _interpolate(coefficients: Floats, scores: Floats, values: Floats) -> int:
    """Fill `values` from the table, and return how many of them are NaN."""
    missing = 0
    for i in range(scores.size):
        position = (scores[i] + _TABLE_REACH) * (_PIECES / (2 * _TABLE_REACH))
        piece = int(position) if 0 < position < _PIECES else 0
        offset = position - piece - 0.5
        value = 0.0
        for term in range(_DEGREE + 1):
            value = value * offset + coefficients[piece, term]
        values[i] = value
        missing += value != value
    return missing


class _Pieces:
    """A continuous distribution, as polynomials in the normal score: often ten times faster than SciPy."""

    def __init__(self, family: Any, shapes: Sequence[float]) -> None:
        self.family = family
        self.shapes = shapes
        self._panels = None
        if needs_density(family):
            self._panels = integrate_density(family, shapes)
        if self._panels is None and not (can_vary(family) or has_own(family, "ppf")):
            raise JobFailed("invalid_law", f"{family.name} cannot be inverted at {shapes}. Use milder shapes.")

    def at(self, points: Points, rows: slice) -> Floats:
        scores = np.require(points.scores(rows), float, ["C", "W"])
        values = np.empty(scores.shape)
        if _interpolate(self._coefficients, scores.ravel(), values.ravel()):
            missing = np.isnan(values)
            values[missing] = self._exactly(scores[missing])
        return values

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        if self._panels:
            return self._panels.tails(values)
        return self.family.cdf(values, *self.shapes), self.family.sf(values, *self.shapes)

    def slopes(self, scores: Floats, values: Floats) -> Floats:
        """Return the derivatives of the values with respect to their scores."""
        return np.exp(-0.5 * scores**2 - normal.LOG_ROOT_TWO_PI - self.family.logpdf(values, *self.shapes))

    def code(self, w: Writer, score: Value) -> Value:
        """Write `_interpolate`. Where the table has no piece, the point is left to the reference."""
        position = (score + _TABLE_REACH) * (_PIECES / (2 * _TABLE_REACH))
        piece = w.where((position > 0) & (position < _PIECES), w.call("floor", position), 0.0)
        offset = position - piece - 0.5
        start = w.whole(piece) * (_DEGREE + 1) + w.in_table(self, self._coefficients)
        first, *others = (own for at in range(0, _DEGREE, 2) for own in w.load_pair(TABLE, start + at))
        value = functools.reduce(lambda total, own: w.fma(total, offset, own), others, first)
        w.doubt(w.is_nan(value))
        return value

    def _exactly(self, scores: Floats) -> Floats:
        if self._panels:
            return self._panels.quantiles(*normal.tails(scores))
        return scipy_quantiles(self.family, *normal.tails(scores), self.shapes)

    @functools.cached_property
    def _coefficients(self) -> Floats:
        """A piece that fails its check holds NaN."""
        nodes = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1)) / 2
        checks = np.array([-0.5, 0.03, 0.5])
        positions = np.arange(_PIECES) + 0.5 + np.r_[nodes, checks][:, None]
        values = self._exactly(positions * (2 * _TABLE_REACH / _PIECES) - _TABLE_REACH)
        usable = (abs(values) < 1e290).all(axis=0)
        values = np.where(usable, values, 0.0)
        coefficients = np.linalg.solve(np.vander(nodes), values[: _DEGREE + 1])
        misfit = abs(np.vander(checks, _DEGREE + 1) @ coefficients - values[_DEGREE + 1 :]).max(axis=0)
        usable &= misfit <= _TABLE_PRECISION * abs(values).max(axis=0)
        usable[0] = False  # scores beyond the table are sent here
        low, high = self.family.support(*self.shapes)
        usable &= (values.min(axis=0) - low > 1e-9 * abs(low)) | np.isinf(low)  # so that no value strays outside
        usable &= (high - values.max(axis=0) > 1e-9 * abs(high)) | np.isinf(high)
        return np.where(usable, coefficients, np.nan).T.copy()


def _look_up(scores: Floats, table: QuantileTable) -> Floats:
    return table.at(ScorePoints(scores), slice(None))


@dataclass(frozen=True)
class NamedTable:
    """A table of one of SciPy's families, in a graph that is stored."""

    family: str
    shapes: tuple[float, ...]

    @classmethod
    def of(cls, table: QuantileTable) -> "NamedTable":
        name = table.family.name
        if not (is_scipys(name) and table.family in (scipy_family(name), sharpened(scipy_family(name)))):
            raise GraphError("a distribution that was given as an object cannot be stored.")
        return cls(name, tuple(table.shapes))

    def node(self, scores: Node) -> Node:
        return quantile_node(tabulate(sharpened(scipy_family(self.family)), self.shapes), scores)


def _invert(scores: Floats, *shapes_and_family: Any) -> Floats:
    """Give NaN where a shape is invalid, as it may be at the corner of a box."""
    *shapes, family = shapes_and_family
    lower, upper, *shapes = np.broadcast_arrays(*normal.tails(scores), *shapes)
    is_valid = ~np.isnan(family.support(*shapes)[0] + lower) & np.isfinite(shapes).all(axis=0)
    values = np.full(lower.shape, np.nan)
    values[is_valid] = scipy_quantiles(family, lower[is_valid], upper[is_valid], [own[is_valid] for own in shapes])
    return values


_SLOPE = Op("quantile_slope", "elementwise", lambda scores, values, table: table.slopes(scores, values))
_QUANTILE = replace(
    elementwise_op(
        "quantile",
        _look_up,
        lambda y, z, table: apply(_SLOPE, z, y, attributes=(table,)),
        lambda w, z, table: table.code(w, z),
    ),
    stored=NamedTable.of,
)
_ATOM = Op("atom", "elementwise", _look_up, is_piecewise_constant=True, stored=NamedTable.of)
_INVERSE = Op("inverse", "elementwise", _invert, price=5.0)


def inverse_node(family: Any, scores: Node, shapes: Sequence[Node]) -> Node:
    """Give `scipy_quantiles` as a graph. It has bounds, but no derivative and no code."""
    return apply(_INVERSE, scores, *shapes, attributes=(family,))


def quantile_node(table: QuantileTable, scores: Node) -> Node:
    """Give `table.at` as a graph, for a vector of scores."""
    return apply(_QUANTILE if isinstance(table, _Pieces) else _ATOM, scores, attributes=(table,))


@functools.lru_cache(maxsize=64)
def tabulate(family: Any, shapes: tuple[float, ...]) -> QuantileTable:
    if is_discrete(family):
        return Atoms(family, shapes)
    return _Pieces(family, shapes)
