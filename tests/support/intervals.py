"""Judging intervals over many seeds."""

import math

from scipy import stats

from support import solve

FALSE_ALARM = 1e-4
MOST_STANDARD_ERRORS = 5.3  # the false alarm rate's quantile at 15 degrees of freedom
_LEAST_POWER = 0.99

# The first pilot of `plain` misses the spike two times in three, and so sizes a run for a quarter of the variance.
SPIKED = {"integrand": "x + 70*(x < 5e-5)", "variables": {"x": [0, 1]}, "tolerance": {"relative": 0.0035}}
SPIKED_EXACT = 0.5 + 70 * 5e-5


def over_seeds(job, seeds, **changes):
    return [solve(job | changes, seed=seed) for seed in range(seeds)]


def covers(output, exact):
    low, high = output.interval
    return (-math.inf if low is None else low) <= exact <= (math.inf if high is None else high)


def assert_coverage(hits, confidence=0.95):
    """Enough of the intervals hold their answers, out of so many that halved error bars would be caught."""
    fewest_hits = stats.binom.ppf(FALSE_ALARM, len(hits), confidence)
    coverage_if_halved = 2 * stats.norm.cdf(stats.norm.ppf((1 + confidence) / 2) / 2) - 1
    power = stats.binom.cdf(fewest_hits - 1, len(hits), coverage_if_halved)
    assert power >= _LEAST_POWER, f"{len(hits)} runs would catch halved error bars only {power:.0%} of the time"
    assert sum(hits) >= fewest_hits


def assert_covers(outputs, exact, confidence=0.95):
    assert_coverage([covers(output, exact) for output in outputs], confidence)


def assert_honest(outputs, exact):
    """The intervals cover, and are not padded: one standard error is missed about one time in three."""
    assert_covers(outputs, exact)
    inside = sum(abs(output.estimate - exact) <= output.standard_error for output in outputs)
    assert inside <= stats.binom.isf(FALSE_ALARM, len(outputs), 0.683)


def assert_near(output, exact):
    assert abs(output.estimate - exact) <= MOST_STANDARD_ERRORS * output.standard_error


def codes(result):
    return {warning.code for warning in result.warnings}
