"""From the estimated chances of the cuts to quantiles, the distribution function and the histogram."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from integray.api_schemas.job import Job
from integray.api_schemas.results import Bin, CdfPoint, Distribution, Quantile
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.knots import KNOTS
from integray.methods.estimation.reservoir import Weighted
from integray.methods.numerics.scaled import NO_SCALE
from integray.methods.problem.cuts import Cuts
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
    is_upper = cuts.high == np.inf
    below = np.where(is_upper, 1 - chances, chances)

    cdf = [
        CdfPoint(value=value, **_probability(below[row], errors[row], factor))
        for row, value in enumerate(request.cdf, 1)
    ]
    first_bin = 1 + len(cdf)
    histogram = [
        Bin(low=cuts.edges[i], high=cuts.edges[i + 1], **_probability(chances[row], errors[row], factor))
        for i, row in enumerate(range(first_bin, first_bin + request.bins))
    ]
    values = np.concatenate([[], *(own.columns[0] for own in kept)])
    weights = np.exp(np.concatenate([[], *(own.log_sizes for own in kept)]) - cuts.log_interest(values))
    quantiles = []
    for i, level in enumerate(request.quantiles):
        own = first_bin + request.bins + i * KNOTS + np.arange(KNOTS)
        knots = np.where(is_upper, cuts.low, cuts.high)[own]
        excess = np.where(is_upper, 1 - level - chances, chances - level)[own]
        curve = knots, excess, errors[own]
        if cuts.has_atoms[i]:
            curve = through_atoms(*curve, values, weights)
        quantiles.append(invert(level, *curve, cuts.has_atoms[i], factor))
    return Distribution(quantiles=quantiles, cdf=cdf, histogram=histogram), _audit(quantiles, rows, errors[0])


def _probability(chance: float, error: float, factor: float) -> dict[str, Any]:
    estimate, low, high = np.clip([chance, chance - factor * error, chance + factor * error], 0, 1).tolist()
    return {"estimate": estimate, "standard_error": float(error), "interval": (low, high)}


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
