"""Reading a ladder: triples of close points, at depths that fall by decades towards a site.

Rounding makes itself felt for decades before it takes over, as roughness within a triple. A true cut-off comes with
no such warning, or bends first. All of this is heuristic.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from integray.methods.numerics.arrays import Array, Bools, Floats, Ints

TRIPLE = 1.0013 ** np.arange(3)
DECADE = np.log(10)
LEVEL = 0.3  # the most that the logarithm may change over a decade, and still count as the same
STRONGEST_POWER = 0.995  # from 1 the integral diverges
_AUDIBLE = 1e-8
_ROUGHNESS_OF_A_BEND = 3e-5  # ten times what a smooth function has
_LEAST_MASS = 1e-9
_LEAST_DECAY = 1e-3
_ERRATIC = 1e-3  # in the second difference of the logarithm
_LARGEST_ERROR = 1e-6
_REMEMBERED_RUNGS = 3
_FADING_RUNGS = 6  # from the last smooth one until rounding has plainly taken over
_TRUE_FALL = 200.0
_SHALLOW_RUNGS = 2  # among the integrand's own features, which may end a smooth run


class Reading(NamedTuple):
    """Masses and errors are shares of the whole line's mass."""

    is_noisy: Bools
    errors: Floats
    """Of extrapolating from each rung. It is infinite where that cannot be done."""
    rises: Floats
    """What the logarithm gains in the decade that leads to each rung."""
    hidden: Floats
    """The mass beyond the last smooth rung."""
    cut_off: Floats
    """The mass of the last decade before the values are 0 for good, if they ever are."""
    diverges: Bools
    """Whether the mass of a decade has stopped falling by the last smooth rung."""
    goes_on: Bools
    """Whether the ladder ends while it holds mass, and too soon for a verdict."""


@np.errstate(all="ignore")
def smooth_rungs(logs: Floats) -> Bools:
    """Return the first run of rungs whose triples are smooth."""
    roughness = abs(logs @ [1, -2, 1])
    # Deep in the noise a triple lies on one stair of the rounding. It looks smooth again, but has another slope.
    loudest = _loudest(roughness)
    is_on_a_stair = (abs(_slopes(logs) - _rises(logs)) > LEVEL) & (roughness < loudest / 10) & (loudest > _AUDIBLE)
    is_smooth = (roughness < _ERRATIC) & ~is_on_a_stair
    usual = is_smooth[..., _SHALLOW_RUNGS : _SHALLOW_RUNGS + 2].all(axis=-1, keepdims=True)
    shallow = is_smooth[..., :_SHALLOW_RUNGS]
    shallow &= np.logical_and.accumulate(shallow[..., ::-1], axis=-1)[..., ::-1] | ~usual
    has_begun = np.logical_or.accumulate(is_smooth, axis=-1)
    return has_begun & np.logical_and.accumulate(is_smooth | ~has_begun, axis=-1)


def log_masses(logs: Floats, depths: Floats) -> Floats:
    """Return the logarithm of the mass that each ladder's smooth rungs stand for."""
    return np.logaddexp.reduce(np.where(smooth_rungs(logs), logs[..., 0] + np.log(DECADE * depths), -np.inf), axis=-1)


