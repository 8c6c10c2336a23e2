"""A continuous distribution's tails and quantiles from its density alone, where SciPy's own are slow or blunt.

The density is interpolated on panels, split until each is exact relative to the mass beyond it,
and the masses are summed from both ends, so that neither tail suffers from cancellation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.settings import QUIETLY

_NODES = chebyshev.chebpts2(17)  # they include the ends, so no kink can hide between panels
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1))
_STRIDES = 16.0 ** np.arange(-124, 125)
_PRECISION = 1e-11
_MOST_PANELS = 8000
_MOST_MISSING_MASS = 1e-7


@dataclass(frozen=True)
class Panels:
    edges: Floats
    density: Floats
    """Chebyshev coefficients, (terms, panels), in each panel's own coordinate from -1 to 1."""
    mass: Floats
    """Of the mass from the panel's start, likewise."""
    below: Floats
    above: Floats

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        panel = np.clip(np.searchsorted(self.edges, values) - 1, 0, len(self.edges) - 2)
        start = self.edges[panel]
        end = self.edges[panel + 1]
        offset = np.clip(2 * (values - start) / (end - start) - 1, -1, 1)
        part = chebyshev.chebval(offset, self.mass[:, panel], tensor=False)
        lower = np.where(values <= self.edges[0], 0.0, self.below[panel] + part)
        return lower, np.where(values >= self.edges[-1], 0.0, self.above[panel] - part)

    def quantiles(self, lower: Floats, upper: Floats) -> Floats:
        left = lower <= upper
        panel = np.where(left, np.searchsorted(self.below, lower), np.searchsorted(-self.above, -upper)) - 1
        panel = np.clip(panel, 0, len(self.edges) - 2)
        wanted = np.where(left, lower - self.below[panel], self.above[panel] - upper)
        mass = self.mass[:, panel]
        density = self.density[:, panel]
        low = np.full(panel.shape, -1.0)
        high = np.ones(panel.shape)
        offset = np.zeros(panel.shape)
        with np.errstate(all="ignore"):
            for _ in range(50):  # Newton's method, bisecting when it strays
                excess = chebyshev.chebval(offset, mass, tensor=False) - wanted
                low = np.where(excess < 0, offset, low)
                high = np.where(excess < 0, high, offset)
                newton = offset - excess / chebyshev.chebval(offset, density, tensor=False)
                last = offset
                offset = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
                if abs(offset - last).max() < 1e-10:
                    break
        return self.edges[panel] + (self.edges[panel + 1] - self.edges[panel]) * (offset + 1) / 2


def integrate_density(family: Any, shapes: Sequence[float]) -> Panels | None:
    """Return the panels, or None if the mass does not come to 1, as when much of it lies within rounding of an end."""
    with QUIETLY, np.errstate(all="ignore"):
        edges = _first_edges(family, shapes)
        starts = edges[:-1]
        ends = edges[1:]
        heights = _heights(family, shapes, starts, ends)
        while len(starts) < _MOST_PANELS and (rough := _are_rough(starts, ends, heights)).any():
            middles = (starts[rough] + ends[rough]) / 2
            halves = np.r_[starts[rough], middles], np.r_[middles, ends[rough]]
            heights = np.c_[heights[:, ~rough], _heights(family, shapes, *halves)]
            starts = np.r_[starts[~rough], halves[0]]
            ends = np.r_[ends[~rough], halves[1]]
            order = np.argsort(starts)
            starts = starts[order]
            ends = ends[order]
            heights = heights[:, order]
    masses = _WEIGHTS @ heights
    if not abs(masses.sum() - 1) < _MOST_MISSING_MASS:
        return None
    density = _TO_COEFFICIENTS @ heights / masses.sum()
    masses /= masses.sum()
    below = np.r_[0, masses.cumsum()]
    above = np.r_[masses[::-1].cumsum()[::-1], 0]
    return Panels(np.r_[starts, ends[-1]], density, chebyshev.chebint(density, lbnd=-1), below, above)


def _first_edges(family: Any, shapes: Sequence[float]) -> Floats:
    """Return edges in growing strides from each place where mass may gather, out to where there is none."""
    low, high = family.support(*shapes)
    try:
        median = float(family.median(*shapes))
    except (ArithmeticError, RuntimeError, ValueError):
        median = 0.0
    candidates = [anchor + np.r_[-_STRIDES, 0, _STRIDES] for anchor in (low, high)]
    candidates += [anchor + np.r_[-_STRIDES[115:], 0, _STRIDES[115:]] for anchor in (0.0, median)]
    edges = np.unique(np.clip([edge for edge in np.concatenate(candidates) if np.isfinite(edge)], low, high))
    edges = edges[(edges == low) | (edges == high) | np.r_[True, np.diff(edges) > 1e-14 * abs(edges[1:])]]
    # Beyond the first edge where the density has died out, SciPy's formulas may overflow into nonsense.
    dead = np.flatnonzero(~(np.nan_to_num(family.pdf(edges, *shapes), posinf=0) > 0))
    first = 0
    if np.isinf(low):
        first = dead[edges[dead] < median].max(initial=0)
    last = len(edges)
    if np.isinf(high):
        last = dead[edges[dead] > median].min(initial=len(edges))
    return edges[first : last + 1]


def _heights(family: Any, shapes: Sequence[float], starts: Floats, ends: Floats) -> Floats:
    """Return the density at each panel's nodes, in the panel's own coordinate."""
    nodes = np.minimum(starts + (ends - starts) * (_NODES[:, None] + 1) / 2, ends)
    return np.nan_to_num(family.pdf(nodes, *shapes), posinf=0).clip(0) * ((ends - starts) / 2)


def _are_rough(starts: Floats, ends: Floats, heights: Floats) -> Any:
    masses = _WEIGHTS @ heights
    error = abs(_TO_COEFFICIENTS[-2:] @ heights).sum(axis=0)
    beyond = np.minimum(masses.cumsum(), masses[::-1].cumsum()[::-1]) - 0.99 * masses
    resolution = (1e-15 * np.maximum(abs(starts), abs(ends)) + 1e-160) / (ends - starts)
    tolerance = _PRECISION * beyond**0.98 + 4 * resolution * heights.max(axis=0)  # far tails are known less well
    return (error > tolerance) & (resolution < 0.25) & (masses > 1e-290)
