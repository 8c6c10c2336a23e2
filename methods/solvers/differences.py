"""Gradients and Hessians by finite differences.

Places are (dimension, ...). A function is given points as (dimension, moves, ...) and returns (rows..., moves, ...).
Axes are taken in groups, since a square array of them in 10,000 dimensions would take 800 MB.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.solvers.asking import Asking, Function

MOST_NUMBERS_A_QUERY = 2**22


class Central(NamedTuple):
    """A function's values a move ahead of each place, a move behind it, and at the place."""

    ahead: Floats
    behind: Floats
    centre: Floats

    @property
    def first(self) -> Floats:
        return (self.ahead - self.behind) / 2

    @property
    def second(self) -> Floats:
        return self.ahead + self.behind - 2 * self.centre


def axis_groups(dimension: int, points_an_axis: int, with_origin: bool = False) -> Iterator[Floats]:
    """Yield the unit vectors as columns, as many at a time as fit in a query. A column of zeros may come last."""
    columns = dimension + with_origin
    size = max(MOST_NUMBERS_A_QUERY // (dimension * points_an_axis), 1)
    for first in range(0, columns, size):
        yield np.eye(dimension, min(size, columns - first), -first)


def forward(function: Function, places: Floats, step: float) -> Asking[tuple[Floats, Floats]]:
    """Return the values at the places, and the gradients there along the axis of moves. It costs d + 1 a place."""
    answers = []
    for units in axis_groups(len(places), places[0].size, with_origin=True):
        answers.append((yield from function(places[:, None] + step * _for_each(units, places))))
    beside, values = np.split(np.concatenate(answers, axis=-places.ndim), [-1], axis=-places.ndim)
    with np.errstate(all="ignore"):
        return values.squeeze(-places.ndim), (beside - values) / step


def central(function: Function, places: Floats, moves: Floats, centre: Floats | None = None) -> Asking[Central]:
    """Evaluate either side of the places, and at them too unless the values at the `centre` are given."""
    both_ways = [moves, -moves] if centre is not None else [moves, -moves, np.zeros_like(moves[:, :1])]
    values = yield from function(places[:, None] + np.concatenate(both_ways, axis=1))
    count = moves.shape[1]
    ahead, behind, at_places = np.split(values, [count, 2 * count], axis=-places.ndim)
    return Central(ahead, behind, at_places if centre is None else centre)


def central_on_axes(function: Function, places: Floats, steps: Floats, centre: Floats) -> Asking[Central]:
    """Move along each axis, by a step of its own. `steps` has the shape of `places`."""
    groups = []
    for units in axis_groups(len(places), 2 * places[0].size):
        groups.append((yield from central(function, places, _for_each(units, places) * steps[:, None], centre)))
    aheads, behinds, _ = zip(*groups, strict=True)
    return Central(np.concatenate(aheads, axis=-places.ndim), np.concatenate(behinds, axis=-places.ndim), centre)


def mixed(function: Function, place: Floats, moves: Floats, along: Central, most_numbers: int) -> Asking[Floats]:
    """Return the Hessian in units of the moves, given the differences `along` each. It costs d(d − 1).

    It follows from the second difference along each sum of two moves. A query holds about `most_numbers` numbers.
    """
    count = moves.shape[1]
    hessian = np.diag(along.second)
    rows_a_query = max(most_numbers // count**2, 1)
    for row in range(1, count, rows_a_query):
        first, second = np.nonzero(np.tri(count, k=-1)[row : row + rows_a_query])
        first += row
        sums = yield from central(function, place, moves[:, first] + moves[:, second], along.centre)
        entries = (sums.second - along.second[first] - along.second[second]) / 2
        hessian[first, second] = hessian[second, first] = entries
    return hessian


def _for_each(units: Floats, places: Floats) -> Floats:
    return units.reshape(units.shape + (1,) * (places.ndim - 1))
