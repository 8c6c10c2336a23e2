"""A sparse polynomial chaos expansion, from whose coefficients the Sobol' indices follow.

    g(u) = Σₜ cₜ Π ψ(uⱼ)        Var g = Σₜ cₜ² over every term but the constant

Each axis has orthonormal polynomials ψ: Legendre's in the coordinate, or Hermite's in its normal score. Terms are added
greedily from the neighbours of those that are there, for as long as the fit improves on points that it has not seen.

Source: Sudret (2008); Blatman and Sudret (2011).
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats, Ints, highest
from integray.methods.numerics.jit import for_kernel, kernel

_MOST_FACTORS = 4
_HIGHEST_LEGENDRE = 40
_HIGHEST_HERMITE = 8  # higher terms have their mass where no point falls
_DEGREES_AHEAD = 2  # an even or an odd function has no term of the next degree
_MOST_TERMS = 1024
_POINTS_A_TERM = 6
_MOST_PARENTS = 96
_PATIENCE = 3
_PROGRESS = 0.95
_EXACT = 1e-26  # a relative mean square at which only rounding is left
_RIDGE = 1e-12
_CHUNK = 256

Term = tuple[tuple[int, int], ...]
"""Its factors, each an axis and a degree, in the order of the axes."""


def _polynomials(uniforms: Floats, in_scores: Bools, degrees: Ints) -> Floats:
    """Return a row of ones, and then each axis's polynomials from degree 1 up to its own, by their recurrence."""
    table = np.ones((1 + degrees.sum(), uniforms.shape[1]))
    firsts = np.cumsum(degrees) - degrees
    axes = np.flatnonzero(degrees)
    x = np.where(in_scores[axes, None], normal.quantile(uniforms[axes]), 2 * uniforms[axes] - 1)
    older, latest, step = np.zeros_like(x), np.ones_like(x), np.zeros((len(axes), 1))
    for degree in range(1, degrees.max(initial=0) + 1):
        going = degrees[axes] >= degree
        axes = axes[going]
        x, older, latest, last_step = (each[going] for each in (x, older, latest, step))
        step = np.where(in_scores[axes, None], np.sqrt(degree), degree / np.sqrt(4 * degree**2 - 1))
        older, latest = latest, (x * latest - last_step * older) / step
        table[firsts[axes] + degree] = latest
    return table


def _rows(terms: list[Term], degrees: Ints) -> Ints:
    """Return the rows of `_polynomials` whose product is each term."""
    firsts = np.cumsum(degrees) - degrees
    rows = np.zeros((len(terms), _MOST_FACTORS), np.int64)
    for index, term in enumerate(terms):
        rows[index, : len(term)] = [firsts[axis] + degree for axis, degree in term]
    return rows


def _products(table: Floats, rows: Ints) -> Floats:
    return table[rows[:, 0]] * table[rows[:, 1]] * table[rows[:, 2]] * table[rows[:, 3]]


@kernel
def _add_terms(table: Floats, rows: Ints, coefficients: Floats, sums: Floats) -> None:
    for start in range(0, sums.size, _CHUNK):
        own = slice(start, min(start + _CHUNK, sums.size))
        total = sums[own]
        for term in range(len(rows)):
            a, b = table[rows[term, 0], own], table[rows[term, 1], own]
            c, d = table[rows[term, 2], own], table[rows[term, 3], own]
            for i in range(total.size):
                total[i] += coefficients[term] * a[i] * b[i] * c[i] * d[i]


