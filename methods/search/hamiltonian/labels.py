"""Exchanges of labels that leave a posterior as it is, as in a mixture. One flow then serves all their modes."""

import numpy as np

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.problem import Problem
from integray.methods.search.hamiltonian.density import slopes_at
from integray.methods.search.images import transpositions

_MOST_LABELS = 5
_MOST_ORDERS = 120
_SAME = 1e-6


def exchanges(problem: Problem) -> list[Ints]:
    """Return the orders worth testing, at one gradient each."""
    widths = [variable.width for variable in problem.domain.variables.values()]
    return list(transpositions(widths, _MOST_LABELS))


def symmetries(problem: Problem, point: Floats) -> list[Ints]:
    """Return the orders of the coordinates that keep the density at this point, the identity first."""
    orders = [np.arange(len(point)), *exchanges(problem)]
    logs = slopes_at(problem, point[np.array(orders).T]).logs
    generators = [
        order for order, own in zip(orders[1:], logs[1:], strict=True) if np.isclose(own, logs[0], 1e-12, _SAME)
    ]
    group = {orders[0].tobytes(): orders[0]}
    latest = orders[:1]
    while latest and len(group) < _MOST_ORDERS:
        products = {(own := order[generator]).tobytes(): own for order in latest for generator in generators}
        latest = [own for key, own in products.items() if key not in group]
        group |= products
    return list(group.values())
