"""Weighted least squares on a few of many predictors, chosen by forward selection (Efroymson 1960)."""

import numpy as np

from integray.methods.numerics.arrays import Array, Bools, Floats, Ints
from integray.methods.numerics.jit import kernel

_GAIN_A_TERM = 16.0  # in twice the log likelihood: chance gives it to one useless predictor in 16,000
_GAIN_IN_A_GROUP = 2.0  # Akaike's
_COLLINEAR = 1e-11
_RIDGE = _COLLINEAR / 100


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
    chosen, left = _forward(gram, np.zeros(1, np.int64), prices, most)
    rest = sorted({*range(1, group + 1)} - {*chosen.tolist()})
    if len(rest) > 1 and count > 3 * group:
        gain = count * np.log(left / _forward(gram, np.concatenate([chosen, rest]), prices, 0)[1])
        if gain > _GAIN_IN_A_GROUP * len(rest) + _GAIN_A_TERM / 2:
            chosen = _forward(gram, np.arange(group + 1), prices, most)[0]
    own = gram[chosen]
    coefficients: Array = np.linalg.solve(own[:, chosen] + _RIDGE * np.eye(len(chosen)), own[:, -1])
    return chosen, coefficients * sizes[-1] / sizes[chosen]


@kernel
def _forward(gram: Floats, given: Ints, prices: Floats, most: int) -> tuple[Ints, float]:
    """Take the given rows, then up to `most` that pay their price: Cholesky's factorisation, with those as pivots.

    Return the rows, and the share of the response's sum of squares that they leave.
    """
    size = len(gram)
    chosen = np.empty(len(given) + most, np.int64)
    factor = np.empty((len(chosen), size))
    norms = np.empty(size)  # of what the chosen rows leave of each
    crosses = np.empty(size)  # of that with what they leave of the response
    for row in range(size):
        norms[row] = gram[row, row]
        crosses[row] = gram[-1, row]
    count = 0
    while count < len(chosen):
        best = given[count] if count < len(given) else _most_profitable(norms, crosses, prices)
        if best < 0:
            break
        pivot = np.sqrt(max(norms[best], 0.0) + _RIDGE)
        own = factor[count]
        for row in range(size):
            own[row] = gram[best, row] / pivot
        for earlier in factor[:count]:
            share = earlier[best] / pivot
            for row in range(size):
                own[row] -= share * earlier[row]
        for row in range(size):
            norms[row] -= own[row] * own[row]
            crosses[row] -= own[row] * own[-1]
        chosen[count] = best
        count += 1
    return chosen[:count], max(norms[-1], _RIDGE)


@kernel
def _most_profitable(norms: Floats, crosses: Floats, prices: Floats) -> int:
    """Return the row that explains most beyond its price, or -1 if none pays."""
    best = -1
    highest = 0.0
    for row in range(len(prices)):
        if norms[row] > _COLLINEAR:
            profit = crosses[row] ** 2 / norms[row] - prices[row] * max(norms[-1], _COLLINEAR)
            if profit > highest:
                best = row
                highest = profit
    return best
