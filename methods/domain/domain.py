"""All of a job's variables, as one map from the unit cube."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from integray.api_schemas import variables as schema
from integray.api_schemas.correlation import Correlation
from integray.api_schemas.errors import InvalidJob, JobFailed, pointer_to
from integray.api_schemas.limits import UNLIMITED, Limits
from integray.methods.domain.argument import Scope, select
from integray.methods.domain.brownian import Brownian
from integray.methods.domain.copula import Copula
from integray.methods.domain.dirichlet import Dirichlet
from integray.methods.domain.distributions import Univariate
from integray.methods.domain.elliptical import MultivariateNormal, MultivariateT
from integray.methods.domain.interval import Interval
from integray.methods.domain.moments import with_scipy_arguments
from integray.methods.domain.quantiles import CLOSED_FORMS
from integray.methods.domain.truncated import Truncated
from integray.methods.domain.variable import InvalidArguments, Placed, Variable
from integray.methods.formula import Names
from integray.methods.graph import Node, Shape
from integray.methods.graph.layout import select as entry_of
from integray.methods.graph.points import PointNodes
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.normal import FARTHEST_SCORE, quantile, tails
from integray.methods.numerics.points import Points, ScorePoints, UniformPoints

_RUN_ROWS = 16
_SHARP_DEPTH = 3.0
_FEW_ROUNDINGS = 1e-15
_TAIL_ERROR = 1e-15  # the same of `normal.tails`
_OUTLYING = 1e-7
_INVERSION_ERROR = 3e-13  # typical of a quantile table, in an integral
_MULTIVARIATE: dict[str, Callable[[schema.Law, Names, str], Variable]] = {
    "multivariate_normal": MultivariateNormal,
    "multivariate_t": MultivariateT,
    "dirichlet": Dirichlet,
}


@dataclass(frozen=True)
class Placement:
    """Values of the variables, each (n,) or (size, n), and the signed Jacobian of the intervals among them."""

    values: Scope
    count: int
    log_jacobian: Floats | float = 0.0
    sign: Floats | float = 1.0
    points: Points | None = None
    """Where they came from, if that is known. Beside an end of a range it says more than the values do."""


class PlacementNodes(NamedTuple):
    """The same as a graph. The values are keyed by the inputs that stand for the variables in formulas."""

    values: dict[Node, Node]
    log_jacobian: Node
    sign: Node


def _differs(value: Floats | float, neutral: float) -> bool:
    return isinstance(value, np.ndarray) or value != neutral


def build_variable(spec: schema.Interval | schema.Law | schema.Process, names: Names, pointer: str) -> Variable:
    if isinstance(spec, schema.Process):
        return Brownian(spec, names, pointer)
    if isinstance(spec, schema.Interval):
        return Interval(spec, names, pointer)
    if spec.distribution in _MULTIVARIATE:
        return _MULTIVARIATE[spec.distribution](spec, names, pointer)
    arguments = dict(spec.arguments)
    ends = arguments.pop("truncate", None)
    if ends is not None:
        spec = schema.Law.model_validate({"distribution": spec.distribution, "size": spec.size} | arguments)
    whole = Univariate(with_scipy_arguments(spec, names, pointer), names, pointer)
    if ends is None:
        return whole
    return Truncated(whole, ends, names, f"{pointer}/truncate")


class Domain:
    def __init__(
        self,
        specs: Mapping[str, schema.Interval | schema.Law | schema.Process],
        parameters: Mapping[str, Floats],
        limits: Limits = UNLIMITED,
        attached: Mapping[str, Any] | None = None,
        correlation: Correlation | None = None,
    ) -> None:
        self.variables: dict[str, Variable] = {}
        self.rows: dict[str, slice] = {}
        self.dimension = 0
        shapes: dict[str, Shape] = {}
        layouts: dict[str, Shape] = {}
        self.names = Names(shapes, parameters, limits, attached or {}, layouts)
        for name, spec in specs.items():
            pointer = pointer_to("variables", name)
            self._check_room(spec.size or 1, pointer)
            variable = build_variable(spec, self.names, pointer)
            self._check_room(variable.width, pointer)
            self.variables[name] = variable
            shapes[name] = (variable.size,) if variable.size else ()
            if variable.layout:
                layouts[name] = variable.layout
            self.rows[name] = slice(self.dimension, self.dimension + variable.width)
            self.dimension += variable.width
        self._score_runs = self._join_score_rows()
        self.copula = Copula(correlation, self) if correlation else None

    @property
    def has_discrete(self) -> bool:
        return any(variable.is_discrete for variable in self.variables.values())

    def _join_score_rows(self) -> dict[int, slice]:
        """Return, by their first row, the runs of neighbouring variables whose scores are found in one call."""
        runs = {}
        for uses_scores, group in itertools.groupby(self.variables, lambda name: self.variables[name].uses_scores):
            for _, part in itertools.groupby(group, lambda name: self.rows[name].start // _RUN_ROWS):
                rows = [self.rows[name] for name in part]
                if uses_scores and len(rows) > 1:
                    runs[rows[0].start] = slice(rows[0].start, rows[-1].stop)
        return runs

    def _check_room(self, width: int, pointer: str) -> None:
        if self.dimension + width > (limit := self.names.limits.dimensions):
            raise InvalidJob.at(pointer, f"This makes more than {limit:,} dimensions, the limit. Use a smaller size.")

    def place(self, points: Points, is_strict: bool = False) -> Placement:
        """Unless it `is_strict`, leave NaN where rounding may be why a distribution's arguments are invalid."""
        values: dict[str, Floats] = {}
        log_jacobian: Floats | float = 0.0
        sign: Floats | float = 1.0
        if self.copula:
            points = self.copula.correlated(points)
        run = slice(0, 0)
        scores = points
        with np.errstate(all="ignore"):
            for name, variable in self.variables.items():
                rows = self.rows[name]
                if rows.start in self._score_runs:
                    run = self._score_runs[rows.start]
                    scores = ScorePoints(points.scores(run))
                source = points
                if rows.stop <= run.stop:
                    source = scores
                    rows = slice(rows.start - run.start, rows.stop - run.start)
                try:
                    placed = variable.place(source, rows, values)
                except InvalidArguments as failure:
                    if is_strict or not self._may_be_rounding(failure, values):
                        raise JobFailed(failure.code, failure.message) from None
                    placed = self._place_around(failure, variable, source, rows, values)
                values[name] = placed.values if variable.size else placed.values[0]
                if _differs(placed.log_jacobian, 0):
                    log_jacobian = log_jacobian + placed.log_jacobian
                if _differs(placed.sign, 1):
                    sign = sign * placed.sign
        return Placement(values, points.count, log_jacobian, sign, points)

    def record(self, points: PointNodes) -> PlacementNodes:
        """Give `place` as a graph."""
        graph = self.names.graph
        values: dict[Node, Node] = {}
        log_jacobian, sign = graph.constant(0), graph.constant(1)
        if self.copula:
            points = self.copula.record(points)
        for name, variable in self.variables.items():
            placed = variable.record(points.take(range(self.dimension)[self.rows[name]]), values)
            own = placed.values if variable.size else entry_of(placed.values, 0)
            values[graph.input(name, own.shape)] = own
            log_jacobian = log_jacobian + placed.log_jacobian
            sign = sign * placed.sign
        return PlacementNodes(values, log_jacobian, sign)

    def _may_be_rounding(self, failure: InvalidArguments, earlier: Scope) -> bool:
        """A scale exp(x/T) may overflow anywhere on an infinite range. The rule for NaN then has the last word."""
        is_unbounded = any(isinstance(own, Interval) and own.infinite_ends.any() for own, _ in self._each(earlier))
        return not (failure.points & ~(self.outlying(earlier) | (failure.by_rounding & is_unbounded))).any()

    def _place_around(
        self, failure: InvalidArguments, variable: Variable, points: Points, rows: slice, earlier: Scope
    ) -> Placed:
        gaps = np.where(failure.points, np.nan, 0.0)
        if failure.points.all():
            return Placed(np.tile(gaps, (variable.size or 1, 1)), gaps)
        stand_ins = np.where(failure.points, np.argmin(failure.points), np.arange(points.count))
        return Placed(variable.place(points, rows, select(earlier, stand_ins)).values + gaps, gaps)

    @functools.cached_property
    def owners(self) -> list[Variable]:
        """The variable of each coordinate."""
        return [variable for name, variable in self.variables.items() for _ in range(self.dimension)[self.rows[name]]]

    def rounding(self, from_scores: Bools) -> float:
        """Return the relative error of `place`, when it is given these coordinates as normal scores."""
        errors = np.zeros(self.dimension)
        for name, variable in self.variables.items():
            rows = self.rows[name]
            if variable.is_distribution and getattr(variable, "name", None) not in CLOSED_FORMS:
                errors[rows] = _INVERSION_ERROR * (not isinstance(variable, MultivariateNormal | Brownian))
            if self.copula or not (variable.uses_scores and from_scores.all()):
                errors[rows] += _TAIL_ERROR * from_scores[rows]
        return float(errors.sum())

    def blurred_tails(self, scores: Floats, axis: int) -> Floats:
        """Return the lower and the upper tail probability of one coordinate within which doubles give out.

        The other coordinates have these scores. There the variable is within a few roundings of a finite end.
        """
        depths = np.arange(_SHARP_DEPTH, FARTHEST_SCORE, 1 / 8)
        points = np.repeat(scores[:, None], 2 * len(depths), axis=1)
        points[axis] = np.append(-depths, depths)
        values = np.vstack(list(self.place(ScorePoints(points)).values.values()))[axis].reshape(2, -1)
        is_blurred = abs(values - values[:, -1:]) <= _FEW_ROUNDINGS * abs(values)
        return tails(-np.where(is_blurred, depths, depths[-1]).min(axis=1))[0]

    def locate(self, values: Scope) -> UniformPoints:
        """Return the points that `place` maps to these values. A tail is not positive where a value is outside."""
        lower, upper = self._marginal_tails(values)
        if self.copula:
            self.copula.independent(lower, upper)
        return UniformPoints(lower, upper)

    @np.errstate(all="ignore")
    def cells(self, scores: Floats) -> Floats:
        """Return the lowest and the highest score that give each coordinate the same value: an atom's, or its own."""
        ends = np.array([scores, scores])
        values = self.place(ScorePoints(scores)).values
        for name, variable in self.variables.items():
            if variable.is_discrete:
                own = np.atleast_2d(values[name])
                lower, upper = variable.locate(own, values)
                halves = np.array([-0.5, 0.5])[:, None, None] * variable.atom_masses(own, values)
                ends[:, self.rows[name]] = quantile(*np.clip([lower + halves, upper - halves], 0, 1))
        return np.array([np.fmin(ends[0], scores), np.fmax(ends[1], scores)]).clip(-FARTHEST_SCORE, FARTHEST_SCORE)

    def tails_of(self, placement: Placement) -> Floats:
        """Return u and 1 − u of the points that it came from."""
        return np.array((placement.points or self.locate(placement.values)).tails())

    @np.errstate(all="ignore")
    def log_density(self, values: Scope) -> Floats:
        """Return the log density that the values have when the points are uniform."""
        logs = np.sum([variable.log_density(own, values) for variable, own in self._each(values)], axis=0)
        if self.copula:
            logs += self.copula.log_density(*self._marginal_tails(values))
        return logs

    @np.errstate(all="ignore")
    def _marginal_tails(self, values: Scope) -> tuple[Floats, Floats]:
        lower, upper = zip(*(variable.locate(own, values) for variable, own in self._each(values)), strict=True)
        return np.concatenate(lower), np.concatenate(upper)

    def outlying(self, values: Scope) -> Bools:
        """Return which points lie so near a face of the cube that only a method aimed there would reach them."""
        return np.logical_or.reduce(np.minimum(*self._marginal_tails(values)) < _OUTLYING)

    @np.errstate(all="ignore")
    def are_at_an_end(self, scores: Floats) -> Bools:
        """Return which values would hardly move if their scores went further out, and so are beside a finite end."""
        placement = self.place(ScorePoints(scores))
        assert placement.points
        flags = []
        for name, variable in self.variables.items():
            here, own = np.atleast_2d(placement.values[name]), placement.points.scores(self.rows[name])
            further = middle = here
            with contextlib.suppress(InvalidArguments):
                further, middle = (
                    variable.place(ScorePoints(moved), slice(0, len(own)), placement.values).values
                    for moved in (np.sign(own) * FARTHEST_SCORE, 0 * own)
                )
            flags.append((abs(further - here) < _OUTLYING * abs(middle - here)) & (not variable.is_discrete))
        return np.vstack(flags)

    def _each(self, values: Scope) -> Iterator[tuple[Variable, Floats]]:
        return ((variable, np.atleast_2d(values[name])) for name, variable in self.variables.items() if name in values)
