"""A function of two variables as a polynomial in each cell of a quadtree."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.numerics.points import Points
from integray.methods.problem import Problem
from integray.methods.proposals.control import Surrogate
from integray.methods.proposals.quadtree import Quadtree


@dataclass(frozen=True)
class Mesh(Surrogate):
    """The polynomials are a density in the tree's coordinates, which is 0 outside its rectangle."""

    tree: Quadtree
    coefficients: Floats
    """Legendre's, as (rows, cells, terms on the first axis, terms on the second)."""

    @property
    def diagnostics(self) -> dict[str, int]:
        return {"cells": len(self.tree.sides)}

    def integral(self) -> Floats:
        return (self.coefficients[..., 0, 0] * self.tree.areas).sum(axis=1)

    def at(self, problem: Problem, points: Points) -> Floats:
        return self.at_coordinates(*self.tree.coordinates.inverse(points))

    def at_coordinates(self, values: Floats, log_jacobian: Floats) -> Floats:
        return self.in_cells(*self.tree.locate(values), log_jacobian)

    def in_cells(self, cells: Ints, fractions: Floats, is_inside: Bools, log_jacobian: Floats) -> Floats:
        first, second = legendre.legvander(2 * fractions - 1, self.coefficients.shape[-1] - 1)
        densities = np.einsum("rni,ni->rn", np.einsum("rnij,nj->rni", self.coefficients[:, cells], second), first)
        return densities * np.exp(np.where(is_inside & (log_jacobian > -700), -log_jacobian, -np.inf))
