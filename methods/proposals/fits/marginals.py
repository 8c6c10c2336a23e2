"""Correcting a spline so that the distribution it produces has the target's marginal.

What is estimated is the ratio of target to model, not the target. Its noise shrinks as the model
improves, so that repeated corrections converge on any target that the splines can represent.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy  # it loads `ndimage` at first use, which most jobs are spared
from numpy.polynomial import legendre

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Array, Floats
from integray.methods.proposals.gaussian import GRID

_REACH = 4.0
_CELLS = 64
_EDGES = np.linspace(-_REACH, _REACH, _CELLS + 1)
_DEGREE = 24
_FEWEST_POOLED_ROWS = 12
_CAUTION = 1.5  # overstates the noise, since in many dimensions every axis adds its own
_STIFFNESS = np.r_[0, np.logspace(-5, 2, 15)]
_SMALLEST_RATIO = 0.02
_ROWS_AT_ONCE = 512
_CLIFF_MARGIN = 17  # points of GRID


@functools.cache
def _cell_chances() -> Floats:
    return _chances_between(_EDGES[1:-1])


@functools.cache
def _grid_chances() -> Floats:
    return _chances_between(GRID)


@functools.cache
def _tail_chances() -> Floats:
    """Return the probability of each gap of GRID together with those farther out."""
    chances = _grid_chances()
    return np.minimum(np.cumsum(chances), np.cumsum(chances[::-1])[::-1])


def _chances_between(edges: Floats) -> Floats:
    """Return the standard normal probability of each gap between the edges, and of the two ends."""
    return normal.Interval.between(np.r_[-40.0, edges], np.r_[edges, 40.0]).mass


@dataclass(frozen=True)
class _Smoother:
    """Orthonormal functions of the normal score, smoothest first, and ways of damping the rough ones."""

    on_cells: Floats
    on_grid: Floats
    dampings: Floats

    @classmethod
    def of(cls, on_cells: Floats, on_grid: Floats, roughness: Floats) -> "_Smoother":
        dampings = 1 / (1 + (_STIFFNESS[:, None] * roughness / roughness[0]) ** 2)
        return cls(on_cells, on_grid, np.vstack([dampings, np.zeros(len(roughness))]))

    def fit(self, sums: Floats, noise: float) -> tuple[Floats, Floats]:
        """Return each row's curve, smoothed as much as Mallows's estimate of the risk advises, and that risk."""
        coefficients = sums @ self.on_cells
        risks = (coefficients**2 - noise) @ ((1 - self.dampings) ** 2 - 1).T + noise * (self.dampings**2).sum(axis=1)
        return (coefficients * self.dampings[risks.argmin(axis=1)]) @ self.on_grid, risks.min(axis=1)


@functools.cache
def _smoothers() -> tuple[_Smoother, _Smoother]:
    """Return a smoother in the probability, level in the tails, and one in the score, which can follow them."""
    centres = (_EDGES[1:] + _EDGES[:-1]) / 2
    middles = np.r_[GRID[0], (GRID[1:] + GRID[:-1]) / 2, GRID[-1]]
    roots = np.sqrt(_cell_chances())[:, None]
    bases: list[Array] = [legendre.legvander(2 * normal.tails(t)[0] - 1, _DEGREE) for t in (centres, middles)]
    on_cells, on_grid = bases
    orthonormalise: Array = np.linalg.inv(np.linalg.qr(on_cells * roots)[1])[:, 1:]
    level = _Smoother.of(on_cells @ orthonormalise, (on_grid @ orthonormalise).T, np.arange(1.0, _DEGREE + 1) ** 2)
    differences = np.diff(np.eye(_CELLS), axis=0) * np.exp(-(_EDGES[1:-1, None] ** 2) / 8) / roots.T
    roughness, modes = np.linalg.eigh(differences.T @ differences)
    modes = (modes / roots)[:, 1:]
    return level, _Smoother.of(modes, np.array([np.interp(middles, centres, mode) for mode in modes.T]), roughness[1:])


def _smoothed(sums: Floats, noise: float) -> Floats:
    (level, level_risk), (following, risk) = (smoother.fit(sums, noise) for smoother in _smoothers())
    # Wiggles in the tails cost quasi-random points dearly, so following them needs clear evidence.
    return np.where((risk < 1.1 * level_risk - 3 * noise)[:, None], following, level)


def corrected_scores(
    scores: Floats, target: Floats, model: Floats | None, power: float = 1.0, has_cliffs: bool = False
) -> Floats:
    """Return, for each row, the normal score that each point of GRID has once the marginal is corrected.

    `scores`, (rows, n), are standard normal under the model. `target` and `model` weigh the points, and
    sum to 1; without `model` the cells' exact chances stand in. The ratio is taken to the 1/`power`.
    """
    excess = target if model is None else target - model
    cells = np.clip((scores + _REACH) * (_CELLS / (2 * _REACH)), 0, _CELLS - 1).astype(np.intp)
    sums: Array = np.array([np.bincount(row, excess, _CELLS) for row in cells])
    if model is None:
        sums -= _cell_chances()
    noise = _CAUTION * float(excess @ excess)
    # Inputs are often alike, so what the rows have in common is fitted first, from all of them.
    common = sums.mean(axis=0, keepdims=True) * (len(sums) >= _FEWEST_POOLED_ROWS)
    shared = _smoothed(common, noise / len(sums)) if common.any() else 0.0
    corrected = np.empty((len(sums), len(GRID)))
    for rows in row_groups(len(sums)):
        ratios = 1 + _smoothed(sums[rows] - common, noise) + shared
        if model is None or has_cliffs:
            ratios = _with_unseen_tails(ratios, _CAUTION * float(target @ target))
        corrected[rows] = _scores_under(ratios, power, has_cliffs)
    return corrected


def _with_unseen_tails(ratios: Floats, point_share: float) -> Floats:
    """A tail that no live point was likely to reach is not known to be empty, or any thinner than where it begins."""
    chances = _tail_chances()
    seen = np.flatnonzero(chances >= min(point_share, chances.max()))
    is_lower = np.arange(len(chances)) < len(chances) / 2
    levels = np.where(is_lower, ratios[:, seen[:1]], ratios[:, seen[-1:]])
    return np.maximum(ratios, np.maximum(levels, 1) * np.exp(-chances / point_share))


def row_groups(rows: int) -> list[slice]:
    """Return the rows a few at a time, since each takes tens of kilobytes to work on."""
    return [slice(first, first + _ROWS_AT_ONCE) for first in range(0, rows, _ROWS_AT_ONCE)]


def _scores_under(ratios: Floats, power: float, has_cliffs: bool) -> Floats:
    if has_cliffs:  # the density must fall beyond the target's edge, not across it, or the weights there are huge
        ratios = np.maximum(ratios, scipy.ndimage.maximum_filter1d(np.minimum(ratios, 1), _CLIFF_MARGIN, axis=1))
    logs = np.log(np.maximum(ratios, _SMALLEST_RATIO)) / power
    masses = np.exp(np.clip(logs, -8, 8)) * _grid_chances()
    masses /= masses.sum(axis=1, keepdims=True)
    return normal.quantile(np.cumsum(masses, axis=1)[:, :-1], np.cumsum(masses[:, ::-1], axis=1)[:, -2::-1])