@dataclass(frozen=True)
class Chaos:
    in_scores: Bools
    degrees: Ints
    """The highest of each axis."""
    rows: Ints
    """(terms, factors), into `_polynomials`. The first term is the constant."""
    coefficients: Floats

    @classmethod
    def constant(cls, dimension: int, value: float) -> "Chaos":
        degrees = np.zeros(dimension, np.int64)
        return cls(np.zeros(dimension, bool), degrees, _rows([()], degrees), np.array([value]))

    @classmethod
    def fitted(cls, uniforms: Floats, values: Floats, weights: Floats, in_scores: Bools) -> "Chaos":
        """The `weights` make the points uniform. The last quarter of them chooses how many terms to keep."""
        roots = np.sqrt(weights)
        terms = _chosen_terms(uniforms, roots * values, roots, in_scores, len(values) * 3 // 4)
        degrees = _degrees_of(terms, len(uniforms))
        rows = _rows(terms, degrees)
        design = _products(_polynomials(uniforms, in_scores, degrees), rows)
        return cls(in_scores, degrees, rows, _least_squares(roots * design, roots * values))

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    def variances(self) -> tuple[float, Floats, Floats]:
        """Return its variance, and for each axis the part from that axis alone and from all the terms that hold it."""
        dimension = len(self.degrees)
        axes = np.append(dimension, np.repeat(np.arange(dimension), self.degrees))[self.rows[1:]]
        squares = self.coefficients[1:] ** 2
        alone = np.bincount(axes[:, 0], squares * (axes[:, 1] == dimension), dimension)
        total = np.bincount(axes.ravel(), np.repeat(squares, _MOST_FACTORS), dimension)
        return float(squares.sum()), alone[:dimension].astype(float), total[:dimension].astype(float)

    def at(self, uniforms: Floats) -> Floats:
        sums = np.zeros(uniforms.shape[1])
        table = _polynomials(uniforms, self.in_scores, self.degrees)
        _add_terms(table, self.rows, for_kernel(self.coefficients), sums)
        return sums


def _degrees_of(terms: list[Term], dimension: int) -> Ints:
    degrees = np.zeros(dimension, np.int64)
    for term in terms:
        for axis, degree in term:
            degrees[axis] = max(degrees[axis], degree)
    return degrees


def _least_squares(design: Floats, values: Floats) -> Floats:
    """The terms are nearly orthonormal on the points, so the normal equations lose few digits."""
    gram = design @ design.T
    gram[np.diag_indices_from(gram)] *= 1 + _RIDGE
    return np.linalg.solve(gram, design @ values).astype(float)


def _chosen_terms(uniforms: Floats, values: Floats, roots: Floats, in_scores: Bools, fitted: int) -> list[Term]:
    """Grow the terms on the first `fitted` points, and return those that did best on the rest.

    The values are multiplied by the `roots` of their weights.
    """
    most = min(_MOST_TERMS, fitted // _POINTS_A_TERM)
    limits = np.where(in_scores, _HIGHEST_HERMITE, min(_HIGHEST_LEGENDRE, int(np.sqrt(fitted))))
    terms: list[Term] = [()]
    best, least, idle = terms, np.inf, 0
    while True:
        degrees = np.minimum(_degrees_of(terms, len(uniforms)) + _DEGREES_AHEAD, limits)
        table = _polynomials(uniforms, in_scores, degrees)
        design = roots * _products(table, _rows(terms, degrees))
        coefficients = _least_squares(design[:, :fitted], values[:fitted])
        residuals = values - coefficients @ design
        error = float(np.mean(residuals[fitted:] ** 2))
        idle = 0 if error < _PROGRESS * least else idle + 1
        if not idle:
            best, least = terms, error
        room = min(max(len(terms) // 2, 4), most - len(terms))
        if room <= 0 or idle >= _PATIENCE or least <= _EXACT * np.mean(values**2):
            return best
        leaders = [terms[index] for index in highest(abs(coefficients), _MOST_PARENTS)]
        known = table[:, :fitted], roots[:fitted], residuals[:fitted]
        terms = terms + _neighbours(terms, leaders, degrees, *known)[:room]


def _neighbours(
    terms: list[Term], leaders: list[Term], degrees: Ints, table: Floats, roots: Floats, residuals: Floats
) -> list[Term]:
    """Return new terms that differ from a leader in one factor, those most like the residuals first."""
    shortened = [term[:index] + term[index + 1 :] for term in leaders for index in range(len(term))]
    parents = [term for term in dict.fromkeys([(), *leaders, *shortened]) if len(term) < _MOST_FACTORS]
    products = roots * _products(table, _rows(parents, degrees))
    gains = ((products * residuals) @ table[1:].T) ** 2 / (products**2 @ table[1:].T ** 2)
    factors = [(axis, degree) for axis, most in enumerate(degrees.tolist()) for degree in range(1, most + 1)]
    axes = np.repeat(np.arange(len(degrees)), degrees)
    for row, parent in enumerate(parents):
        gains[row, np.isin(axes, [axis for axis, _ in parent])] = -1
    best = zip(*np.unravel_index(highest(gains.ravel(), 8 * len(terms) + 8), gains.shape), strict=True)
    found = [tuple(sorted([*parents[row], factors[column]])) for row, column in best if gains[row, column] > 0]
    known = set(terms)
    return [term for term in dict.fromkeys(found) if term not in known]
