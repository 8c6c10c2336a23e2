"""A Gaussian copula: the normal scores of some coordinates are correlated before they become values.

A Pearson correlation ρ of two values is a rising function of the correlation r of their scores (Nataf 1962). By
Mehler's formula it is ρ(r) = Σₖ aₖ bₖ rᵏ, where a and b are the Hermite coefficients of the standardised values.
"""

from typing import NoReturn

import numpy as np
from numpy.polynomial import hermite_e, polynomial
from scipy import linalg, special

from integray.api_schemas.correlation import Correlation
from integray.api_schemas.errors import InvalidJob
from integray.methods.domain.argument import spend
from integray.methods.domain.distributions import Univariate
from integray.methods.domain.named_coordinates import chosen_rows
from integray.methods.domain.truncated import Truncated
from integray.methods.domain.variable import Layout
from integray.methods.graph.matrices import matrix_product
from integray.methods.graph.points import PointNodes, in_order
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ALL, Points, ScorePoints
from integray.methods.solvers.bisection import bisect

_NODES = 96
_FAR_SCORE = 12.0
_FAR_VARIANCE = 1e-6  # a larger share of the variance beyond that score means that it is infinite, or as good as
_BISECTIONS = 55


class Copula:
    def __init__(self, spec: Correlation, domain: Layout) -> None:
        self._rows = chosen_rows(domain, spec.variables, "/correlation/variables")
        every = [(name, entry) for name, variable in domain.variables.items() for entry in range(variable.width)]
        owners = [every[row] for row in self._rows]
        for name, _ in owners:
            variable = domain.variables[name]
            if variable.is_discrete or not isinstance(variable, Univariate | Truncated):
                _refuse("variables", f"'{name}' is not a continuous univariate distribution. Leave it out.")
        matrix = np.array(spec.matrix)
        if len(matrix) != len(owners):
            _refuse(
                "matrix", f"The variables have {len(owners)} coordinates. Give a {len(owners)}×{len(owners)} matrix."
            )
        spend(domain.names, 500 + len(matrix) ** 2, "/correlation")
        _cholesky(matrix, "This is no correlation matrix, since it is not positive definite. Check its entries.")
        if spec.kind == "spearman":
            matrix = 2 * np.sin(np.pi / 6 * matrix)
        elif spec.kind == "pearson":
            matrix = _of_scores(matrix, _hermite_coefficients(domain, owners), [name for name, _ in owners])
        message = 'No Gaussian copula gives all these correlations together. Weaken them, or use "kind": "copula".'
        self._factor = _cholesky(matrix, message)

    def correlated(self, points: Points) -> Points:
        scores = points.scores().copy()
        scores[self._rows] = self._factor @ scores[self._rows]
        return ScorePoints(scores)

    def record(self, points: PointNodes) -> PointNodes:
        """Give `correlated` as a graph."""
        rows = np.array(self._rows)
        scores = matrix_product(points.lower.graph.constant(self._factor), points.take(rows).scores)
        if not (others := np.setdiff1d(np.arange(points.lower.size), rows)).size:
            return PointNodes.of_scores(in_order([scores], [rows]))
        return PointNodes.of_scores(in_order([scores, points.take(others).scores], [rows, others]))

    def by_own_scores(self, gradient: Floats) -> Floats:
        """Turn a gradient with respect to the independent scores into one with respect to the correlated ones."""
        turned = gradient.copy()
        turned[self._rows] = linalg.solve_triangular(self._factor, gradient[self._rows], lower=True, trans="T")
        return turned

    def independent(self, lower: Floats, upper: Floats) -> None:
        """Undo `correlated` in place, on tail probabilities. Points outside the domain stay outside."""
        inside = (np.minimum(lower[self._rows], upper[self._rows]) > 0).all(axis=0)
        tails = normal.tails(self._whitened(normal.quantile(lower[self._rows], upper[self._rows])))
        for tail, own in zip((lower, upper), tails, strict=True):
            tail[self._rows] = np.where(inside, own, tail[self._rows])

    def log_density(self, lower: Floats, upper: Floats) -> Floats:
        """Return the logarithm of the joint density over the product of the marginal ones."""
        scores = normal.quantile(lower[self._rows], upper[self._rows])
        log_volume = np.log(self._factor.diagonal()).sum()
        return normal.log_density(self._whitened(scores)) - normal.log_density(scores) - log_volume

    def _whitened(self, scores: Floats) -> Floats:
        return linalg.solve_triangular(self._factor, scores, lower=True, check_finite=False)


def _refuse(field: str, detail: str) -> NoReturn:
    raise InvalidJob.at(f"/correlation/{field}", detail)


def _cholesky(matrix: Floats, fault: str) -> Floats:
    try:
        return np.linalg.cholesky(matrix).astype(float)
    except np.linalg.LinAlgError:
        _refuse("matrix", fault)


def _hermite_coefficients(domain: Layout, owners: list[tuple[str, int]]) -> Floats:
    """Return each coordinate's standardised value as a series in the orthonormal Hermite polynomials of its score."""
    nodes, weights = special.roots_hermitenorm(_NODES)
    weights /= weights.sum()
    basis = hermite_e.hermevander(nodes, _NODES // 2) / np.sqrt(special.factorial(np.arange(_NODES // 2 + 1)))
    series = {}
    for name in dict(owners):
        variable = domain.variables[name]
        advice = 'Use "kind": "spearman".'
        if not variable.is_fixed:
            _refuse("kind", f"'{name}' depends on other variables, so its Pearson correlations are unknown. {advice}")
        spend(domain.names, variable.locating_price, "/correlation")
        with np.errstate(all="ignore"):
            values = variable.place(ScorePoints(np.tile(nodes, (variable.width, 1))), ALL, {}).values
            values = values - (values @ weights)[:, None]
            parts = values**2 * weights
            if not (parts[:, abs(nodes) > _FAR_SCORE].sum(axis=1) < _FAR_VARIANCE * parts.sum(axis=1)).all():
                _refuse("kind", f"'{name}' has an infinite or enormous variance, so no Pearson correlation. {advice}")
        series[name] = (values * weights) @ basis / np.sqrt(parts.sum(axis=1, keepdims=True))
    return np.array([series[name][entry] for name, entry in owners])


def _of_scores(pearson: Floats, coefficients: Floats, names: list[str]) -> Floats:
    """Return the correlations of the normal scores that give these Pearson correlations."""
    first, second = np.nonzero(np.triu(pearson, 1))
    wanted = pearson[first, second]
    series = (coefficients[first] * coefficients[second]).T
    low = np.full(len(wanted), -1.0)
    high = np.ones(len(wanted))
    least, most = (polynomial.polyval(end, series, tensor=False) for end in (low, high))
    for pair in np.flatnonzero((wanted <= least) | (wanted >= most)):
        _refuse(
            f"matrix/{first[pair]}/{second[pair]}",
            f"With their distributions, '{names[first[pair]]}' and '{names[second[pair]]}' can only have a Pearson "
            f"correlation between {least[pair]:.4f} and {most[pair]:.4f}, not {wanted[pair]:g}. Give such a value.",
        )
    low, _ = bisect(lambda tried: polynomial.polyval(tried, series, tensor=False) < wanted, low, high, _BISECTIONS)
    matrix = np.eye(len(pearson))
    matrix[first, second] = matrix[second, first] = low
    return matrix
