"""A quantile and its interval, from estimates of the distribution function at some knots."""

import itertools

import numpy as np

from integray.api_schemas.results import Quantile
from integray.methods.numerics.arrays import Floats
from integray.methods.results.figures import finite


@np.errstate(over="ignore", invalid="ignore")  # knots reach -inf where a log_integrand does
def invert(level: float, knots: Floats, excess: Floats, errors: Floats, has_atoms: bool, factor: float) -> Quantile:
    """Return the quantile with Woodruff's (1952) interval: where F − level, the `excess`, may be 0.

    A figure is null if it lies beyond the knots.
    """
    knots, distinct = np.unique(knots, return_index=True)
    excess = excess[distinct]
    widths = factor * errors[distinct]
    cell = _first_reaching(excess)
    if has_atoms:  # nothing is known between two knots, so the interval takes in whole cells
        padded = np.r_[np.nan, knots + 0.0, np.nan]
        estimate = padded[cell + 1]
        low = np.nextafter(padded[_first_reaching(excess + widths)], np.inf) + 0.0
        high = padded[_past_last_short(excess - widths) + 1]
    else:
        widths = np.hypot(widths, _bend(knots, excess, cell))
        estimate = _root(knots, excess, cell)
        low = _root(knots, excess + widths, _first_reaching(excess + widths))
        high = _root(knots, excess - widths, _past_last_short(excess - widths))
    error = finite((high / 2 - low / 2) / factor)
    return Quantile(level=level, estimate=finite(estimate), standard_error=error, interval=(finite(low), finite(high)))


def through_atoms(
    knots: Floats, excess: Floats, errors: Floats, values: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the curve with a further knot at each of some weighted values, which share out the rise of their cell."""
    knots, distinct = np.unique(knots, return_index=True)
    curve = [np.array([knots, excess[distinct], errors[distinct]])]
    for (low, first, first_error), (high, last, last_error) in itertools.pairwise(curve[0].T):
        within = (low < values) & (values <= high)
        if not (total := weights[within].sum()):
            continue
        atoms, which = np.unique(values[within], return_inverse=True)
        shares = np.minimum(np.bincount(which, weights[within] / total).cumsum(), 1)
        noise = abs(last - first) * np.sqrt(shares * (1 - shares)) * np.linalg.norm(weights[within] / total)
        own_errors = np.hypot(first_error + shares * (last_error - first_error), noise)
        # All of the cell's rise has come by its last value, which rounding must not undo.
        rises = np.where(atoms == atoms[-1], last, first + shares * (last - first))
        curve.append(np.array([atoms, rises, own_errors]))
    knots, excess, errors = np.hstack(curve)
    return knots, excess, errors


def is_known(quantile: Quantile) -> bool:
    return quantile.estimate is not None and quantile.standard_error is not None


def _first_reaching(curve: Floats) -> int:
    """Return the first knot at which the curve is not negative, or the number of knots."""
    return int(np.append(curve >= 0, True).argmax())


def _past_last_short(curve: Floats) -> int:
    """Return the knot after the last at which the curve is negative."""
    return int(np.flatnonzero(curve < 0).max(initial=-1)) + 1


def _root(knots: Floats, curve: Floats, cell: int) -> float:
    """Return where the curve crosses 0 between knots `cell - 1` and `cell`, or NaN if there are no such knots."""
    if not 0 < cell < len(knots):
        return np.nan
    share = curve[cell - 1] / (curve[cell - 1] - curve[cell])
    return float(knots[cell - 1] * (1 - share) + knots[cell] * share)


def _bend(knots: Floats, curve: Floats, cell: int) -> float:
    """Return how far a straight line across the cell may be from the curve, to judge by the slopes on either side."""
    if not 0 < cell < len(knots):
        return 0.0
    width = knots[cell] - knots[cell - 1]
    # The slope across a much narrower cell is mostly noise, so each neighbour reaches at least half as far as this one.
    before = np.searchsorted(knots, knots[cell - 1] - width / 2, "right") - 1
    after = np.searchsorted(knots, knots[cell] + width / 2)
    ends = np.unique(np.clip([before, cell - 1, cell, after], 0, len(knots) - 1))
    slopes = np.diff(curve[ends]) / np.diff(knots[ends])
    return float(abs(np.diff(slopes)).sum() * width / 4)
