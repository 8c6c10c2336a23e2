"""A black box's noise where its mass is, as that of 1 − cdf(x) on [7, 9], or of a solver with a loose tolerance.

Differences of any order show independent noise at one size, where those of a smooth function fall with the order.

Source: Moré and Wild (2011), "Estimating computational noise".
"""

import math

import numpy as np

from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Floats, uneven_fractions
from integray.methods.search.objective import Objective
from integray.methods.search.queries import LOGS, Search

_WINDOWS, _POINTS = 4, 20
COST = _WINDOWS * _POINTS
_SPACING = 2e-4  # in normal scores: wide enough to cross the stairs of a value with four digits
_ORDERS = (4, 8)
_AGREEMENT = 4.0
AUDIBLE = 1e-11
_LOUDEST = 1e-3  # anything louder is taken for the function itself, and the sampling error has it


def measure_jitter(objective: Objective, base: Floats, axis: int, log_heights: Floats) -> Search[Floats]:
    """Return each row's relative noise, at quantiles of the mass that a grid along one axis has shown."""
    masses = np.cumsum(np.exp(log_heights - log_heights.max()))
    cells = np.searchsorted(masses, masses[-1] * (np.arange(_WINDOWS) + 0.5) / _WINDOWS)
    centres = np.tile(base[:, None], _WINDOWS)
    centres[axis] = normal.quantile((cells + uneven_fractions(_WINDOWS)) / len(masses))
    steps = np.outer(0.5 + uneven_fractions(len(base)), _SPACING * np.arange(_POINTS))
    steps[[variable.is_discrete for variable in objective.problem.domain.owners]] = 0
    logs = yield from objective.read(centres[..., None] + steps[:, None], LOGS)
    with np.errstate(all="ignore"):
        low, high = (_deviation(logs, order) for order in _ORDERS)
        is_noise = (low < _AGREEMENT * high) & (high > AUDIBLE * (1 + abs(logs).max(axis=-1))) & (high < _LOUDEST)
    return np.where(is_noise, high, 0.0).mean(axis=-1) * (is_noise.sum(axis=-1) > 1)  # one may be at a kink


def _deviation(values: Floats, order: int) -> Floats:
    """The median ignores a single step, and is two thirds of a normal deviation."""
    return 1.5 * np.median(abs(np.diff(values, order)), axis=-1) / math.sqrt(math.comb(2 * order, order))
