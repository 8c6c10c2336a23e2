"""Normal and Student-t vectors: a centre plus a fixed matrix times a spherical vector."""

import functools
from abc import abstractmethod
from collections.abc import Mapping

import numpy as np
from scipy import special

from integray.api_schemas import variables as schema
from integray.methods.domain.argument import Argument, Scope, common_size, spend
from integray.methods.domain.families import check_argument_names, scipy_family
from integray.methods.domain.quantiles import MOST_TABLES_IN_A_GRAPH, QuantileTable, quantile_node, tabulate
from integray.methods.domain.variable import Placed, PlacedNodes, Variable
from integray.methods.formula import Names
from integray.methods.graph import Node
from integray.methods.graph.layout import concatenate, select
from integray.methods.graph.matrices import matrix_product
from integray.methods.graph.points import PointNodes
from integray.methods.graph.reductions import along
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import Points

_ASYMMETRY = 1e-8
_NEGATIVE_VARIANCE = 1e-9  # what rounding in a singular correlation matrix may leave
_NO_VARIANCE = 1e-14  # of the largest


class Elliptical(Variable):
    uses_scores = True

    def __init__(self, spec: schema.Law, names: Names, pointer: str, centre: str, matrix: str) -> None:
        """`centre` and `matrix` are the names of those two arguments."""
        self.mean = Argument(spec.arguments.get(centre, 0.0), names, f"{pointer}/{centre}")
        spread = Argument(spec.arguments.get(matrix, 1.0), names, f"{pointer}/{matrix}")
        if self.mean.constant is not None and not np.isfinite(self.mean.constant).all():
            raise self.mean.error("Give finite numbers.")
        if spread.constant is None or not np.isfinite(spread.constant).all():
            raise spread.error("Give finite numbers that do not depend on other variables.")
        size = self.size = common_size(spec.size or next(iter(spread.shape), None), [self.mean]) or 1
        if spread.shape not in ((), (size,), (size, size)):
            raise spread.error(f"Give a {size}×{size} matrix, to match the variable's size.")
        if size**2 > names.limits.array_size:
            raise spread.error(f"The limit is {names.limits.array_size:,} entries. Use fewer coordinates.")
        spend(names, 200 + size**2 / 20 + size**3 / 30_000, pointer)
        self.locating_price = 300 + size**3 / 4000
        covariance = spread.constant[..., 0]
        if covariance.ndim < 2:
            covariance = np.eye(size) * covariance
        variances = np.diag(covariance)
        if np.any(variances < 0):
            raise spread.error("A variance is negative. The diagonal holds variances.")
        # Factoring the correlations keeps coordinates in very different units from swamping one another.
        self._deviations = np.sqrt(np.where(variances > 0, variances, 1.0))[:, None]
        self._correlation = covariance / self._deviations / self._deviations.T
        if not np.allclose(self._correlation, self._correlation.T, rtol=0, atol=_ASYMMETRY):
            raise spread.error("The matrix is not symmetric. Make entry (i, j) equal entry (j, i).")
        try:
            np.linalg.cholesky(self._correlation + _NEGATIVE_VARIANCE * np.eye(size))
        except np.linalg.LinAlgError:
            raise spread.error("The matrix is not positive semidefinite. Check the correlations.") from None

    @abstractmethod
    def _spherical(self, points: Points, rows: slice) -> Floats:
        """Return the vector with centre 0 and the identity as its matrix."""

    @abstractmethod
    def _spherical_node(self, points: PointNodes) -> Node:
        """Give `_spherical` as a graph."""

    @abstractmethod
    def _spherical_tails(self, spherical: Floats) -> tuple[Floats, Floats]:
        """Invert `_spherical`."""

    @abstractmethod
    def _spherical_log_density(self, spherical: Floats) -> Floats: ...

    @property
    def is_singular(self) -> bool:
        """Whether it lies in a subspace, and so has no density."""
        return not self._factor[:, -1].any()

    def place(self, points: Points, rows: slice, scope: Scope) -> Placed:
        values = self._factor @ self._spherical(points, rows)
        values += self.mean.at(scope)
        return Placed(values)

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        graph = points.lower.graph
        centred = matrix_product(graph.constant(self._factor), self._spherical_node(points))
        return PlacedNodes(centred + self.mean.record(graph, earlier))

    def locate(self, values: Floats, scope: Scope) -> tuple[Floats, Floats]:
        return self._spherical_tails(self._whitened(values, scope))

    def log_density(self, values: Floats, scope: Scope) -> Floats:
        return self._spherical_log_density(self._whitened(values, scope)) - self._log_determinant

    def _whitened(self, values: Floats, scope: Scope) -> Floats:
        return self._inverse @ ((values - self.mean.at(scope)) / self._deviations)

    @functools.cached_property
    def _factor(self) -> Floats:
        """The principal components, largest first, since Sobol' points are best in their first coordinates."""
        variances, directions = np.linalg.eigh(self._correlation)
        variances = np.where(variances > _NO_VARIANCE * variances[-1], variances, 0.0)
        return np.ascontiguousarray(self._deviations * (directions * np.sqrt(variances))[:, ::-1])

    @functools.cached_property
    def _inverse(self) -> Floats:
        components = (self._factor / self._deviations).T
        variances = np.square(components).sum(axis=1, keepdims=True)
        return components / np.where(variances > 0, variances, 1.0)

    @functools.cached_property
    def _log_determinant(self) -> float:
        return float(np.linalg.slogdet(self._factor)[1])


