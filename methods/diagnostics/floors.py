"""Floors under the error bar, for errors that the scatter of the samples cannot show.

There are two kinds, and each row has its own.

- A floor under the *noise* is the error that one point can make by falling elsewhere: across a step or a kink, or
  nearer to a pole. A few balanced replicates often agree by luck on where that point falls. `at_least` applies
  such a floor.
- An allowance for *bias* is for an error that all stages and replicates share: rounding, and mass lost at the
  domain's edge. `Estimate.allowing` adds one, and a method calls it for any bias of its own.

The stage loop calls `with_floors` on every stage's estimate, before controls or ratios are formed from its rows.
"""

from dataclasses import replace

import numpy as np

from integray.methods.diagnostics.magnitudes import Magnitudes
from integray.methods.estimation.estimate import Bias, Estimate, Floor
from integray.methods.numerics.arrays import Floats, Ints

ROUNDING = 2e-15  # of the integrand's mean size
_EXACT_EXPONENT = 8  # exp(x) is only as good as x, so beyond 2^8 the rounding grows with the exponent
_MOST_LOST_DIGITS = 1e12
_WIDEST_GAP = 60  # in powers of 2, between the scale of the values and that of their estimate
NEGLIGIBLE = 1e-6  # of a step's height, or of one point's worth: anything below this is rounding, or a kink

_KINK_MARGIN = 32.0  # measured on broken lines, for a change of slope known only by the values' deviation
_FEW_REPLICATES = 64  # in all the stages together
_STEADY_RANK = 32  # luck hardly moves the value of this rank from the top
_POWER_TAIL = 0.2  # the Pareto shape from which the largest values are taken for a power law
_SCORE_MARGIN = 2.0  # it caps the widening, since a lattice can do far better on such a tail
_TOP_LEEWAY = 0.05  # the very largest values must show the same law, which the top of a smooth peak does not
_TAIL_MARGIN = 2.5  # measured on poles; it also caps the widening, since a smooth peak can pass for such a tail


def with_floors(
    estimate: Estimate,
    magnitudes: Magnitudes | None,
    is_event: bool = False,
    share: float = 1.0,
    differentiated_axes: int = 0,
) -> Estimate:
    """Return a stage's estimate with every floor that its weighted values call for, or without them for rounding.

    `share` is the stage's weight in the answer. `differentiated_axes` is the dimension of a job with derivatives.
    """
    if magnitudes is None:
        return estimate.allowing(_rounding(estimate, abs(estimate.mean)), Bias.ROUNDING)
    rows = _rows_in_estimate(magnitudes, len(estimate.mean))
    seen = estimate.part(rows)
    # This turns a value at one point into its part of the estimate, on the estimate's scale.
    worth = np.exp2(np.minimum(magnitudes.exponent - seen.exponent, _WIDEST_GAP)) / magnitudes.count

    floors = np.zeros(len(estimate.mean))
    if not estimate.is_free_of_steps:
        floors[rows] = _step_floors(seen, magnitudes, worth, is_event)
    if estimate.is_folded:
        floors[rows] = np.maximum(floors[rows], _kink_floors(magnitudes, worth))
    estimate = at_least(estimate, floors, Floor.STEPS, magnitudes)
    if estimate.degrees_of_freedom / share <= _FEW_REPLICATES:
        floors[rows] = _tail_floors(seen, magnitudes, worth)
        if differentiated_axes:
            floors[rows[1:]] = np.maximum(floors[rows], _score_floors(seen, magnitudes, worth, differentiated_axes))[1:]
        estimate = at_least(estimate, floors, Floor.TAIL, magnitudes)
    sizes = abs(estimate.mean)
    sizes[rows] = np.maximum(sizes[rows], magnitudes.absolute * worth)
    bias = _rounding(estimate, sizes)
    bias[rows] += magnitudes.boundary * worth
    return estimate.allowing(bias, Bias.ROUNDING)


def at_least(estimate: Estimate, floors: Floats, source: Floor, magnitudes: Magnitudes | None = None) -> Estimate:
    """Return the estimate with no row's noise below its floor, which is a standard error in the units of `mean`.

    One point moves all the rows together. So, given `magnitudes`, the added noise is correlated as the values are,
    and it cancels in a ratio or against a control as far as they do.
    """
    added = np.maximum(floors**2 - estimate.noise, 0)
    if not added.any():
        return estimate
    estimate = estimate.crediting(added, source)
    if magnitudes is None or estimate.covariance.ndim == 1 or (correlation := magnitudes.correlation()) is None:
        return estimate.widened(added)
    rows = _rows_in_estimate(magnitudes, len(added))
    whole = np.eye(len(added))
    whole[np.ix_(rows, rows)] = correlation
    deviations = np.sqrt(added)
    return replace(estimate, covariance=estimate.covariance + whole * np.outer(deviations, deviations))


