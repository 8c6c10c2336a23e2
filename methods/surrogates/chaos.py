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
from integray.methods.numerics.jit import for_kernel, inlined, kernel
from integray.methods.surrogates.anova import Anova

_MOST_FACTORS = 4
_HIGHEST_LEGENDRE = 40
_HIGHEST_HERMITE = 6  # over all the factors, since higher terms have their mass where no point falls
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


def _axes_of_rows(degrees: Ints) -> Ints:
    """Return the axis of each row of `_polynomials`, and d for the ones."""
    return np.append(len(degrees), np.repeat(np.arange(len(degrees)), degrees))


@kernel
def _fill_products(table: Floats, rows: Ints, weights: Floats, products: Floats) -> None:
    for term in range(len(rows)):
        a, b, c, d = table[rows[term, 0]], table[rows[term, 1]], table[rows[term, 2]], table[rows[term, 3]]
        for i in range(products.shape[1]):
            products[term, i] = weights[i] * a[i] * b[i] * c[i] * d[i]


@kernel
def _add_parts(table: Floats, rows: Ints, axes: Ints, coefficients: Floats, parts: Floats) -> None:
    dimension = len(parts) // 2
    values = np.empty(_CHUNK)
    for start in range(0, table.shape[1], _CHUNK):
        own = slice(start, min(start + _CHUNK, table.shape[1]))
        whole = parts[0, own]
        for term in range(1, len(rows)):
            a, b = table[rows[term, 0], own], table[rows[term, 1], own]
            c, d = table[rows[term, 2], own], table[rows[term, 3], own]
            coefficient = coefficients[term]
            for i in range(a.size):
                values[i] = coefficient * a[i] * b[i] * c[i] * d[i]
                whole[i] += values[i]
            if not rows[term, 1]:
                _add_to(parts[1 + axes[term, 0], own], values)
            for factor in range(_MOST_FACTORS):
                if rows[term, factor]:
                    _add_to(parts[1 + dimension + axes[term, factor], own], values)


@inlined
def _add_to(sums: Floats, values: Floats) -> None:
    for i in range(sums.size):
        sums[i] += values[i]


@kernel
def _add_frozen(first: Floats, second: Floats, rows: Ints, axes: Ints, coefficients: Floats, sums: Floats) -> None:
    """Add the terms at A and at B, and for each axis how taking it from B changes those that hold it."""
    for start in range(0, first.shape[1], _CHUNK):
        own = slice(start, min(start + _CHUNK, first.shape[1]))
        for term in range(1, len(rows)):
            coefficient = coefficients[term]
            for point, table in enumerate((first, second)):
                a, b = table[rows[term, 0], own], table[rows[term, 1], own]
                c, d = table[rows[term, 2], own], table[rows[term, 3], own]
                total = sums[point, own]
                for i in range(a.size):
                    total[i] += coefficient * a[i] * b[i] * c[i] * d[i]
            for factor in range(_MOST_FACTORS):
                if rows[term, factor]:
                    a, other = first[rows[term, factor], own], second[rows[term, factor], own]
                    b, c = first[rows[term, factor - 1], own], first[rows[term, factor - 2], own]
                    d, total = first[rows[term, factor - 3], own], sums[2 + axes[term, factor], own]
                    for i in range(a.size):
                        total[i] += coefficient * (other[i] - a[i]) * b[i] * c[i] * d[i]


@dataclass(frozen=True)
class Chaos(Anova):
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
        """The `weights` make the points uniform."""
        roots = np.sqrt(weights)
        terms, coefficients = _grown(uniforms, roots * values, roots, in_scores)
        degrees = _degrees_of(terms, len(uniforms))
        return cls(in_scores, degrees, _rows(terms, degrees), coefficients)

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def diagnostics(self) -> dict[str, int | list[int]]:
        return {"polynomial_terms": len(self.coefficients)}

    def variances(self) -> Floats:
        dimension, axes, squares = len(self.degrees), self._axes[1:], self.coefficients[1:] ** 2
        alone = np.bincount(axes[:, 0], squares * (axes[:, 1] == dimension), dimension)
        total = np.bincount(axes.ravel(), np.repeat(squares, _MOST_FACTORS), dimension)
        return np.r_[squares.sum(), alone[:dimension], total[:dimension]]

    def parts_at(self, uniforms: Floats) -> Floats:
        parts = np.zeros((2 * len(uniforms) + 1, uniforms.shape[1]))
        table = _polynomials(uniforms, self.in_scores, self.degrees)
        _add_parts(table, self.rows, self._axes, for_kernel(self.coefficients), parts)
        return parts

    def at_frozen(self, first: Floats, second: Floats) -> Floats:
        sums = np.zeros((len(first) + 2, first.shape[1]))
        tables = [_polynomials(points, self.in_scores, self.degrees) for points in (first, second)]
        _add_frozen(tables[0], tables[1], self.rows, self._axes, for_kernel(self.coefficients), sums)
        sums[2:] += sums[0]
        return sums

    @property
    def _axes(self) -> Ints:
        return _axes_of_rows(self.degrees)[self.rows]


