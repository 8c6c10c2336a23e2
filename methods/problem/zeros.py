"""Where each row of a graph comes nearest to 0, by a pattern search along the axes, in normal scores."""

import numpy as np

from integray.methods.domain import Domain
from integray.methods.graph.formula import Formula
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, uneven_centre
from integray.methods.numerics.points import ScorePoints

_MOST_ROWS = 8
_MOST_MOVES = 48
_CELLS = 8  # on each side
_OFFSETS = np.array(sorted(np.linspace(-1, 1, 2 * _CELLS + 1), key=abs))  # so that the nearest wins a tie
_FIRST_RADIUS = 4.0
_LAST_RADIUS = 1e-10
_DIP = 0.1


def near_zeros(formula: Formula, domain: Domain, reach: float) -> Floats:
    """Return one point within reach for each of the first rows that falls far below its usual size."""
    rows = np.arange(min(formula.row_count, _MOST_ROWS))
    dimension = domain.dimension
    axes = np.eye(dimension)[:, None, :, None]
    centres = np.repeat(normal.quantile(uneven_centre(dimension))[:, None], len(rows), axis=1)
    radii = np.full((len(rows), dimension), _FIRST_RADIUS)
    least, most = np.zeros((2, len(rows)))
    for _ in range(_MOST_MOVES):
        steps = radii[rows, :, None] * _OFFSETS
        scores = centres[:, rows, None, None] + axes * steps
        placement = domain.place(ScorePoints(scores.reshape(dimension, -1)))
        sizes = abs(formula.rows(placement.values, placement.count)).reshape(-1, *steps.shape)
        sizes = np.where(np.isnan(sizes), np.inf, sizes)[rows, np.arange(len(rows))]
        best = sizes.argmin(axis=2)
        axis = sizes.min(axis=2).argmin(axis=1)
        step = best[np.arange(len(rows)), axis]
        centres[axis, rows] += radii[rows, axis] * _OFFSETS[step]
        is_settled = (best == 0) | ((np.arange(dimension) == axis[:, None]) & (abs(_OFFSETS[best]) < 1))
        radii[rows] /= np.where(is_settled, _CELLS, 1)
        least[rows], largest = sizes.min(axis=(1, 2)), sizes.max(axis=(1, 2))
        most[rows] = np.maximum(most[rows], largest)
        is_open = (largest > 2 * least[rows]) & (least[rows] > 0) & (radii[rows].max(axis=1) > _LAST_RADIUS)
        if not (rows := rows[is_open & (abs(centres[:, rows]).max(axis=0) < reach)]).size:
            break
    return centres[:, (least < _DIP * most) & (abs(centres).max(axis=0) < reach)]
