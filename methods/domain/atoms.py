"""A discrete distribution with fixed shapes, as the normal scores at which its value steps up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from integray.api_schemas.errors import JobFailed
from integray.methods.domain.families import can_vary, has_own
from integray.methods.domain.inversion import scipy_quantiles
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import Points
from integray.methods.numerics.settings import QUIETLY

_LONGEST_REACH = 2**17
_IGNORED_MASS = 1e-10


class _Zipf:
    """SciPy sums this distribution's masses one by one, and its tail can reach past 10^100."""

    name = "zipf"
    pmf = None

    def support(self, a: float) -> tuple[float, float]:
        return 1, np.inf

    def _sf(self, k: Floats, a: float) -> Floats:
        return special.zeta(a, k + 1) / special.zeta(a)

    def _cdf(self, k: Floats, a: float) -> Floats:
        return 1 - self._sf(k, a)

    sf = _sf
    cdf = _cdf


class Atoms:
    """The masses are summed from both ends, since SciPy's sums take quadratic time and its tails are often 1 − cdf."""

    def __init__(self, family: Any, shapes: Sequence[float]) -> None:
        self.family = family
        self.shapes = shapes
        self._outer: Any = None
        if family.name == "zipf":
            self._outer = _Zipf()
        elif can_vary(family):
            self._outer = family
        with QUIETLY, np.errstate(all="ignore"):
            atoms, masses = _bulk(family, shapes)
            if self._outer:
                under = self._outer.cdf(atoms[0] - 1, *shapes)
                over = self._outer.sf(atoms[-1], *shapes)
                under *= atoms[0] > family.support(*shapes)[0]
                masses *= (1 - under - over) / masses.sum()
            elif abs(masses.sum() - 1) < _IGNORED_MASS or masses[[0, -1]].max() < 1e-17 or atoms.size < _LONGEST_REACH:
                under = over = 0.0
                masses /= masses.sum()
            else:
                message = f"{family.name} with these arguments is too wide to tabulate. Use a continuous family."
                raise JobFailed("invalid_law", message)
        self._first = atoms[0]
        self._below = np.r_[under, masses].cumsum()
        self._above = np.r_[over, masses[::-1]].cumsum()[::-1]
        steps = normal.quantile(self._below, self._above)
        self._steps = np.maximum.accumulate(
            np.where(self._below <= 0, -np.inf, np.where(self._above <= 0, np.inf, steps))
        )

    def at(self, points: Points, rows: slice) -> Floats:
        scores = points.scores(rows)
        positions = np.searchsorted(self._steps, scores)
        values = self._first - 1 + positions
        if (beyond := (positions == 0) | (positions == len(self._steps))).any():
            values[beyond] = scipy_quantiles(self._outer, *normal.tails(scores[beyond]), self.shapes)
        return values

    def tails(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the mass at or below each value, and above it."""
        positions = np.nan_to_num(np.floor(values) - self._first + 1)
        inside = positions.clip(0, len(self._below) - 1)
        lower = self._below[inside.astype(int)]
        upper = self._above[inside.astype(int)]
        if self._outer and (beyond := positions != inside).any():
            lower[beyond], upper[beyond] = (f(values[beyond], *self.shapes) for f in (self._outer.cdf, self._outer.sf))
        return lower, upper


def _bulk(family: Any, shapes: Sequence[float]) -> tuple[Floats, Floats]:
    low, high = family.support(*shapes)
    centre = family.median(*shapes) if has_own(family, "ppf") else family.mean(*shapes)
    if not abs(centre) < 2**53:
        centre = low
    centre = np.floor(centre)
    reach = 64
    if not has_own(family, "ppf") and centre - low < _LONGEST_REACH:
        reach = max(reach, centre - low)  # a mean may lie far from the mass
    while True:
        atoms = np.arange(max(centre - reach, low), min(centre + reach, high) + 1, dtype=float)
        masses = np.nan_to_num(family.pmf(atoms, *shapes))
        ended = (atoms[0] == low or masses[0] < 1e-300) and (atoms[-1] == high or masses[-1] < 1e-300)
        if (ended and masses.sum() > 0.999) or reach >= _LONGEST_REACH:
            return atoms, masses
        reach = min(4 * reach, _LONGEST_REACH)
