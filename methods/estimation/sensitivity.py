"""Sobol' indices by pick-and-freeze, as ratios of means over independent sets.

    Vᵢ = E[(f(B) − c)(f(Aᵢ) − f(A))]        Tᵢ = E[(f(Aᵢ) − f(A))²]/2        first-order Vᵢ/V, total Tᵢ/V

A and B are independent points, and Aᵢ is A with coordinate i taken from B. V is the variance, and c any constant.

Source: Saltelli and others (2010); Jansen (1999).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from integray.methods.estimation.estimate import Bias, Estimate
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import Scaled, on_common_scale

_ROUNDING = 1e-11  # of an index: that of the variables' quantiles
_ALL_ROUNDING = 0.01


def frozen_points(first: Floats, second: Floats) -> Floats:
    """Return A, B and every Aᵢ for each pair, as (d, pairs, d + 2)."""
    dimension = len(first)
    points = np.repeat(first[:, :, None], dimension + 2, axis=2)
    points[:, :, 1] = second
    points[np.arange(dimension), :, 2 + np.arange(dimension)] = second
    return points


def variance_terms(values: Floats) -> Floats:
    """Return rows whose means are E f, E f², each Vᵢ and each Tᵢ, given values less c as (d + 2, pairs)."""
    changes = values[2:] - values[0]
    return np.vstack([values[:2].mean(axis=0), np.mean(values[:2] ** 2, axis=0), values[1] * changes, changes**2 / 2])


@dataclass(frozen=True)
class Variances(Scaled):
    """Unbiased estimates of V, each Vᵢ and each Tᵢ."""

    names: list[str]
    sets: Floats
    """(2d + 1, sets)."""
    floors: Floats
    """Under the noise of each row's mean."""
    rounding: float
    """Of an index, where the variance is far below the squared mean."""
    exponent: Floats
    """One for all the rows."""

    DEGREES: ClassVar = {"sets": 1, "floors": 1}


def indices(replicates: Sequence[Variances]) -> Estimate | None:
    """Return the first-order and then the total indices by the delta method, or None if the value does not vary."""
    parts = on_common_scale(replicates)
    sets = np.hstack([part.sets for part in parts])
    count = sets.shape[1]
    variance = sets[0].mean()
    rounding = max(part.rounding for part in parts)
    if not (variance > 0 and rounding < _ALL_ROUNDING):
        return None
    ratios = sets[1:].mean(axis=1) / variance
    noise = np.var(sets[1:] - np.outer(ratios, sets[0]), axis=1, ddof=1) / count
    floors = np.max([part.floors[1:] for part in parts], axis=0) / len(parts)
    bias = np.full(len(ratios), _ROUNDING + rounding)
    found = Estimate(ratios, np.maximum(noise, floors**2) / variance**2, np.zeros(len(ratios)), count - 1)
    return found.allowing(bias, Bias.ROUNDING)
