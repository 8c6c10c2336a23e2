"""Looking along every axis without a square array of them, which in 10,000 dimensions would take 800 MB."""

from collections.abc import Callable, Iterator

import numpy as np

from integray.methods.numerics.arrays import Floats
from integray.methods.search.queries import Search

MOST_NUMBERS_A_QUERY = 2**22
MOST_DENSE_DIMENSIONS = 2**11
"""Above it, a covariance is kept as its diagonal."""


def axis_groups(dimension: int, points_an_axis: int, with_origin: bool = False) -> Iterator[Floats]:
    """Yield the unit vectors as columns, as many at a time as fit in a query. A column of zeros may come last."""
    columns = dimension + with_origin
    size = max(MOST_NUMBERS_A_QUERY // (dimension * points_an_axis), 1)
    for first in range(0, columns, size):
        yield np.eye(dimension, min(size, columns - first), -first)


def along_axes(
    ask: Callable[[Floats], Search[Floats]], dimension: int, points_an_axis: int = 1, with_origin: bool = False
) -> Search[Floats]:
    """Ask about each of the `axis_groups`, and join the answers along their last axis."""
    answers = []
    for units in axis_groups(dimension, points_an_axis, with_origin):
        answers.append((yield from ask(units)))
    return np.concatenate(answers, axis=-1)