def _rows_in_estimate(magnitudes: Magnitudes, rows: int) -> Ints:
    """Return where the rows of the values stand in an estimate, which may have others before its controls."""
    own = len(magnitudes.total) - magnitudes.controls
    return np.r_[:own, rows - magnitudes.controls : rows]


def _rounding(estimate: Estimate, sizes: Floats) -> Floats:
    return ROUNDING * sizes * np.clip(abs(estimate.exponent) / _EXACT_EXPONENT, 1, _MOST_LOST_DIGITS)


def _step_floors(estimate: Estimate, magnitudes: Magnitudes, worth: Floats, is_event: bool) -> Floats:
    """Return the error of two more points, had they fallen across a step.

    Whether the point in a step's cell falls above it is a coin's toss in each replicate. The usual interval for
    a proportion fails when nearly all tosses agree, and Agresti and Coull (1998) mend it with two more of each kind.
    """
    heights = np.zeros(len(worth))
    all_agree = np.sqrt(estimate.noise) < NEGLIGIBLE * worth
    if magnitudes.steps:
        steps = magnitudes.steps.at(magnitudes.exponent)
        # Under unequal weights it is not known what a point at the step would weigh, so the scatter is believed.
        certain = steps.least * steps.equal_weights
        # But replicates that agree exactly may have missed any of the steps.
        is_stepped = steps.least > NEGLIGIBLE * steps.greatest
        heights = np.where(all_agree & is_stepped, steps.greatest, certain)
    if is_event and all_agree[0] and not heights[0]:
        heights[0] = magnitudes.tails[0, -1]  # an event has a step, even if every point fell on one side of it
    return np.sqrt(2) * heights * worth


def _kink_floors(magnitudes: Magnitudes, worth: Floats) -> Floats:
    """Return the error of a kink that none of R folded lattices of m points has shown.

    On a broken line, the error is the same for all shifts but a share δ, and is about δ²/m² times the change of slope.
    R shifts may well miss a share of 1/R, which leaves that change over the square of the number of points.
    """
    variances = magnitudes.squares / magnitudes.count - (magnitudes.total / magnitudes.count) ** 2
    return _KINK_MARGIN * np.sqrt(np.maximum(variances, 0)) * worth / magnitudes.count


def _tail_floors(estimate: Estimate, magnitudes: Magnitudes, worth: Floats) -> Floats:
    """Return the error of the point nearest to a pole, judged from the tail's shape and a value of lower rank.

    Each balanced replicate errs by that one point, so a few of them often all come out low and alike.
    """
    floors = np.zeros(len(worth))
    # A control may share the pole, and then the corrected values have no such tail.
    if magnitudes.count < _STEADY_RANK**2 or magnitudes.controls:
        return floors
    for row, largest in enumerate(magnitudes.tails):
        shape = magnitudes.pareto_shape(row) or 0.0
        if (magnitudes.pareto_shape(row, leeway=_TOP_LEEWAY) or 0.0) > _POWER_TAIL:
            expected_largest = largest[-_STEADY_RANK] * _STEADY_RANK ** min(shape, 1)
            floors[row] = shape * expected_largest * worth[row]
    return _TAIL_MARGIN * np.minimum(floors, np.sqrt(estimate.noise))


def _score_floors(estimate: Estimate, magnitudes: Magnitudes, worth: Floats, axes: int) -> Floats:
    """Return the error of each replicate's outermost point on each axis, under a tail that falls exponentially.

    A proposal levels the answer's own values, but a derivative's still grow as a power of the normal scores. The error
    of such a point is skewed, and its deviation is the mean excess of the largest values.
    """
    floors = np.zeros(len(worth))
    if magnitudes.count >= _STEADY_RANK**2 and not magnitudes.controls:
        largest = magnitudes.tails[:, -_STEADY_RANK:]
        floors[: len(largest)] = largest[:, 1:].mean(axis=1) - largest[:, 0]
    floors *= worth * np.sqrt(axes * (estimate.degrees_of_freedom + 1))
    return np.minimum(floors, _SCORE_MARGIN * np.sqrt(estimate.noise))
