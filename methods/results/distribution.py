"""From the estimated chances of the cuts to quantiles, the distribution function and the histogram."""

from collections.abc import Sequence

import numpy as np

from integray.api_schemas.job import Job
from integray.api_schemas.results import Bin, CdfPoint, Distribution, Quantile
from integray.methods.diagnostics.floors import ROUNDING
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.knots import KNOTS
from integray.methods.estimation.reservoir import Weighted
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import NO_SCALE
from integray.methods.problem.cuts import Cuts
from integray.methods.results.figures import UNKNOWN, finite, share_of_one
from integray.methods.results.quantiles import invert, is_known, through_atoms

_FALSE_ALARM = 1e-5
_LOOSEST_TOTAL = 0.1


@np.errstate(over="ignore", invalid="ignore")
def describe(
    job: Job, cuts: Cuts, rows: Estimate, points: int, kept: Sequence[Weighted]
) -> tuple[Distribution, Report]:
    """Return the output's distribution, given the estimates for `cuts` from this many points, and the values kept."""
    request = job.distribution
    assert request is not None
    factor = quantile(job.confidence, rows.degrees_of_freedom)
    scale = np.exp2(rows.exponent)
    chances = rows.mean * scale
    # Every row is a step, and points that all agree cannot resolve less than the weight of one or two of them.
    one_point = np.where(rows.exponent > NO_SCALE, scale, 2.0) / points
    errors = np.hypot(np.sqrt(rows.variances) * scale, one_point)
    (chances, excesses), (errors, excess_errors) = (np.split(each, [len(cuts.low)]) for each in (chances, errors))
    is_upper = cuts.high == np.inf
    below = np.where(is_upper, 1 - chances, chances)

    cdf = [
        CdfPoint(value=value, **dict(share_of_one(below[row], errors[row], factor)))
        for row, value in enumerate(request.cdf, 1)
    ]
    first_bin = 1 + len(cdf)
    histogram = [
        Bin(low=cuts.edges[i], high=cuts.edges[i + 1], **dict(share_of_one(chances[row], errors[row], factor)))
        for i, row in enumerate(range(first_bin, first_bin + request.bins))
    ]
    values = np.concatenate([[], *(own.columns[0] for own in kept)])
    weights = np.exp(np.concatenate([[], *(own.log_sizes for own in kept)]) - cuts.log_interest(values))
    quantiles = []
    rises = []
    for i, level in enumerate(request.levels):
        own = first_bin + request.bins + i * KNOTS + np.arange(KNOTS)
        knots = np.where(is_upper, cuts.low, cuts.high)[own]
        excess = np.where(is_upper, 1 - level - chances, chances - level)[own]
        rises.append(excess)
        curve = knots, excess, errors[own]
        if cuts.has_atoms[i]:
            curve = through_atoms(*curve, values, weights)
        quantiles.append(invert(level, *curve, cuts.has_atoms[i], factor))
    shortfalls = []
    for i, level in enumerate(request.shortfalls):
        own = i * KNOTS + np.arange(KNOTS)
        at = request.levels.index(level)
        known = cuts.retentions[own], rises[at], excesses[own], excess_errors[own]
        shortfalls.append(_shortfall(quantiles[at], *known, factor))
    found = Distribution(
        quantiles=quantiles[: len(request.quantiles)], shortfalls=shortfalls, cdf=cdf, histogram=histogram
    )
    return found, _audit(quantiles, rows, errors[0])


def _shortfall(at: Quantile, knots: Floats, rises: Floats, excesses: Floats, errors: Floats, factor: float) -> Quantile:
    """Return the least of G(k) = k + E max(value − k, 0)/(1 − level), as Rockafellar and Uryasev (2000) do.

    That is at the quantile, where G is flat, so the quantile's own error hardly matters. `rises` are F − level at the
    knots, and give the slope of G on the way from the nearest.
    """
    if at.estimate is None:
        return Quantile(level=at.level, **dict(UNKNOWN))
    drops = abs((knots - at.estimate) * rises) / 2
    knot = int(np.nan_to_num(drops, nan=np.inf).argmin())
    value = knots[knot] + (excesses[knot] - drops[knot]) / (1 - at.level)
    error = np.hypot(errors[knot], drops[knot]) / (1 - at.level) + ROUNDING * abs(value)
    interval = finite(value - factor * error), finite(value + factor * error)
    return Quantile(level=at.level, estimate=finite(value), standard_error=finite(error), interval=interval)


def _audit(quantiles: list[Quantile], rows: Estimate, error_of_total: float) -> Report:
    """Check that every quantile was found, and that the first row, the chance of any value at all, is 1."""
    messages = [
        f"Too few points fell near the {found.level:.12g} quantile. Raise evaluations, or aim importance at that tail."
        for found in quantiles
        if not is_known(found)
    ]
    allowed = quantile(1 - _FALSE_ALARM, rows.degrees_of_freedom) * error_of_total
    if abs(rows.value() - 1) > allowed or rows.standard_error() > _LOOSEST_TOTAL:
        messages.append(
            f"The points do not cover the variables' distribution (their weights total {rows.value():.3g}, not 1), so "
            'that of the output is wrong where they are missing. Add the proposal {"share": 0.1}, or use sobol.'
        )
    if not messages:
        return Report()
    return Report.warning("low_ess", " ".join(messages))
