"""Singular points inside a black box's range, found by zooming in on what high differences do not smooth away.

On a grid eight times as fine, a smooth function's eighth differences fall by 8⁸, and a step or a kink disturbs only
eight of them. Beside a pole, or where cancellation loses digits, many stay large, and the largest point the way.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, Search

GRID = 64
_ORDER = 8
_PLACES = (np.arange(GRID) + 0.382) / GRID  # no round number is among them
_FLANK = 14  # the rank of a difference that no single step reaches
_ORDINARY = 3e-11  # of the values: what their own rounding may leave in a difference
_STANDS_OUT = 10.0
_FADING = np.log(4)
_FEWEST_ZOOMS = 2
_NARROWEST = 2e-15
_MOST_SPOTS = 8


class Spots(NamedTuple):
    axes: Ints
    centres: Floats
    logs: Floats
    """Of the integrand on the first grids, as (rows, axes, GRID)."""


class _Window(NamedTuple):
    axis: int
    start: float = 0.0
    width: float = 1.0
    zooms: int = 0
    log_flank: float = -np.inf

    def around(self, difference: int, log_flank: float) -> "_Window":
        cell = self.width / GRID
        start = self.start + self.width * _PLACES[difference]
        return _Window(self.axis, start, _ORDER * cell, self.zooms + 1, log_flank)


def find_spots(objective: Objective, base: Floats, axes: Ints) -> Search[Spots]:
    """Scan a line along each axis through the scores `base`. The budget must pay for one `GRID` on each."""
    wholes = [_Window(axis) for axis in axes.tolist()]
    first = yield from _scan(objective, base, wholes)
    ranked = sorted(pair for index, whole in enumerate(wholes) for pair in _suspects(whole, first[:, index]))
    windows = [window for _, window in ranked[:_MOST_SPOTS]]
    ended = []
    while affordable := windows[: objective.left // GRID]:
        ended += windows[len(affordable) :]
        logs = yield from _scan(objective, base, affordable)
        closer = [_closer(window, logs[:, index]) for index, window in enumerate(affordable)]
        ended += [window for window, own in zip(affordable, closer, strict=True) if not own]
        windows = [own for own in closer if own]
    found = [own for own in ended + windows if own.zooms > _FEWEST_ZOOMS and not _is_at_an_end(own)]
    centres = np.array([own.start + own.width / 2 for own in found])
    return Spots(np.array([own.axis for own in found], int), centres, first)


def _scan(objective: Objective, base: Floats, windows: list[_Window]) -> Search[Floats]:
    scores = np.tile(base[:, None, None], (1, len(windows), GRID))
    for index, window in enumerate(windows):
        scores[window.axis, index] = normal.quantile(window.start + window.width * _PLACES)
    log_jacobians = normal.log_density(scores.reshape(len(base), -1)).reshape(scores.shape[1:])
    return (yield from objective.read(scores, LOGS)) - log_jacobians


@np.errstate(all="ignore")
def _differences(logs: Floats) -> tuple[Floats, Floats]:
    """Return each row's differences over its largest value, with 0 for the ordinary ones, and that value's log."""
    tops = logs.max(axis=1, keepdims=True)
    sizes = np.nan_to_num(np.exp(logs - tops))
    differences = abs(np.diff(sizes, _ORDER))
    ordinary = _ORDINARY * (1 + abs(tops) / 10) * ndimage.maximum_filter1d(sizes, _ORDER + 1)
    return np.where(differences > ordinary[:, _ORDER // 2 : -_ORDER // 2], differences, 0.0), tops[:, 0]


def _suspects(whole: _Window, logs: Floats) -> list[tuple[float, _Window]]:
    """Return a window round each peak of the differences, with a key that puts the highest first."""
    differences = _differences(logs)[0].max(axis=0)
    is_a_peak = differences == ndimage.maximum_filter1d(differences, _ORDER - 1)
    is_a_peak &= differences > _STANDS_OUT * np.median(differences)
    return [(-differences[index], whole.around(index, -np.inf)) for index in np.flatnonzero(is_a_peak).tolist()]


def _closer(window: _Window, logs: Floats) -> _Window | None:
    differences, tops = _differences(logs)
    ordered = np.sort(differences)
    flanks = np.where(ordered[:, -1] > _STANDS_OUT * np.median(ordered, axis=1), ordered[:, -_FLANK], 0.0)
    row = flanks.argmax()
    if not flanks[row] or window.width < _NARROWEST:
        return None
    closer = window.around(int(differences[row].argmax()), float(np.log(flanks[row]) + tops[row]))
    return None if closer.log_flank < window.log_flank - _FADING or _is_at_an_end(closer) else closer


def _is_at_an_end(window: _Window) -> bool:
    """The ends have ladders of their own. The first grid's points stop short of them by less than a cell."""
    return min(window.start, 1 - window.start - window.width) < 1 / GRID and window.zooms > 1