def _degrees_of(terms: list[Term], dimension: int) -> Ints:
    degrees = np.zeros(dimension, np.int64)
    for term in terms:
        for axis, degree in term:
            degrees[axis] = max(degrees[axis], degree)
    return degrees


def _least_squares(gram: Floats, moments: Floats) -> Floats:
    """The terms are nearly orthonormal on the points, so the normal equations lose few digits."""
    return np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal()), moments).astype(float)


def _grown(uniforms: Floats, values: Floats, roots: Floats, in_scores: Bools) -> tuple[list[Term], Floats]:
    """Grow the terms on three quarters of the points. Return those that did best on the rest, fitted to all.

    The values are multiplied by the `roots` of their weights.
    """
    fitted = len(values) * 3 // 4
    most = max(min(_MOST_TERMS, fitted // _POINTS_A_TERM), 1)
    limits = np.where(in_scores, _HIGHEST_HERMITE, min(_HIGHEST_LEGENDRE, int(np.sqrt(fitted))))
    design, gram = np.empty((most, len(values))), np.empty((most, most))
    terms: list[Term] = []
    fresh: list[Term] = [()]
    best, least, idle = 1, np.inf, 0
    while fresh:
        old, terms = len(terms), terms + fresh
        count = len(terms)
        degrees = np.minimum(_degrees_of(terms, len(uniforms)) + _DEGREES_AHEAD, limits)
        table = _polynomials(uniforms, in_scores, degrees)
        _fill_products(table, _rows(fresh, degrees), roots, design[old:count])
        gram[old:count, :count] = design[old:count, :fitted] @ design[:count, :fitted].T
        gram[:old, old:count] = gram[old:count, :old].T
        coefficients = _least_squares(gram[:count, :count], design[:count, :fitted] @ values[:fitted])
        residuals = values - coefficients @ design[:count]
        error = float(np.mean(residuals[fitted:] ** 2))
        idle = 0 if error < _PROGRESS * least else idle + 1
        if not idle:
            best, least = count, error
        room = min(max(count // 2, len(uniforms) // 4, 4), most - count)
        if room <= 0 or idle >= _PATIENCE or least <= _EXACT * np.mean(values**2):
            break
        leaders = [terms[index] for index in highest(abs(coefficients), _MOST_PARENTS)]
        fresh = _neighbours(terms, leaders, in_scores, degrees, table, roots, residuals[:fitted], room)
    tested = design[:best, fitted:]
    return terms[:best], _least_squares(gram[:best, :best] + tested @ tested.T, design[:best] @ values)


def _neighbours(
    terms: list[Term],
    leaders: list[Term],
    in_scores: Bools,
    degrees: Ints,
    table: Floats,
    roots: Floats,
    residuals: Floats,
    count: int,
) -> list[Term]:
    """Return new terms that differ from a leader in one factor: the `count` that are most like the residuals."""
    shortened = [term[:index] + term[index + 1 :] for term in leaders for index in range(len(term))]
    parents = [term for term in dict.fromkeys([(), *leaders, *shortened]) if len(term) < _MOST_FACTORS]
    rows, products = _rows(parents, degrees), np.empty((len(parents), len(residuals)))
    _fill_products(table, rows, roots, products)
    factors = table[1:, : len(residuals)].T
    gains = ((products * residuals) @ factors) ** 2 / (products**2 @ factors**2)
    axes = _axes_of_rows(degrees)
    gains[(axes[rows][:, :, None] == axes[1:]).any(axis=1)] = -1
    names = [(axis, degree) for axis, most in enumerate(degrees.tolist()) for degree in range(1, most + 1)]
    of_hermite = np.array([0, *(degree * in_scores[axis] for axis, degree in names)])
    gains[of_hermite[rows].sum(axis=1)[:, None] + of_hermite[1:] > _HIGHEST_HERMITE] = -1
    known = set(terms)
    found: list[Term] = []
    for row, column in zip(*np.unravel_index(highest(gains.ravel(), 8 * len(terms) + 8), gains.shape), strict=True):
        if len(found) == count or not gains[row, column] > 0:
            break
        if (term := tuple(sorted([*parents[row], names[column]]))) not in known:
            known.add(term)
            found.append(term)
    return found
