"""Exponential tilting: each input's density times exp(θ·t), where t is its sufficient statistic (Siegmund 1976).

An exponential or discrete input is tilted by its own value. Every other coordinate is tilted by its normal score,
which shifts it, and which for a normal input is the same thing.
"""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.domain import Domain
from integray.methods.domain.distributions import Univariate
from integray.methods.estimation.importance_weights import effective_size, normalised
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints, log_sum_exp
from integray.methods.numerics.points import ALL, ScorePoints
from integray.methods.proposals.draws import Draws
from integray.methods.proposals.proposal import Drawn, Proposal
from integray.methods.solvers.bisection import bisect

_LEAST_MEAN = 1e-3  # of an exponential input
_MOST_ATOMS = 4096
_MOST_TABLE_ENTRIES = 2**18
_BISECTIONS = 30
_STEEPEST = 8.0  # the inverse hyperbolic sine of the largest θ


@dataclass(frozen=True)
class Atoms:
    """The values of one discrete variable and their probabilities, as (coordinates, atoms). Each is a cell of u."""

    rows: Ints
    values: Floats
    masses: Floats

    @classmethod
    def of(cls, variable: Univariate, rows: slice) -> "Atoms | None":
        reach = np.tile([-normal.FARTHEST_SCORE, normal.FARTHEST_SCORE], (variable.width, 1))
        low, high = variable.place(ScorePoints(reach), ALL, {}).values.T
        count = (high - low).max() + 1
        if not 1 < count <= min(_MOST_ATOMS, _MOST_TABLE_ENTRIES / variable.width):
            return None
        arguments = variable.arguments_at({})
        values = low[:, None] + np.arange(count)
        masses = np.nan_to_num(variable.family.pmf(values, **arguments)) + normal.SMALLEST_TAIL
        values -= arguments.get("loc", 0.0)
        return cls(np.arange(rows.start, rows.stop), values, masses / masses.sum(axis=1, keepdims=True))

    def log_normalisers(self, slopes: Floats) -> Floats:
        return log_sum_exp(np.log(self.masses) + slopes[:, None] * self.values, axis=1)

    def tilted(self, slopes: Floats) -> Floats:
        return np.exp(np.log(self.masses) + slopes[:, None] * self.values - self.log_normalisers(slopes)[:, None])

    def means(self, slopes: Floats) -> Floats:
        return (self.tilted(slopes) * self.values).sum(axis=1)

    def slopes_for(self, means: Floats, size: float) -> Floats:
        """Means of `size` points say nothing of an outcome rarer than one in so many, so none is made that rare."""
        untilted = self.means(np.zeros(len(means)))
        lowest, highest = (end + np.clip(untilted - end, -1 / size, 1 / size) for end in self.values[:, [0, -1]].T)
        means = np.clip(means, lowest, highest)
        steepest = np.full(len(means), _STEEPEST)
        low, high = bisect(lambda tried: self.means(np.sinh(tried)) < means, -steepest, steepest, _BISECTIONS)
        return np.sinh((low + high) / 2)

    def draw(self, slopes: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """Return normal scores that are uniform within each drawn atom's cell, and the atoms' values."""
        tilted = self.tilted(slopes)
        ends = np.cumsum(tilted, axis=1)
        cells = np.array([np.searchsorted(own[:-1], row) for own, row in zip(ends, uniforms, strict=True)])
        rows = np.arange(len(cells))[:, None]
        within = np.clip(1 - (ends[rows, cells] - uniforms) / tilted[rows, cells], 1e-9, 1 - 1e-9)
        below, above = (tail[rows, cells] for tail in self._tails())
        masses = self.masses[rows, cells]
        return normal.quantile(below + within * masses, above + (1 - within) * masses), self.values[rows, cells]

    def values_at(self, scores: Floats) -> Floats:
        below, above = self._tails()
        edges = normal.quantile(below[:, 1:], above[:, :-1])
        cells = np.array([np.searchsorted(own, row) for own, row in zip(edges, scores, strict=True)])
        return np.take_along_axis(self.values, cells, axis=1)

    def _tails(self) -> tuple[Floats, Floats]:
        """Return the mass below each atom, and above it."""
        padded = np.pad(self.masses, ((0, 0), (1, 1)))
        return np.cumsum(padded[:, :-2], axis=1), np.cumsum(padded[:, :1:-1], axis=1)[:, ::-1]


@dataclass(frozen=True)
class Tilt(Proposal):
    slopes: Floats
    """θ for each coordinate."""
    is_exponential: Bools
    tables: list[Atoms]

    @classmethod
    def none(cls, domain: Domain) -> "Tilt":
        """Return the nominal distribution, ready to be tilted."""
        is_exponential = np.zeros(domain.dimension, bool)
        tables = []
        for name, variable in domain.variables.items():
            if isinstance(variable, Univariate) and variable.is_fixed:
                is_exponential[domain.rows[name]] = variable.name == "expon"
                if variable.is_discrete and (atoms := Atoms.of(variable, domain.rows[name])):
                    tables.append(atoms)
        return cls(np.zeros(domain.dimension), is_exponential, tables)

    @property
    def is_more_than_a_shift(self) -> bool:
        return bool(self.tables or self.is_exponential.any())

    @property
    def means(self) -> Floats:
        """Those of the sufficient statistics."""
        means = self.slopes.copy()
        means[self.is_exponential] = 1 / (1 - self.slopes[self.is_exponential])
        for table in self.tables:
            means[table.rows] = table.means(self.slopes[table.rows])
        return means

    def fitted(self, scores: Floats, weights: Floats) -> "Tilt":
        """Match the statistics' means to those of weighted points. The present tilt counts as one more point."""
        size = effective_size(weights)
        means = (size * (self._statistics(scores) @ weights) + self.means) / (size + 1)
        slopes = means.copy()
        slopes[self.is_exponential] = 1 - 1 / np.maximum(means[self.is_exponential], _LEAST_MEAN)
        for table in self.tables:
            slopes[table.rows] = table.slopes_for(means[table.rows], size + 1)
        return replace(self, slopes=slopes)

    def refitted(self, draws: Draws, log_masses: Floats) -> "Tilt":
        return self.fitted(draws.scores, normalised(log_masses))

    def draw(self, uniforms: Floats, counts: Ints, shares: Floats) -> Drawn:
        scores = normal.quantile(uniforms) + self.slopes[:, None]
        statistics = scores.copy()
        if (rows := self.is_exponential).any():
            statistics[rows] = -np.log1p(-uniforms[rows]) / (1 - self.slopes[rows, None])
            scores[rows] = normal.quantile(-np.expm1(-statistics[rows]), np.exp(-statistics[rows]))
        for table in self.tables:
            scores[table.rows], statistics[table.rows] = table.draw(self.slopes[table.rows], uniforms[table.rows])
        return Drawn(ScorePoints(scores), self._log_normaliser() - self.slopes @ statistics)

    def log_density(self, scores: Floats, shares: Floats) -> Floats:
        return self.slopes @ self._statistics(scores) - self._log_normaliser()

    def _statistics(self, scores: Floats) -> Floats:
        statistics = scores.copy()
        statistics[self.is_exponential] = -np.log(normal.tails(scores[self.is_exponential])[1])
        for table in self.tables:
            statistics[table.rows] = table.values_at(scores[table.rows])
        return statistics

    def _log_normaliser(self) -> float:
        logs = self.slopes**2 / 2
        logs[self.is_exponential] = -np.log1p(-self.slopes[self.is_exponential])
        for table in self.tables:
            logs[table.rows] = table.log_normalisers(self.slopes[table.rows])
        return float(logs.sum())
