"""What the corrections of a multilevel estimate say of those that were left out (Giles 2008, section 5)."""

from typing import NamedTuple

import numpy as np

from integray.methods.numerics.arrays import Floats

_CLEAR = 4.0  # standard errors, from which a correction's size is believed
_FITTED_LEVELS = 3
_SLOWEST_ORDER = 0.5  # that of a barrier which is watched only at the steps
_FASTEST_ORDER = 2.0
_DIVERGING_ORDER = 0.15


class Remainder(NamedTuple):
    size: float
    """Of the sum of all the further corrections."""
    diverges: bool


def remainder(means: Floats, errors: Floats) -> Remainder:
    """Take the corrections to fall geometrically from the last that stand clear of their noise. It is a heuristic.

    One that is small by chance, or as it changes sign, is raised to what those before it lead one to expect.
    """
    sizes, last = abs(means), len(means) - 1
    clear = np.flatnonzero(sizes > _CLEAR * errors)[-_FITTED_LEVELS:]
    fitted = -np.polyfit(clear, np.log2(sizes[clear]), 1)[0] if len(clear) > 1 else _SLOWEST_ORDER
    order = float(np.clip(fitted, _DIVERGING_ORDER if last in clear else _SLOWEST_ORDER, _FASTEST_ORDER))
    expected = (sizes[clear] * 2.0 ** (order * (clear - last))).max(initial=0.0)
    if not clear.size:  # all are lost in noise, so the best measured one limits them
        order = 1.0
        expected = ((sizes + errors) * 2.0 ** (np.arange(len(sizes)) - last)).min()
    if not errors[-2:].any():  # there is no noise to hide a correction, or to make one look small
        expected = min(expected, sizes[-2:].max())
    diverges = len(clear) == _FITTED_LEVELS and clear[-1] == last and fitted < _DIVERGING_ORDER
    return Remainder(float(max(expected, sizes[last] - errors[last]) / (2**order - 1)), bool(diverges))
