"""Telling when a cloud of particles has come apart into separate modes."""

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats

_POINTS_A_CELL = 16
_MOST_CELLS = 128
_DEPTH = 8.0  # how many times thinner the points lie in a gap than on either side of it
_PRINCIPAL_AXES = 3
_CLEAR = 3.0  # times the scale of a distance that chance gives
_DIFFERENT = 0.12


def across_a_gap(values: Floats, fewest: int) -> Bools | None:
    """Return which points lie beyond the deepest gap, along an axis or a principal axis, with `fewest` on each side.

    Wells along one axis that leave the other coordinates alone do not count: one map holds any number of them.
    """
    dimension, count = values.shape
    cells = min(count // _POINTS_A_CELL, _MOST_CELLS)
    if count < 2 * fewest or cells < 8:
        return None
    standard = (values - values.mean(axis=1, keepdims=True)) / (values.std(axis=1, keepdims=True) + 1e-300)
    principal = np.linalg.eigh(standard @ standard.T)[1].T[-_PRINCIPAL_AXES:]
    views = np.vstack([standard, principal @ standard])
    ordered = np.sort(views, axis=1)
    edges = np.linspace(0, count - 1, cells + 1).astype(int)
    widths = np.diff(ordered[:, edges], axis=1) + 1e-300
    paired = (widths[:, 1:] + widths[:, :-1]) / 2  # copies of one particle can fill a cell, but seldom two
    before = np.minimum.accumulate(paired, axis=1)[:, :-3]
    after = np.minimum.accumulate(paired[:, ::-1], axis=1)[:, ::-1][:, 3:]
    depths = widths[:, 2:-2] / np.maximum(before, after)
    has_wells = False
    for view in [*np.argsort(-depths[:dimension].max(axis=1)), *range(dimension, len(views))]:
        cell = int(depths[view].argmax())
        if depths[view, cell] < _DEPTH or (has_wells and view >= dimension):
            continue
        inside = ordered[view, edges[cell + 2] : edges[cell + 3] + 1]
        beyond = views[view] > inside[np.diff(inside).argmax()]
        if not fewest <= beyond.sum() <= count - fewest:
            continue
        if view >= dimension or _differ(np.delete(standard, view, axis=0), beyond):
            return beyond
        has_wells = True
    return None


def _differ(values: Floats, beyond: Bools) -> bool:
    """Say whether some row has different distributions on the two sides, by Kolmogorov and Smirnov's distance."""
    steps = np.where(beyond, 1 / beyond.sum(), -1 / (~beyond).sum())
    distance = abs(np.cumsum(steps[np.argsort(values, axis=1)], axis=1)).max(initial=0)
    return bool(distance > max(_CLEAR * np.sqrt(steps @ steps), _DIFFERENT))