class MultivariateNormal(Elliptical):
    def __init__(self, spec: schema.Law, names: Names, pointer: str) -> None:
        check_argument_names(spec, [], ["mean", "cov"], pointer)
        super().__init__(spec, names, pointer, "mean", "cov")

    def _spherical_node(self, points: PointNodes) -> Node:
        return points.scores

    def _spherical(self, points: Points, rows: slice) -> Floats:
        return points.scores(rows)

    def _spherical_tails(self, spherical: Floats) -> tuple[Floats, Floats]:
        return normal.tails(spherical)

    def _spherical_log_density(self, spherical: Floats) -> Floats:
        return normal.log_density(spherical)


class MultivariateT(Elliptical):
    """Given the i coordinates before it, the next is a t with df + i degrees of freedom and a known scale.

    So the vector needs no coordinate of the cube for its χ² variable, and its map from the cube can be inverted.
    """

    def __init__(self, spec: schema.Law, names: Names, pointer: str) -> None:
        check_argument_names(spec, [], ["loc", "shape", "df"], pointer)
        super().__init__(spec, names, pointer, "loc", "shape")
        df = Argument(spec.arguments.get("df", 1.0), names, f"{pointer}/df")
        if df.constant is None or df.shape or not 0 < df.constant.item() < np.inf:
            raise df.error("Give one positive, finite number that does not depend on other variables.")
        self._df = df.constant.item()

    @functools.cached_property
    def _tables(self) -> list[QuantileTable]:
        return [tabulate(scipy_family("t"), (self._df + before,)) for before in range(self.width)]

    def _spherical(self, points: Points, rows: slice) -> Floats:
        spherical = np.empty((self.width, points.count))
        radius = np.full(points.count, np.sqrt(self._df))
        for before, table in enumerate(self._tables):
            row = (rows.start or 0) + before
            spherical[before] = table.at(points, slice(row, row + 1))[0] * radius / np.sqrt(self._df + before)
            radius = np.hypot(radius, spherical[before])
        return spherical

    def record(self, points: PointNodes, earlier: Mapping[Node, Node]) -> PlacedNodes:
        if self.width > MOST_TABLES_IN_A_GRAPH:
            return Variable.record(self, points, earlier)
        return super().record(points, earlier)

    def _spherical_node(self, points: PointNodes) -> Node:
        each_row = enumerate(self._tables)
        standard = concatenate([quantile_node(own, points.take(range(row, row + 1)).scores) for row, own in each_row])
        shares = standard / np.sqrt(self._df + np.arange(self.width))
        growth = concatenate([points.lower.graph.constant(np.sqrt(self._df)), np.hypot(1.0, shares)])
        return shares * select(along("cumprod", growth), range(self.width))

    def _spherical_tails(self, spherical: Floats) -> tuple[Floats, Floats]:
        freedoms = self._df + np.arange(self.width)[:, None]
        radii = np.hypot.accumulate(np.insert(spherical[:-1], 0, np.sqrt(self._df), axis=0))
        standard = spherical * np.sqrt(freedoms) / radii
        return special.stdtr(freedoms, standard), special.stdtr(freedoms, -standard)

    def _spherical_log_density(self, spherical: Floats) -> Floats:
        half = self.width / 2
        log_height = special.gammaln(half) - special.betaln(self._df / 2, half) - half * np.log(np.pi * self._df)
        return log_height - (self._df / 2 + half) * np.log1p(np.square(spherical).sum(axis=0) / self._df)
