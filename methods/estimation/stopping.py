"""Sizing a run to meet a tolerance or a time limit without biasing it.

Stopping once the running variance looks small favours the runs that missed the mass (Owen and Zhou 1999,
section 4.5). So pilot runs of rising size, which count for nothing, fix the size of the one run that counts.

A run that is too wide all the same becomes a pilot in its turn. That is a choice by the run's own variance, but a
rare one: if it has chance p, an interval that fails with chance α then fails with at most α / (1 − p).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from integray.api_schemas.job import Job
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.intervals import quantile
from integray.methods.numerics.arrays import Floats, power_of_two_below
from integray.methods.numerics.scaled import unscaled

_FIRST_PILOT = 2**13
_FIRST_PILOT_SHARE = 1 / 16
_FIRST_TIMED_BATCHES = 16
_GROWTH = 8
SMALL_RUN = 2**15  # below this, two runs of an adaptive method differ by more than their variances' noise
_LONGEST_LEAP = 32  # a pilot is trusted to size a run this many times its own size
_LARGEST_DOUBTED_PILOT = 2**22  # a warning that outlasts this will not be cured by spending the whole budget
_MAY_BE_ZERO = 4  # standard errors
_TIME_SHARE = 0.6
_CHANCE_TO_MEET = 0.995
_LEAST_MARGIN = 2.0  # a run is sized for at most half the variance that the tolerance allows


@dataclass(frozen=True)
class Round:
    """One whole run of the method."""

    budget: int
    counts: bool


def first_round(job: Job, smallest: int, smallest_batch: int, free_budget: int = 0) -> Round:
    """Return the first pilot, or the run that counts if the job needs no pilot or has no room for one."""
    wanted = max(_FIRST_PILOT, free_budget)
    if job.max_seconds:  # a function that may be slow starts with few points, to have a result in hand
        wanted = min(wanted, _FIRST_TIMED_BATCHES * smallest_batch)
    pilot = max(smallest, min(wanted, power_of_two_below(job.evaluations * _FIRST_PILOT_SHARE)))
    if not (job.tolerance or job.max_seconds) or 2 * pilot > job.evaluations:
        return Round(job.evaluations, counts=True)
    return Round(pilot, counts=False)


def width_ratio(job: Job, figures: Estimate, sizes_if_zero: Floats, tolerances: list[tuple[float, float]]) -> float:
    """Return the half-width over the wanted one at the worst figure. A tolerance is (relative, absolute)."""
    errors = np.sqrt(figures.variances)
    sizes = abs(figures.mean)
    sizes = np.where(sizes < _MAY_BE_ZERO * errors, np.maximum(sizes, sizes_if_zero), sizes)
    relative = np.array([own for own, _ in tolerances])
    absolute = [unscaled(own, -exponent) for (_, own), exponent in zip(tolerances, figures.exponent, strict=True)]
    widths = quantile(job.confidence, figures.degrees_of_freedom) * errors
    with np.errstate(all="ignore"):
        wanted = np.fmax(relative * sizes, absolute)
        return float(np.where(widths > 0, widths / wanted, 0.0).max())


def needed_size(pilot: Round, ratio: float, degrees_of_freedom: float, trusted: bool) -> float:
    """Return the size of a run that should meet the tolerance, given the pilot's half-width over the wanted one."""
    if not trusted and pilot.budget < _LARGEST_DOUBTED_PILOT:
        return float("inf")
    # The variances of both the pilot and the run are noisy, so their ratio has an F distribution.
    freedom = min(degrees_of_freedom, 1e6)
    margin = max(_LEAST_MARGIN, float(special.fdtri(freedom, freedom, _CHANCE_TO_MEET)))
    least = max(2 * pilot.budget, min(4 * pilot.budget, SMALL_RUN))
    return max(pilot.budget * margin * min(ratio, 1e30) ** 2, least)


def is_too_wide(ratio: float, replicates: int) -> bool:
    """Return whether one replicate's run would spoil the tolerance of their mean, if the others went as planned.

    `ratio` is that of a mean of such runs. To hold each to its own share would repeat some in every large job,
    and the bias of that choice would not fall with their number.
    """
    return ratio > math.sqrt(replicates - (replicates - 1) / _LEAST_MARGIN)


def next_round(pilot: Round, wanted: float, affordable: float) -> Round:
    """Return the round after a pilot. `affordable` evaluations would fill the time that remains."""
    size = min(wanted, _TIME_SHARE * affordable)
    if size <= _LONGEST_LEAP * pilot.budget:
        return Round(int(size), counts=True)
    return Round(_GROWTH * pilot.budget, counts=False)
