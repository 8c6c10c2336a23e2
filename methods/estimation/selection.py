"""Weighted least squares on a few of many predictors, chosen by forward selection (Efroymson 1960)."""

import numpy as np

from integray.methods.numerics.arrays import Array, Bools, Floats, Ints

_GAIN_A_TERM = 16.0  # in twice the log likelihood: chance gives it to one useless predictor in 16,000
_GAIN_IN_A_GROUP = 2.0  # Akaike's
_COLLINEAR = 1e-11


def select(
    predictors: Floats, response: Floats, weights: Floats, count: float, most: int, likely: Bools, group: int = 0
) -> tuple[Ints, Floats]:
    """Return the rows of `predictors` that explain the response, and their coefficients. Row 0 is always taken.

    The points are worth `count` independent ones. Rows that are `likely` beforehand need little evidence. The `group`
    rows after the first may also enter all together, for a response that depends a little on each.
    """
    roots = np.sqrt(weights)
    rooted = np.empty((len(predictors) + 1, len(roots)))
    np.multiply(predictors, roots, out=rooted[:-1])
    np.multiply(response, roots, out=rooted[-1])
    gram = rooted @ rooted.T
    sizes = np.sqrt(np.diag(gram)) + 1e-150
    gram /= np.outer(sizes, sizes)
    prices = np.where(likely, _GAIN_IN_A_GROUP, _GAIN_A_TERM) / count
    chosen, left = _forward(gram, [0], prices, most)
    rest = [row for row in range(1, group + 1) if row not in chosen]
    if len(rest) > 1 and count > 3 * group:
        together = list(range(group + 1))
        gain = count * np.log(left / _solved(gram, chosen + rest)[1])
        if gain > _GAIN_IN_A_GROUP * len(rest) + _GAIN_A_TERM / 2:
            chosen = _forward(gram, together, prices, most)[0]
    return np.array(chosen), _solved(gram, chosen)[0] * sizes[-1] / sizes[chosen]


def _solved(gram: Floats, rows: list[int]) -> tuple[Floats, float]:
    """Return the coefficients on these rows, and the share of the response's sum of squares that they leave."""
    cross = gram[rows, -1]
    coefficients: Array = np.linalg.solve(gram[np.ix_(rows, rows)] + _COLLINEAR / 100 * np.eye(len(rows)), cross)
    return coefficients, max(float(gram[-1, -1] - cross @ coefficients), _COLLINEAR / 100)


def _forward(gram: Floats, given: list[int], prices: Floats, most: int) -> tuple[list[int], float]:
    chosen = given.copy()
    block = gram[np.ix_(given, given)] + _COLLINEAR / 100 * np.eye(len(given))
    partial = gram - gram[:, given] @ np.linalg.solve(block, gram[given])
    for _ in range(most):
        norms = np.diag(partial)[:-1]
        explained = partial[-1, :-1] ** 2 / np.maximum(norms, _COLLINEAR) * (norms > _COLLINEAR)
        profits = explained - prices * max(partial[-1, -1], _COLLINEAR)
        best = int(profits.argmax())
        if not profits[best] > 0:
            break
        chosen.append(best)
        partial = partial - np.outer(partial[best], partial[best] / norms[best])
    return chosen, max(float(partial[-1, -1]), _COLLINEAR / 100)
