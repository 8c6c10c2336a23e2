"""A function of many variables as a product of matrices that each depend on one.

    g(x) = G₀ G₁(x₁) ⋯ G_d(x_d)        ∫ g = G₀ (∫ G₁) ⋯ (∫ G_d)

The entries of each Gₖ are piecewise polynomials, and G₀ has a row for each row of the problem.

Source: Oseledets (2011).
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import for_kernel, kernel
from integray.methods.numerics.points import Points
from integray.methods.problem import Problem
from integray.methods.proposals.control import Surrogate
from integray.methods.surrogates.chebyshev import Panels, masses

_CHUNK = 64
_UNROLLED = 4
_PRODUCTS_AN_EVALUATION = 4000  # so many take about as long as drawing and evaluating a point of a short formula
_PRODUCTS_A_TERM = 16  # the work for each term of a polynomial, whatever the ranks


@kernel
def _sort_by_panel(edges: Floats, places: Floats, panels: Ints, ends: Ints, order: Ints) -> None:
    """Order the points by a counting sort. `ends[k]` becomes the number of them below edge k. Both begin at 0."""
    for edge in edges:
        for point in range(len(places)):
            panels[point] += places[point] >= edge
    for panel in panels:
        ends[panel] += 1
    first = 0
    for panel in range(len(ends)):
        first, ends[panel] = first + ends[panel], first
    for point in range(len(places)):
        order[ends[panels[point]]] = point
        ends[panels[point]] += 1


@kernel
def _multiply(
    core: Floats,
    low: float,
    high: float,
    places: Floats,
    points: Ints,
    vectors: Floats,
    products: Floats,
    polynomials: Floats,
    sums: Floats,
) -> None:
    """Set G(place) @ vector for these points of one panel. Every inner loop runs over points, and so is vectorised."""
    terms, columns, rows = core.shape
    factors = sums[rows]
    for start in range(0, len(points), _CHUNK):
        own = points[start : start + _CHUNK]
        t = polynomials[1]
        for i in range(len(own)):
            t[i] = ((places[own[i]] - low) - (high - places[own[i]])) / (high - low)
        for term in range(2, terms):
            for i in range(_CHUNK):
                polynomials[term, i] = 2 * t[i] * polynomials[term - 1, i] - polynomials[term - 2, i]
        for row in range(rows):
            for i in range(_CHUNK):
                sums[row, i] = 0.0
        for column in range(columns):
            for i in range(len(own)):
                factors[i] = vectors[column, own[i]]
            for term in range(0, terms, _UNROLLED):
                p, q, r, s = polynomials[term], polynomials[term + 1], polynomials[term + 2], polynomials[term + 3]
                for row in range(rows):
                    a = core[term, column, row]
                    b = core[term + 1, column, row] if term + 1 < terms else 0.0
                    c = core[term + 2, column, row] if term + 2 < terms else 0.0
                    d = core[term + 3, column, row] if term + 3 < terms else 0.0
                    total = sums[row]
                    for i in range(_CHUNK):
                        total[i] += (a * p[i] + b * q[i] + c * r[i] + d * s[i]) * factors[i]
        for row in range(rows):
            for i in range(len(own)):
                products[row, own[i]] = sums[row, i]


def times_core(basis: Panels, core: Floats, places: Floats, vectors: Floats) -> Floats:
    """Return G(place) @ vector for each point, as (rank, n). G is 0 outside the panels."""
    edges = for_kernel(basis.edges)
    ends = np.zeros(len(edges) + 1, np.int64)
    order = np.empty(len(places), np.int64)
    _sort_by_panel(edges, places, np.zeros_like(order), ends, order)
    products = np.zeros((core.shape[2], len(places)))
    polynomials = np.ones((basis.sizes.max() + _UNROLLED, _CHUNK))
    sums = np.zeros((len(products) + 1, _CHUNK))
    for panel, (first, end) in enumerate(itertools.pairwise(basis.starts)):
        points = order[ends[panel] : ends[panel + 1]]
        _multiply(core[first:end], edges[panel], edges[panel + 1], places, points, vectors, products, polynomials, sums)
    return products


@dataclass(frozen=True)
class TensorTrain(Surrogate):
    head: Floats
    """G₀, as (rows of the problem, first rank)."""
    bases: list[Panels]
    cores: list[Floats]
    """For each axis, Chebyshev coefficients as (terms, rank after it, rank before it)."""

    @classmethod
    def through(cls, head: Floats, bases: list[Panels], values: list[Floats]) -> "TensorTrain":
        """Interpolate cores that are given at the nodes, as (rank before, nodes, rank after)."""
        cores = []
        for basis, core in zip(bases, values, strict=True):
            before, count, after = core.shape
            cores.append(basis.coefficients(core.transpose(1, 2, 0).reshape(count, -1)).reshape(count, after, before))
        return cls(head, bases, cores)

    @property
    def ranks(self) -> list[int]:
        return [core.shape[1] for core in self.cores[:-1]]

    @property
    def price(self) -> float:
        pairs = zip(self.bases, self.cores, strict=True)
        return (
            sum(basis.sizes.max() * (core[0].size + _PRODUCTS_A_TERM) for basis, core in pairs)
            / _PRODUCTS_AN_EVALUATION
        )

    @property
    def diagnostics(self) -> dict[str, list[int]]:
        nodes = {"nodes": [len(core) for core in self.cores]}
        if not self.ranks:  # in one dimension
            return nodes
        return {"ranks": self.ranks} | nodes

    def integral(self) -> Floats:
        vector = np.ones(1, np.longdouble)
        for basis, core in zip(self.bases[::-1], self.cores[::-1], strict=True):
            vector = vector @ np.einsum("t,tab->ab", basis.integrals().astype(np.longdouble), core)
        return (self.head @ vector).astype(float)

    def marginal_scores(self, levels: Floats) -> Floats:
        """Return the normal scores at these quantiles of each axis, under the size of the first row's marginal."""
        means = [np.tensordot(basis.integrals(), core, 1) for basis, core in zip(self.bases, self.cores, strict=True)]
        before = self.head[0]
        quantiles = []
        for axis, (basis, core) in enumerate(zip(self.bases, self.cores, strict=True)):
            after = functools.reduce(np.matmul, means[:axis:-1], np.ones(1))
            line = (after @ core @ before)[:, None, None]
            edges = np.unique(np.r_[basis.edges, basis.nodes])
            heights = times_core(basis, for_kernel(line), (edges[1:] + edges[:-1]) / 2, np.ones((1, len(edges) - 1)))
            totals = np.cumsum(np.r_[0, abs(heights[0]) * masses(edges[:-1], edges[1:], basis.in_scores)])
            places = np.interp(levels * totals[-1], totals, edges)
            quantiles.append(places if basis.in_scores else normal.quantile(places))
            before = means[axis] @ before
        return np.array(quantiles)

    def at(self, problem: Problem, points: Points) -> Floats:
        return self.at_coordinates(np.array([basis.coordinate(points, axis) for axis, basis in enumerate(self.bases)]))

    def at_coordinates(self, places: Floats) -> Floats:
        vectors = np.ones((1, places.shape[1]))
        for basis, core, own in zip(self.bases[::-1], self.cores[::-1], places[::-1], strict=True):
            vectors = times_core(basis, for_kernel(core), for_kernel(own), vectors)
        return self.head @ vectors
