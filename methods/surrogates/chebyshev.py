"""Piecewise Chebyshev interpolation along one axis of the cube, in its own coordinate or in its normal score."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.points import Points

_QUADRATURE_NODES = 12  # on each slice of a panel, for integrals under the normal density
_SLICES = 32


@functools.cache
def unit_nodes(count: int) -> Floats:
    """Return the zeros of the Chebyshev polynomial of this degree, in rising order."""
    return np.sin(np.pi * (np.arange(count) - (count - 1) / 2) / count)


@functools.cache
def to_coefficients(count: int) -> Floats:
    """Return the matrix that turns values at `unit_nodes` into Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(unit_nodes(count), count - 1)).astype(float)


def masses(low: Floats, high: Floats, in_scores: bool) -> Floats:
    """Return the share of the cube that lies between two values of a coordinate."""
    if not in_scores:
        return high - low
    return normal.Interval.between(low, high).mass


@dataclass(frozen=True)
class Panels:
    """A basis of functions that are a polynomial on each panel, and 0 beyond the outer edges."""

    in_scores: bool
    edges: Floats
    sizes: Ints
    """The number of nodes in each panel. With none, the functions are 0 there."""

    @functools.cached_property
    def starts(self) -> Ints:
        """The index of each panel's first node, and last the number of nodes."""
        return np.append(0, np.cumsum(self.sizes))

    @functools.cached_property
    def nodes(self) -> Floats:
        return np.concatenate([centre + radius * unit_nodes(size) for centre, radius, size in self._panels()])

    def coordinate(self, points: Points, axis: int) -> Floats:
        if self.in_scores:
            return points.scores(slice(axis, axis + 1))[0]
        return points.uniforms(slice(axis, axis + 1))[0]

    def coefficients(self, values: Floats) -> Floats:
        """Return the coefficients of the functions that have these values at the nodes, as (nodes, functions)."""
        spans = itertools.pairwise(self.starts.tolist())
        return np.concatenate([to_coefficients(end - first) @ values[first:end] for first, end in spans if end > first])

    def integrals(self) -> Floats:
        """Return the integral of each basis function over the unit interval that the coordinate stands for."""
        return np.concatenate([self._integrals(*panel) for panel in self._panels()])

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return places and weights for a mean over the whole axis, at which products of the functions are exact."""
        nodes, weights = _fine_rule()
        radii = np.diff(self.edges)[:, None] / 2
        places = (self.edges[:-1, None] + radii * (1 + nodes)).ravel()
        density = np.exp(normal.log_density(places[None])) if self.in_scores else 1.0
        return places, (radii * weights).ravel() * density

    def _panels(self) -> list[tuple[float, float, int]]:
        spans = zip(self.edges[:-1].tolist(), self.edges[1:].tolist(), self.sizes.tolist(), strict=True)
        return [((low + high) / 2, (high - low) / 2, size) for low, high, size in spans if size]

    def _integrals(self, centre: float, radius: float, size: int) -> Floats:
        if not self.in_scores:
            integrals = np.zeros(size)
            integrals[::2] = 2 * radius / (1 - np.arange(0, size, 2) ** 2.0)
            return integrals
        nodes, weights = _fine_rule()
        density = np.exp(normal.log_density((centre + radius * nodes)[None]))
        return radius * (weights * density) @ _at_fine_nodes(size)


def polynomials(places: Floats, count: int) -> Floats:
    """Return the first Chebyshev polynomials at a few places in [−1, 1], along a last axis."""
    return special.eval_chebyt(np.arange(count), places[..., None])


@functools.cache
def _at_fine_nodes(count: int) -> Floats:
    return chebyshev.chebvander(_fine_rule()[0], count - 1).astype(float)


@functools.cache
def _fine_rule() -> tuple[Floats, Floats]:
    """Return a composite Gauss rule on [−1, 1]. One long rule would do, but its weights lose their last digits."""
    nodes, weights = legendre.leggauss(_QUADRATURE_NODES)
    edges = -np.cos(np.linspace(0, np.pi, _SLICES + 1))
    radii = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + radii * (1 + nodes)).ravel(), (radii * weights).ravel()
