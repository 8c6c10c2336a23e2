"""A polynomial in a few projections of the normal scores, fitted by least squares.

    g(z) = Σₐ cₐ Πⱼ He_aⱼ(vⱼ · z) / √aⱼ!        ∫ g = c₀

The directions vⱼ are orthonormal and come in order of importance. Each has its linear and its square term, and the
other terms are those of a hyperbolic cross, which gives high degrees and products only to the first few.
"""

import functools
import heapq
from dataclasses import dataclass

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import for_kernel, kernel
from integray.methods.numerics.points import Points
from integray.methods.problem import Problem
from integray.methods.proposals.control import Surrogate

_HIGHEST_DEGREE = 4  # the noise in higher terms grows so fast in the tails that they do more harm than good
_DEGREE_COST = 1.5  # a further power of direction j, counted from 1, makes a term j times this less important
_CHUNK = 128


@functools.lru_cache(maxsize=32)
def recipes(directions: int, count: int) -> Ints:
    """Return about `count` terms, each as (an earlier term, a direction, a degree) to multiply. Term 0 is 1."""
    terms: dict[tuple[int, ...], int] = {(): 0}  # a term is the rising list of its factors' directions
    for direction in range(directions):
        terms[(direction,)] = len(terms)
        terms[direction, direction] = len(terms)
    waiting: list[tuple[float, tuple[int, ...]]] = [(_DEGREE_COST, (0,))] * (directions > 0)
    while waiting and len(terms) < count:
        cost, term = heapq.heappop(waiting)
        terms.setdefault(term, len(terms))
        last = term[-1]
        if len(term) < _HIGHEST_DEGREE:
            heapq.heappush(waiting, (cost * _DEGREE_COST * (last + 1), (*term, last)))
        if last + 1 < directions:
            heapq.heappush(waiting, (cost * (last + 2) / (last + 1), (*term[:-1], last + 1)))
    rows = [(terms[term[: term.index(term[-1])]], term[-1], term.count(term[-1])) for term in list(terms)[1:]]
    return np.array([(0, 0, 0), *rows], np.int64)


@kernel
def _fill(terms: Ints, inputs: Floats, table: Floats) -> None:
    """Write each term's values at the inputs into a row of the table."""
    count = inputs.shape[1]
    previous = np.empty(count)
    for i in range(count):
        table[0, i] = 1.0
    for term in range(1, len(terms)):
        row = table[term]
        parent = table[terms[term, 0]]
        x = inputs[terms[term, 1]]
        for i in range(count):
            previous[i] = parent[i]
            row[i] = parent[i] * x[i]
        for degree in range(1, terms[term, 2]):
            root = np.sqrt(degree)
            scale = 1 / np.sqrt(degree + 1)
            for i in range(count):
                following = (x[i] * row[i] - root * previous[i]) * scale
                previous[i] = row[i]
                row[i] = following


def _table(terms: Ints, inputs: Floats) -> Floats:
    table = np.empty((len(terms), inputs.shape[1]))
    _fill(terms, for_kernel(inputs), table)
    return table


@dataclass(frozen=True)
class Hermite(Surrogate):
    directions: Floats
    """One a row."""
    terms: Ints
    coefficients: Floats
    """(rows of the problem, terms)."""

    @classmethod
    def fitted(cls, directions: Floats, scores: Floats, values: Floats, count: int) -> "Hermite":
        """Fit about `count` terms to values at standard normal scores, which should be several times as many."""
        terms = recipes(len(directions), count)
        table = _table(terms, directions @ scores)
        means = values.mean(axis=1, keepdims=True)
        coefficients = np.linalg.solve(table @ table.T, table @ (values - means).T).T
        coefficients[:, :1] += means
        return cls(directions, terms, coefficients)

    @property
    def diagnostics(self) -> dict[str, int]:
        return {"polynomial_terms": len(self.terms)}

    def integral(self) -> Floats:
        return self.coefficients[:, 0]

    def at(self, problem: Problem, points: Points) -> Floats:
        return self.at_scores(points.scores())

    def at_scores(self, scores: Floats) -> Floats:
        inputs = self.directions @ scores
        chunks = (inputs[:, start : start + _CHUNK] for start in range(0, inputs.shape[1], _CHUNK))
        return np.hstack([self.coefficients @ _table(self.terms, chunk) for chunk in chunks])
