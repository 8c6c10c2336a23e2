"""What the corrections of a multilevel estimate say of those that were left out (Giles 2008, section 5)."""

from typing import NamedTuple

import numpy as np

from integray.methods.numerics.arrays import Floats

_CLEAR = 4.0  # standard errors, from which a correction's size is believed
_FITTED_LEVELS = 3
_SLOWEST_ORDER = 0.5  # that of a barrier which is watched only at the steps
_FASTEST_ORDER = 2.0
_DIVERGING_ORDER = 0.15
_PRECISE = 20.0  # standard errors, from which the last corrections give the order by themselves
_ORDERS = np.array(
    [0.3, _SLOWEST_ORDER, 1, 1.5, _FASTEST_ORDER]
)  # a barrier's first corrections fall more slowly still
_MISFIT = 0.1  # of a correction, from the series
_COARSE_MISFIT = 0.5  # the first's is this much more, and that halves at each level


class Remainder(NamedTuple):
    size: float
    """Of the sum of all the further corrections."""
    diverges: bool


def remainder(means: Floats, errors: Floats) -> Remainder:
    """Take the corrections to fall geometrically from the last that stand clear of their noise. It is a heuristic.

    One that is small by chance, or as it changes sign, is raised to what those before it lead one to expect.
    Where noise hides the order, the slow orders that it leaves possible count too.
    """
    sizes, last = abs(means), len(means) - 1
    clear = np.flatnonzero(sizes > _CLEAR * errors)[-_FITTED_LEVELS:]
    fitted = -np.polyfit(clear, np.log2(sizes[clear]), 1)[0] if len(clear) > 1 else _SLOWEST_ORDER
    order = float(np.clip(fitted, _DIVERGING_ORDER if last in clear else _SLOWEST_ORDER, _FASTEST_ORDER))
    expected = (sizes[clear] * 2.0 ** (order * (clear - last))).max(initial=0.0)
    if not errors[-2:].any():  # there is no noise to hide a correction, or to make one look small
        expected = min(expected, sizes[-2:].max())
    diverges = len(clear) == _FITTED_LEVELS and clear[-1] == last and fitted < _DIVERGING_ORDER
    size = max(expected, sizes[last] - _CLEAR / 2 * errors[last]) / (2**order - 1)
    if sizes[last] < _PRECISE * errors[last]:
        size = max(size, _over_all_orders(means, errors))
    return Remainder(float(size), bool(diverges))


def _over_all_orders(means: Floats, errors: Floats) -> float:
    """Return the remainder's root mean square over the geometric series that noisy corrections leave possible."""
    levels = np.arange(len(means))
    scale = max(abs(means).max(), errors.max())
    misfits = _MISFIT + _COARSE_MISFIT * 2.0**-levels
    weights = 1 / np.maximum((errors / scale) ** 2 + (misfits * means / scale) ** 2, 1e-30)
    shapes = 2.0 ** (_ORDERS[:, None] * (levels[-1] - levels))
    precisions = shapes**2 @ weights
    lasts = shapes @ (weights * means / scale) / precisions
    squares = (means / scale - lasts[:, None] * shapes) ** 2 @ weights
    chances = np.exp((squares.min() - squares) / 2)
    return scale * np.sqrt(np.average((lasts**2 + 1 / precisions) / (2**_ORDERS - 1) ** 2, weights=chances))
