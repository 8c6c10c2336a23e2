"""A Dirichlet vector, by breaking a stick: each entry takes a beta-distributed share of what the earlier ones left.

Its k entries add up to 1, so it takes k − 1 coordinates of the cube.
"""

import functools
from collections.abc import Mapping

import numpy as np
from scipy import special

from integray.api_schemas import variables as schema
from integray.methods.domain.argument import Argument, Scope, common_size, spend
from integray.methods.domain.families import check_argument_names, scipy_family
from integray.methods.domain.inversion import scipy_quantiles
from integray.methods.domain.quantiles import (
    MOST_TABLES_IN_A_GRAPH,
    QuantileTable,
    inverse_node,
    quantile_node,
    tabulate,
)
from integray.methods.domain.variable import InvalidArguments, Placed, PlacedNodes, Variable
from integray.methods.formula import Names
from integray.methods.graph import Node
from integray.methods.graph.layout import broadcast, concatenate, reversed_vector, select
from integray.methods.graph.points import PointNodes
from integray.methods.graph.reductions import along
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.points import Points

_MOST_TABLES = 256
_NEARLY_ALL = 0.999  # beyond this share, 1 − share has lost digits, and is found from the other tail
_OFF_SIMPLEX = 1e-6  # given draws and hints are often written with few digits


class Dirichlet(Variable):
    def __init__(self, spec: schema.Law, names: Names, pointer: str) -> None:
        check_argument_names(spec, ["alpha"], [], pointer)
        self._alpha = Argument(spec.arguments["alpha"], names, f"{pointer}/alpha")
        self.size = self._entries = common_size(spec.size, [self._alpha]) or 1
        if self._entries < 2:
            raise self._alpha.error('Give a list of two or more numbers, or one number and a "size".')
        if self._alpha.constant is not None and not _is_valid(self._alpha.constant).all():
            raise self._alpha.error("Each must be positive and finite.")
        spend(names, 150 + self._entries, pointer)
        self.locating_price = 600 + 20 * self._entries

    @property
    def width(self) -> int:
        return self._entries - 1

    def leaves_domain(self, scope: Scope) -> bool:
        return self._alpha.leaves_domain(scope)

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        alpha = self._alpha_at(scope)
        if not _is_valid(alpha).all():
            raise InvalidArguments.at(self._alpha.pointer, "alpha must be positive.", [~_is_valid(alpha)], [alpha])
        own, later = _beta_shapes(alpha)
        lower, upper = points.tails(rows)
        if self._tables:
            each_row = enumerate(self._tables, rows.start or 0)
            shares = np.concatenate([table.at(points, slice(row, row + 1)) for row, table in each_row])
        else:
            shares = scipy_quantiles(scipy_family("beta"), lower, upper, [own, later])
        rests = 1 - shares
        if (blunt := shares > _NEARLY_ALL).any():
            shapes = [np.broadcast_to(shape, blunt.shape)[blunt] for shape in (later, own)]
            rests[blunt] = scipy_quantiles(scipy_family("beta"), upper[blunt], lower[blunt], shapes)
        values = np.ones((self._entries, points.count))
        values[1:] = np.cumprod(rests, axis=0)
        values[:-1] *= shares
        return Placed(values)

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        """What is left of the stick comes from the other tail, so that it keeps its digits."""
        graph, beta = points.lower.graph, scipy_family("beta")
        if self.width <= MOST_TABLES_IN_A_GRAPH and self._tables:
            each = [(table, points.take(range(row, row + 1)).scores) for row, table in enumerate(self._tables)]
            shares = concatenate([quantile_node(table, scores) for table, scores in each])
            rests = concatenate([quantile_node(tabulate(beta, (*own.shapes[::-1],)), -scores) for own, scores in each])
        else:
            alpha = broadcast(self._alpha.record(graph, earlier), (self._entries,))
            own = select(alpha, range(self.width))
            later = reversed_vector(along("cumsum", select(alpha, range(self.width, 0, -1))))
            shares = inverse_node(beta, points.scores, [own, later])
            rests = inverse_node(beta, -points.scores, [later, own])
        one = graph.constant(1)
        return PlacedNodes(concatenate([shares, one]) * concatenate([one, along("cumprod", rests)]))

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        own, later = _beta_shapes(self._alpha_at(scope))
        left = _from_each_on(values)
        lower = special.betainc(own, later, values[:-1] / left[:-1])
        upper = special.betainc(later, own, left[1:] / left[:-1])
        return np.where(_on_simplex(values) | np.isnan(values).any(axis=0), lower, -1.0), upper

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        alpha = self._alpha_at(scope)
        log_beta = special.gammaln(alpha).sum(axis=0) - special.gammaln(alpha.sum(axis=0))
        return np.where(_on_simplex(values), special.xlogy(alpha - 1, values).sum(axis=0) - log_beta, -np.inf)

    def _alpha_at(self, scope: Scope) -> Floats:
        alpha = self._alpha.at(scope)
        return np.broadcast_to(alpha, (self._entries, alpha.shape[-1]))

    @functools.cached_property
    def _tables(self) -> list[QuantileTable]:
        """One for each break, or none if alpha varies or is very long."""
        if self._alpha.constant is None or self.width > _MOST_TABLES:
            return []
        shapes = np.hstack(_beta_shapes(self._alpha_at({})))
        return [tabulate(scipy_family("beta"), tuple(pair)) for pair in shapes.tolist()]


def _is_valid(alpha: Floats) -> Bools:
    return (alpha > 0) & (alpha < np.inf)


def _from_each_on(entries: Floats) -> Floats:
    """Return the sum of each entry and all those after it."""
    return np.cumsum(entries[::-1], axis=0)[::-1]


def _beta_shapes(alpha: Floats) -> tuple[Floats, Floats]:
    return alpha[:-1], _from_each_on(alpha)[1:]


def _on_simplex(values: Floats) -> Bools:
    return (values >= 0).all(axis=0) & (abs(values.sum(axis=0) - 1) < _OFF_SIMPLEX)
