"""The univariate distributions of `scipy.stats`, with independent coordinates."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from integray.api_schemas import variables as schema
from integray.api_schemas.errors import InvalidJob
from integray.methods.domain import families
from integray.methods.domain.argument import Argument, Scope, common_size, spend
from integray.methods.domain.inversion import scipy_quantiles
from integray.methods.domain.large_gammas import sharpened
from integray.methods.domain.quantiles import CLOSED_FORMS, QuantileTable, inverse_node, quantile_node, tabulate
from integray.methods.domain.variable import InvalidArguments, Placed, PlacedNodes, Variable
from integray.methods.formula import Names
from integray.methods.graph import Node
from integray.methods.graph.elementwise import replaced
from integray.methods.graph.layout import concatenate, reshape
from integray.methods.graph.points import PointNodes
from integray.methods.graph.reductions import reduce
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import Points

_MOST_TABLES = 32  # for one vector whose coordinates differ in shape
_INFINITE_SHAPES = ("t", "truncnorm", "truncweibull_min")


class Univariate(Variable):
    def __init__(self, spec: schema.Law, names: Names, pointer: str) -> None:
        self.name = spec.distribution
        self._pointer = pointer
        self._attached_family = names.attached.get(self.name)
        self._closed_form = CLOSED_FORMS.get(self.name)
        spend(names, 40 if self._closed_form else 150, pointer)
        if self._closed_form:
            self.shapes = list(self._closed_form.shapes)
        else:
            self.shapes = (self.family.shapes or "").replace(",", " ").split()
            self.is_discrete = families.is_discrete(self.family)
        optional = ["loc", "scale"]
        if self.is_discrete:
            optional.remove("scale")
        families.check_argument_names(spec, self.shapes, optional, pointer)
        self.arguments = {name: Argument(value, names, f"{pointer}/{name}") for name, value in spec.arguments.items()}
        self.size = common_size(spec.size, list(self.arguments.values()))
        known = {name: given.constant for name, given in self.arguments.items() if given.constant is not None}
        if self.name == "vonmises":
            families.check_one_turn(self.arguments.keys(), known, pointer)
        self.is_fixed = len(known) == len(self.arguments)
        for _, step, message in self._faults(known):
            raise InvalidJob.at(pointer + step, message)
        self._tabulated = None if self._closed_form else self._distinct_shapes(known)
        if not (self._closed_form or self._tabulated or families.can_vary(self.family)):
            raise InvalidJob.at(
                pointer,
                f"{self.name} is too slow to invert afresh at every point, so {', '.join(self.shapes)} cannot "
                f"depend on variables, or take more than {_MOST_TABLES} values in one vector. Give fixed shapes.",
            )
        self.uses_scores = bool(self._tabulated) or self.name in ("norm", "lognorm")
        slow_tables = self._tabulated and (self.is_discrete or families.needs_density(self.family))
        self.locating_price = 600
        if slow_tables:
            self.locating_price += 30_000 * len(self._tabulated or ())

    @functools.cached_property
    def family(self) -> Any:
        return self._attached_family or sharpened(families.scipy_family(self.name, self._pointer))

    def arguments_at(self, scope: Scope) -> dict[str, Floats]:
        return {name: argument.at(scope) for name, argument in self.arguments.items()}

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        arguments = self.arguments_at(scope)
        if not self.is_fixed:
            self._check_at_points(arguments)
        shapes = [arguments[name] for name in self.shapes]
        if self._closed_form:
            values = self._closed_form.standard(points, rows, *shapes)
        elif len(self._tables) == 1:
            values = self._tables[0].at(points, rows)
        elif self._tables:
            each_row = enumerate(self._tables, rows.start or 0)
            values = np.concatenate([table.at(points, slice(row, row + 1)) for row, table in each_row])
        else:
            values = scipy_quantiles(self.family, *points.tails(rows), shapes)
        if "scale" in arguments:
            values = values * arguments["scale"]
        if "loc" in arguments:
            values = values + arguments["loc"]
        return Placed(values)

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        graph = points.lower.graph
        arguments = {name: argument.record(graph, earlier) for name, argument in self.arguments.items()}
        if self._closed_form:
            values = self._closed_form.record(points, *(arguments[name] for name in self.shapes))
        elif len(self._tables) == 1:
            values = quantile_node(self._tables[0], points.scores)
        elif self._tables:
            each_row = enumerate(self._tables)
            values = concatenate([quantile_node(own, points.take(range(row, row + 1)).scores) for row, own in each_row])
        else:
            values = inverse_node(self.family, points.scores, [arguments[name] for name in self.shapes])
        if "scale" in arguments:
            values = values * arguments["scale"]
        if "loc" in arguments:
            values = values + arguments["loc"]
        log_jacobian = graph.constant(0)
        for name, given in arguments.items():
            if given.constant is None and (self._closed_form or name not in self.shapes):
                is_valid = (given > (-np.inf if name == "loc" else 0)) & (given < np.inf)
                log_jacobian = replaced(log_jacobian, ~reduce("all", reshape(is_valid, given.size)), np.nan)
        return PlacedNodes(values, log_jacobian)

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        arguments = self.arguments_at(scope)
        lower, upper, mass = self._masses(values, arguments)
        if not self.is_discrete:
            return lower, upper
        return np.where(mass > 0, lower - mass / 2, 0.0), upper + mass / 2

    def atom_masses(self, values: Floats, scope: Scope) -> Floats | float:
        return self._masses(values, self.arguments_at(scope))[2]

    def tails(self, value: Floats, scope: Scope, includes_value: bool = False) -> tuple[Floats, Floats]:
        """Return each coordinate's mass up to one value a point, and above it.

        An atom there counts as below it, unless the upper part `includes_value`.
        """
        arguments = self.arguments_at(scope)
        shape = np.broadcast_shapes((self.width, len(value)), *(given.shape for given in arguments.values()))
        finite = np.broadcast_to(np.where(np.isinf(value), 0.0, value), shape)
        lower, upper, mass = self._masses(finite, arguments)
        moved = mass * includes_value
        lower = np.where(np.isinf(value), value > 0, lower - moved)
        upper = np.where(np.isinf(value), value < 0, upper + moved)
        return lower.clip(0), upper

    def _masses(self, values: Floats, arguments: dict[str, Floats]) -> tuple[Floats, Floats, Floats | float]:
        """Return the mass up to each value, above it, and at it."""
        standard = self._standardised(values, arguments)
        shapes = [arguments[name] for name in self.shapes]
        if len(self._tables) == 1:
            lower, upper = self._tables[0].tails(standard)
        elif self._tables:
            lower, upper = np.stack([table.tails(row) for table, row in zip(self._tables, standard, strict=True)], 1)
        else:
            lower = self.family.cdf(standard, *shapes)
            upper = self.family.sf(standard, *shapes)
        if not self.is_discrete:
            return lower, upper, 0.0
        return lower, upper, self.family.pmf(standard, *shapes)

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        arguments = self.arguments_at(scope)
        if not self.is_discrete:
            return self.family.logpdf(values, **arguments).sum(axis=0)
        shapes = [arguments[name] for name in self.shapes]
        return self.family.logpmf(self._standardised(values, arguments), *shapes).sum(axis=0)

    def _standardised(self, values: Floats, arguments: dict[str, Floats]) -> Floats:
        standard = (values - arguments.get("loc", 0.0)) / arguments.get("scale", 1.0)
        if not self.is_discrete:
            return standard
        whole = np.rint(standard)  # (k + loc) - loc need not be k
        return np.where(abs(standard - whole) <= 1e-15 * (abs(values) + abs(whole)), whole, standard)

    def _distinct_shapes(self, known: dict[str, Floats]) -> dict[tuple[float, ...], None] | None:
        """Return the distinct shapes, or None unless they are fixed, and few enough to have a table each."""
        if not all(name in known for name in self.shapes):
            return None
        distinct = dict.fromkeys(self._shapes_by_coordinate(known))
        if len(distinct) <= _MOST_TABLES:
            return distinct
        return None

    def _shapes_by_coordinate(self, known: dict[str, Any]) -> list[tuple[float, ...]]:
        columns = np.broadcast_arrays(*(known[name].ravel() for name in self.shapes))
        return list(zip(*(column.tolist() for column in columns), strict=True)) or [()]

    @functools.cached_property
    def _tables(self) -> list[QuantileTable]:
        """One for all coordinates, one for each, or none."""
        tables = {shapes: tabulate(self.family, shapes) for shapes in self._tabulated or ()}
        if len(tables) < 2:
            return list(tables.values())
        known = {name: argument.constant for name, argument in self.arguments.items()}
        return [tables[shapes] for shapes in self._shapes_by_coordinate(known)]

    def _faults(self, arguments: dict[str, Floats]) -> Iterator[tuple[Bools, str, str]]:
        """Yield each fault in the arguments given: its entries, the pointer's last step, and the message."""
        for name, values in arguments.items():
            if (largest := families.LARGEST_SHAPES.get((self.name, name))) and values.max() > largest:
                yield values > largest, f"/{name}", f"SciPy is too slow with {self.name} for {name} above {largest:,}."
            positive = name == "scale" or (self._closed_form is not None and name in self.shapes)
            if (name in self.shapes and self.name in _INFINITE_SHAPES) or _all_finite(values, positive):
                continue
            invalid = ~np.isfinite(values) | (positive & (values <= 0))
            yield invalid, f"/{name}", f"{name} must be {'positive and ' * positive}finite, not {values[invalid][0]:g}."
        if self._closed_form or not self.shapes or not all(name in arguments for name in self.shapes):
            return
        shapes = np.broadcast_arrays(*(arguments[name] for name in self.shapes))
        with np.errstate(all="ignore"):
            invalid = np.broadcast_to(np.isnan(self.family.support(*shapes)[0]), shapes[0].shape)
        if invalid.any():
            given = ", ".join(f"{name} = {s[invalid][0]:g}" for name, s in zip(self.shapes, shapes, strict=True))
            step = ""
            if len(self.shapes) == 1:
                step = f"/{self.shapes[0]}"
            yield invalid, step, f"{self.name} is not defined for {given}. {families.ranges(self.family)}"

    def _check_at_points(self, arguments: dict[str, Floats]) -> None:
        if faults := list(self._faults(arguments)):
            varying = [arguments[name] for name, given in self.arguments.items() if given.constant is None]
            raise InvalidArguments.at(self._pointer, faults[0][2], [invalid for invalid, _, _ in faults], varying)


def _all_finite(values: Floats, positive: bool) -> bool:
    if values.size == 1:  # a job may have thousands of scalar variables, and this is many times quicker
        least = most = values.item()
    else:
        least = values.min()
        most = values.max()
    return bool(-np.inf < least <= most < np.inf and (least > 0 or not positive))
