"""The design points of an event, from a weighted sample of it.

1. Take the direction in which the remaining points lie thickest.
2. Fit a quadratic to the margins of the points there, and find the nearest point to the origin on its zero set by
   the iteration of Hasofer and Lind (1974) and Rackwitz and Fiessler (1978). Fit again about that point.
3. Set aside the points beyond its tangent plane, and repeat.

At a corner or a jump no quadratic fits, and the sample's own nearest point stands in.
"""

from dataclasses import dataclass

import numpy as np

from integray.methods.estimation.failures import Failures
from integray.methods.numerics.arrays import Bools, Floats

_MOST_REGIONS = 64
_LEAST_SHARE = 0.005
_SHIFTS = 4
_CONE = 0.7  # of the farthest reach along a direction
_SLACK = 0.3  # in standard deviations: a curved boundary comes this far inside its tangent plane
_SAME_POINT = 0.5
_FITTED_POINTS = 400
_POINTS_A_TERM = 2
_MOST_TERMS = 300
_REFITS = 3
_STEPS = 40
_POOR_FIT = 0.01  # the residual over the slope, in standard deviations
_FEW_DIMENSIONS = 6  # in more, a sample's nearest point is far from the nearest of all


@dataclass(frozen=True)
class Region:
    direction: Floats
    """The unit normal of the boundary, into the event."""
    beta: float
    """The design point is `beta × direction`. It is negative if the origin is on the event's side."""

    @property
    def place(self) -> Floats:
        return self.beta * self.direction


def failure_regions(failures: Failures) -> tuple[list[Region], Floats]:
    """Return the regions, the likeliest first, and their shares of the probability."""
    regions: list[Region] = []
    is_open = np.ones(len(failures.weights), bool)
    for _ in range(_MOST_REGIONS):
        if failures.weights[is_open].sum() < _LEAST_SHARE:
            break
        members = _thickest(failures, is_open)
        region = _region_of(failures.scores[:, members], failures.margins[members])
        is_open &= ~members & (region.direction @ failures.scores < region.beta - _SLACK)
        if all(np.linalg.norm(region.place - known.place) > _SAME_POINT for known in regions):
            regions.append(region)
    shares = _shares(regions, failures)
    regions = [region for region, share in zip(regions, shares, strict=True) if share >= min(_LEAST_SHARE, max(shares))]
    shares = _shares(regions, failures)
    order = np.argsort(-shares, kind="stable")
    return [regions[index] for index in order], shares[order]


def _shares(regions: list[Region], failures: Failures) -> Floats:
    """Give each point to the region beyond whose tangent plane it lies deepest."""
    depths = np.array([region.direction @ failures.scores - region.beta for region in regions])
    masses = np.bincount(depths.argmax(axis=0), failures.weights, len(regions))
    return masses / masses.sum()


def _thickest(failures: Failures, is_open: Bools) -> Bools:
    """Return the open points in a cone, which is moved to their mean a few times."""
    squares = np.where(is_open, np.sum(failures.scores**2, axis=0), np.inf)
    members = np.arange(len(squares)) == np.argmin(squares)
    for _ in range(_SHIFTS):
        reaches = (failures.scores[:, members] @ failures.weights[members]) @ failures.scores
        typical = np.median(reaches[members])
        members = is_open & (reaches >= min(_CONE * typical, typical))
    return members


def _region_of(scores: Floats, margins: Floats) -> Region:
    dimension = len(scores)
    is_shallow = margins <= np.quantile(margins, 0.25, method="higher")
    nearest = scores[:, np.argmin(np.where(is_shallow, np.sum(scores**2, axis=0), np.inf))]
    usable = np.isfinite(margins)
    place = nearest
    fitted = None
    for _ in range(_REFITS):
        gaps = np.sum((scores[:, usable] - place[:, None]) ** 2, axis=0)
        near = np.flatnonzero(usable)[np.argsort(gaps, kind="stable")[: _points_to_fit(dimension, len(gaps))]]
        if (fitted := _on_a_quadratic(scores[:, near], margins[near])) is None:
            break
        place = fitted[0].place
    if fitted and (fitted[1] < _POOR_FIT or dimension > _FEW_DIMENSIONS):
        return fitted[0]
    direction = _unit(nearest if dimension <= _FEW_DIMENSIONS else scores.mean(axis=1))
    if dimension <= _FEW_DIMENSIONS:
        return Region(direction, float(direction @ nearest))
    return Region(direction, float(np.quantile(direction @ scores, 0.05)))


def _points_to_fit(dimension: int, count: int) -> int:
    terms = min((dimension + 1) * (dimension + 2) // 2, _MOST_TERMS)
    return max(min(count // 4, _FITTED_POINTS), 2 * _POINTS_A_TERM * terms)


def _on_a_quadratic(scores: Floats, margins: Floats) -> tuple[Region, float] | None:
    """Return the design point of the richest quadratic that the points can fix, and the error of the fit."""
    dimension, count = scores.shape
    room = min(count // _POINTS_A_TERM, _MOST_TERMS) - dimension - 1
    if room < 0 or not np.ptp(margins):
        return None
    first = second = np.arange(dimension if room >= dimension else 0)
    if room >= dimension * (dimension + 1) // 2:
        first, second = np.triu_indices(dimension)
    centre = scores.mean(axis=1)
    offsets = scores - centre[:, None]
    terms = np.vstack([np.ones(count), offsets, offsets[first] * offsets[second]])
    margins = margins / abs(margins).max()
    gram = terms @ terms.T
    coefficients = np.linalg.solve(gram + 1e-12 * np.diag(gram.diagonal() + 1e-30), terms @ margins)
    linear = coefficients[1 : dimension + 1]
    curvature = np.zeros((dimension, dimension))
    curvature[first, second] = coefficients[dimension + 1 :]
    curvature += curvature.T

    place = centre
    # Short steps, since full ones swing to and fro on a curved boundary.
    for _ in range(_STEPS):
        slope = linear + curvature @ (place - centre)
        margin = coefficients[0] + (linear + slope) @ (place - centre) / 2
        length = float(np.linalg.norm(slope))
        region = Region(_unit(slope), float(slope @ place - margin) / max(length, 1e-300))
        place = (place + region.place) / 2
    strays = np.linalg.norm(region.place - place) > _POOR_FIT or np.linalg.norm(place - centre) > _reach(offsets)
    if strays or not np.isfinite(region.beta):
        return None
    return region, float(np.std(coefficients @ terms - margins)) / length


def _reach(offsets: Floats) -> float:
    """Return how far from the points' centre their quadratic is believed."""
    return 1 + float(np.linalg.norm(offsets, axis=0).max())


def _unit(vector: Floats) -> Floats:
    if length := np.linalg.norm(vector):
        return vector / length
    return np.eye(1, len(vector))[0]
