"""A function of many variables as a product of matrices that each depend on one.

    g(x) = G₀ G₁(x₁) ⋯ G_d(x_d)        ∫ g = G₀ (∫ G₁) ⋯ (∫ G_d)

The entries of each Gₖ are piecewise polynomials, and G₀ has a row for each row of the problem.

Source: Oseledets (2011).
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import for_kernel, kernel
from integray.methods.numerics.points import Points
from integray.methods.problem import Problem
from integray.methods.proposals.control import Surrogate
from integray.methods.surrogates.chebyshev import Panels

_PRODUCTS_AN_EVALUATION = 4000  # so many take about as long as drawing and evaluating a point of a short formula
_PRODUCTS_A_TERM = 16  # the work for each term of a polynomial, whatever the ranks


@kernel
def _multiply(
    core: Floats, edges: Floats, starts: Ints, places: Floats, vectors: Floats, matrix: Floats, products: Floats
) -> None:
    """Add G(place) @ vector to each point's row of `products`. The core is (terms, entries of G)."""
    rows = products.shape[1]
    columns = vectors.shape[1]
    for point in range(len(places)):
        place = places[point]
        if not edges[0] <= place < edges[-1]:
            continue
        panel = 0
        while place >= edges[panel + 1]:
            panel += 1
        t = ((place - edges[panel]) - (edges[panel + 1] - place)) / (edges[panel + 1] - edges[panel])
        polynomial = 1.0
        previous = t
        for entry in range(len(matrix)):
            matrix[entry] = 0.0
        for term in range(starts[panel], starts[panel + 1]):
            for entry in range(len(matrix)):
                matrix[entry] += polynomial * core[term, entry]
            polynomial, previous = 2 * t * polynomial - previous, polynomial
        for column in range(columns):
            factor = vectors[point, column]
            for row in range(rows):
                products[point, row] += matrix[column * rows + row] * factor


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
            vector = vector @ np.tensordot(basis.integrals().astype(np.longdouble), core, 1)
        return (self.head @ vector).astype(float)

    def at(self, problem: Problem, points: Points) -> Floats:
        return self.at_coordinates(np.array([basis.coordinate(points, axis) for axis, basis in enumerate(self.bases)]))

    def at_coordinates(self, places: Floats) -> Floats:
        vectors = np.ones((places.shape[1], 1))
        for basis, core, own in zip(self.bases[::-1], self.cores[::-1], places[::-1], strict=True):
            products = np.zeros((len(own), core.shape[2]))
            flat = for_kernel(core.reshape(len(core), -1))
            matrix = np.empty(flat.shape[1])
            _multiply(flat, for_kernel(basis.edges), basis.starts, for_kernel(own), vectors, matrix, products)
            vectors = products
        return self.head @ vectors.T
