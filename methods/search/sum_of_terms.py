"""A margin read along the axes through one point, and the exponential tilt that it gives.

    ψ(g(z) − g(x)) ≈ Σ gᵢ(zᵢ)        q(z) ∝ φ(z) Π exp(θ gᵢ(zᵢ))        ψ(t) = log(1 + λt)/λ

The link ψ (Box and Cox 1964) makes a sum of a product, a root or a power. Given the event, the coordinates are nearly
independent and so tilted, with the θ at which the margin has mean 0 (Daniels 1954). A shifted normal misfits each
coordinate that enters by a step, and the misfits multiply.
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.proposals.tilt import Atoms, Tilt
from integray.methods.solvers.bisection import bisect

_BENDS = np.sinh(np.linspace(-4, 16, 201))  # λ, for margins in units of their spread
_LEAST_ARGUMENT = 1e-12
_FITTED_SHARE = 0.25  # of the points, since the rest may lie on other ways to the event
_CELLS_A_GAP = 4
_LOG_TILTS = 12.0  # the greatest θ, for terms in units of what the event takes
_BISECTIONS = 24
_RESTRAINT = 0.5  # −θ E g, which keeps θ finite where g cannot exceed 0
_LEAST_LOG_RATIO = -80.0


@dataclass(frozen=True)
class SumOfTerms:
    margin: float
    """g(x), which is negative."""
    axes: Ints
    places: Floats
    """In order along each of those axes, as (axes, places)."""
    changes: Floats
    """In the margin, there."""
    bend: float = 0.0

    def with_readings(self, places: Floats, margins: Floats) -> "SumOfTerms":
        places, changes = np.hstack([self.places, places]), np.hstack([self.changes, margins - self.margin])
        order = np.argsort(places, axis=1)
        return replace(self, places=np.take_along_axis(places, order, 1), changes=np.take_along_axis(changes, order, 1))

    def bent_to(self, scores: Floats, margins: Floats) -> "SumOfTerms":
        """Choose the link that best gives the margins at these points."""
        changes = self._changes_at(scores)
        bends = [0.0, *_BENDS[_BENDS * self.margin < 1]]
        misfits = [abs(replace(self, bend=bend)._joined(changes) - margins) for bend in bends]
        return replace(self, bend=float(bends[np.argmin(np.quantile(misfits, _FITTED_SHARE, axis=1))]))

    def at(self, scores: Floats) -> Floats:
        return self._joined(self._changes_at(scores))

    def needs(self) -> Floats:
        """Return each gap's share of further readings: by a root of its tilted mass, and by the change across it."""
        terms = self._terms()
        cells = _cells(self.axes, self.places, terms)
        logs = _saddlepoint(cells) * terms
        log_masses = np.log(cells.masses) + np.maximum(logs[:, 1:], logs[:, :-1])
        roots = np.exp((log_masses - log_masses.max(axis=1, keepdims=True)) / 4)
        return roots * np.minimum(abs(np.diff(logs)), 1) + normal.SMALLEST_TAIL

    def tilt(self, dimension: int) -> Tilt:
        """The cells are narrower than the gaps that were read, since the tilt is level within each."""
        read = np.arange(self.places.shape[1])
        finer = np.linspace(0, read[-1], _CELLS_A_GAP * read[-1] + 1)
        places, terms = (np.array([np.interp(finer, read, row) for row in own]) for own in (self.places, self._terms()))
        cells = _cells(self.axes, places, terms)
        table = replace(cells, values=np.maximum(_saddlepoint(cells) * cells.values, _LEAST_LOG_RATIO))
        return Tilt(np.isin(np.arange(dimension), self.axes).astype(float), np.zeros(dimension, bool), [table])

    def _changes_at(self, scores: Floats) -> Floats:
        return np.array([np.interp(*row) for row in zip(scores[self.axes], self.places, self.changes, strict=True)])

    def _linked(self, changes: Floats) -> Floats:
        return np.log(np.maximum(1 + self.bend * changes, _LEAST_ARGUMENT)) / self.bend if self.bend else changes

    def _joined(self, changes: Floats) -> Floats:
        total = self._linked(changes).sum(axis=0)
        return self.margin + (np.expm1(np.minimum(self.bend * total, 100)) / self.bend if self.bend else total)

    def _terms(self) -> Floats:
        """Return them from their medians, in units of what the event takes. More than that is of no use."""
        medians = self._linked(self._changes_at(np.zeros((self.axes.max() + 1, 1))))
        wanted = self._linked(np.array(-self.margin))
        terms = (self._linked(self.changes) - medians) / max(wanted - medians.sum(), wanted)
        return np.clip(terms, np.exp(_LOG_TILTS) * _LEAST_LOG_RATIO, 1)


def _cells(axes: Ints, places: Floats, terms: Floats) -> Atoms:
    """Return the gaps between the places, each with its term's mean. The outer ones go on without end."""
    edges = np.pad(places[:, 1:-1], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    masses = normal.Interval.between(edges[:, :-1], edges[:, 1:]).mass
    return Atoms(axes, (terms[:, 1:] + terms[:, :-1]) / 2, masses)


def _saddlepoint(cells: Atoms) -> float:
    def is_short(log_tilt: Floats) -> Bools:
        tilt = np.exp(log_tilt)
        return tilt * (cells.means(np.repeat(tilt, len(cells.rows))).sum() - 1) < -_RESTRAINT

    low, _ = bisect(is_short, np.zeros(1), np.array([_LOG_TILTS]), _BISECTIONS)
    return float(np.exp(low[0]))