@np.errstate(all="ignore")
def read(logs: Floats, depths: Floats, log_wholes: Floats, may_fade: bool = True) -> Reading:
    """Read ladders whose `logs` end in the rungs and then the triples.

    One that may not fade is noisy only if it is level and then grows.
    """
    heights, rises, is_smooth = logs[..., 0], _rises(logs), smooth_rungs(logs)
    rungs = np.arange(heights.shape[-1])
    first = is_smooth.argmax(axis=-1, keepdims=True)
    last = np.maximum(first + is_smooth.sum(axis=-1, keepdims=True) - 1, 0)
    roughness = abs(logs @ [1, -2, 1])
    loudest = _loudest(roughness)
    bends = abs(np.diff(rises, prepend=0))
    decades = 1 / np.maximum(DECADE - rises, _LEAST_DECAY)  # over which the mass beyond falls by e
    shares = depths * np.exp(heights - log_wholes[..., None]) * DECADE
    masses = shares * decades
    errors = masses * (bends + loudest) * (1 + decades) ** 2 + _misfits(heights, rises, shares * is_smooth)
    errors = np.where(is_smooth & (rungs > first), np.fmin(errors, 1), np.inf)

    def at(values: Array, index: Ints = last) -> Array:
        return np.take_along_axis(values, index, axis=-1)

    expected = at(heights) + at(rises) * (rungs - last)
    grows = ((rungs > last) & (logs.max(axis=-1) > expected + DECADE)).any(axis=-1, keepdims=True)
    drops = ((rungs > last) & (logs.min(axis=-1) < expected - LEVEL)).any(axis=-1, keepdims=True)
    # Rounding leaves 0, or a value that is not far off. A logarithm that is finite far below is true decay.
    drops &= ~((rungs > last) & (heights > -np.inf) & (heights < expected - _TRUE_FALL)).any(axis=-1, keepdims=True)
    is_level = (abs(at(rises)) < LEVEL) & (at(errors) < _LARGEST_ERROR)
    # Noise grows with the depth, and is more than the rung's own bend explains. The first rung's bend is not known.
    mismatches = abs(_slopes(logs) - rises)
    is_heard = (roughness > _AUDIBLE + _ROUGHNESS_OF_A_BEND * np.fmax(bends, mismatches)) & (rungs > first)
    is_heard &= roughness > np.roll(roughness, 1, axis=-1)
    is_erratic = roughness > _ERRATIC
    # One triple may be quiet by luck, so the rungs before may speak for it, or the two after.
    is_on_a_stair = (mismatches > 3 * LEVEL) & (roughness < _AUDIBLE)
    foretells_noise = np.roll(is_erratic, -1, axis=-1) & np.roll(is_erratic | is_on_a_stair, -2, axis=-1)
    is_heard = (_loudest(1.0 * is_heard) > 0) | foretells_noise
    # Two rungs may look noisy by luck, but after a true step the values take up their power again.
    recovers = ((rungs > last + 1) & (abs(rises - at(rises)) + mismatches < 2 * LEVEL)).sum(axis=-1, keepdims=True) > 2
    is_fading = at(is_heard & (bends < LEVEL) & (masses > _LEAST_MASS)) & ~(recovers & (last == first + 1))
    is_noisy = (last > first) & ((grows & is_level) | ((grows | drops) & is_fading & may_fade))
    goes_on = (~is_noisy & (last >= len(rungs) - _FADING_RUNGS) & (at(masses) > _LEAST_MASS))[..., 0]
    diverges = is_noisy & (at(rises) > STRONGEST_POWER * DECADE)
    cut_off = at(shares, rungs[-1] - (heights[..., ::-1] > -np.inf).argmax(axis=-1, keepdims=True))
    cut_off = np.where(heights[..., -1] == -np.inf, np.nan_to_num(cut_off[..., 0]).clip(0, 1), 0.0)
    return Reading(is_noisy[..., 0], errors, rises, np.fmin(at(masses), 1)[..., 0], cut_off, diverges[..., 0], goes_on)


def _slopes(logs: Floats) -> Floats:
    """Return what the logarithm would gain in a decade, going by each triple."""
    return (logs[..., 0] - logs[..., 1]) / np.log10(TRIPLE[1])


def _rises(logs: Floats) -> Floats:
    """The first rung has only its own triple to go by."""
    rises = np.diff(logs[..., 0], prepend=0)
    rises[..., 0] = _slopes(logs)[..., 0]
    return rises


def _loudest(roughness: Floats) -> Floats:
    """One triple may be smooth by luck, so each rung is given the roughest of the last few."""
    finite = np.nan_to_num(roughness, nan=0.0, posinf=0.0)
    return ndimage.maximum_filter1d(finite, _REMEMBERED_RUNGS, mode="nearest", origin=_REMEMBERED_RUNGS // 2)


def _misfits(heights: Floats, rises: Floats, shares: Floats) -> Floats:
    """Return the mass by which each rung's power misses the deeper rungs that have shares."""
    steps = np.arange(heights.shape[-1]) - np.arange(heights.shape[-1])[:, None]
    gaps = heights[..., None] + rises[..., None] * steps - heights[..., None, :]
    deeper = shares[..., None, :]
    return np.where((steps > 0) & (deeper > 0), deeper * abs(np.expm1(gaps)), 0.0).sum(axis=-1)
