"""How near a result is to the job's tolerance."""

from dataclasses import replace

import numpy as np

from integray.api_schemas.job import Job
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.ratios import expectations_of
from integray.methods.estimation.sensitivity import indices
from integray.methods.estimation.stopping import width_ratio
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import unscaled
from integray.methods.problem.rows import derivative_count
from integray.methods.results.outcome import Outcome


def tolerance_ratio(job: Job, total: Estimate, *outcomes: Outcome) -> float:
    """Return the half-width over the wanted half-width, at the worst of the figures that the tolerance holds for.

    No relative tolerance can be met by a figure that is 0, such as the imaginary part of a real answer. So an output
    that may be 0 is measured against the first output, and such a mean of g, or derivative, against the mean of |g|.
    An index is a share of the variance, and is measured against all of it.
    """
    outcome = outcomes[0]
    count = len(outcome.expectations)
    outputs = total.part(slice(len(total.mean) - count))
    first_output = [unscaled(abs(total.mean[0]), total.exponent[0] - exponent) for exponent in outputs.exponent]
    assert job.tolerance is not None
    tolerances = job.tolerance.of_outputs(len(outputs.mean))
    ratio = width_ratio(job, outputs, np.array(first_output), tolerances)
    end = len(total.mean) - derivative_count(job)
    means = count - derivative_count(job)
    if expectations := expectations_of(total.part(slice(end)), means):
        sizes = _mean_sizes(expectations, outcome, end)
        ratio = max(ratio, width_ratio(job, expectations, sizes, tolerances[:1] * means))
    if job.derivatives and (magnitudes := outcome.magnitudes):
        derivatives, rows = total.part(slice(end, None)), slice(end, len(total.mean))
        sizes = magnitudes.absolute[rows] / magnitudes.count * np.exp2(magnitudes.exponent[rows] - derivatives.exponent)
        ratio = max(ratio, width_ratio(job, derivatives, sizes, tolerances[:1] * len(sizes)))
    variances = [each.report.variances for each in outcomes if each.report.variances]
    if variances and (shares := indices(variances)):
        of_the_whole = replace(shares, mean=np.ones(len(shares.mean)))
        ratio = max(ratio, width_ratio(job, of_the_whole, np.zeros(1), tolerances[:1] * len(shares.mean)))
    return ratio


def _mean_sizes(expectations: Estimate, outcome: Outcome, end: int) -> Floats:
    """Return the mean of each |g|, on the scale of its expectation; or 1, for a method that weights no points."""
    magnitudes = outcome.magnitudes
    if magnitudes is None or not magnitudes.absolute[0]:
        return np.array([unscaled(1.0, -exponent) for exponent in expectations.exponent])
    rows = slice(end - len(expectations.mean), end)
    sizes = magnitudes.absolute[rows] / magnitudes.absolute[0]
    exponents = magnitudes.exponent[rows] - magnitudes.exponent[0] - expectations.exponent
    return np.array([unscaled(size, exponent) for size, exponent in zip(sizes, exponents, strict=True)])
