"""An experiment's table, from its jobs as they stand."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from integray.api_schemas.experiments import Combination, ExperimentRow
from integray.api_schemas.results import ENDED, JobView, Result, Status
from integray.methods.estimation.intervals import quantile
from integray.methods.results.figures import finite

_COPIED = ("estimate", "standard_error", "interval", "log_estimate", "relative_error", "evaluations", "seconds")


def build_rows(combinations: Sequence[Combination], jobs: Sequence[JobView]) -> list[ExperimentRow]:
    """One row for each combination and the job that runs it. The jobs' `request` is not read."""
    pairs = list(zip(combinations, jobs, strict=True))
    baselines = {combination.point: job.result for combination, job in pairs if combination.baseline}
    return [_row(combination, job, baselines.get(combination.point)) for combination, job in pairs]


def overall_status(statuses: Collection[Status]) -> Status:
    """Of an experiment whose jobs have these statuses."""
    if any(status not in ENDED for status in statuses):
        return "pending" if all(status == "pending" for status in statuses) else "running"
    return "cancelled" if "cancelled" in statuses else "failed" if "failed" in statuses else "succeeded"


def _row(combination: Combination, job: JobView, baseline: Result | None) -> ExperimentRow:
    figures: dict[str, Any] = {}
    if result := job.result:
        figures = {name: getattr(result, name) for name in (*_COPIED, "warnings")}
        figures["variance_per_evaluation"] = _variance_per_evaluation(result)
        figures["figures"] = result.further_figures()
        figures["efficiency"] = _efficiency(result, baseline) if baseline else None
        if combination.exact is not None:
            figures |= _accuracy(result, combination.exact)
    return ExperimentRow(**dict(combination), **figures, job_id=job.id, status=job.status, error=job.error)


def _variance_per_evaluation(result: Result) -> float | None:
    if result.variance is None or (result.variance == 0 and result.relative_error):  # overflow, or underflow
        return None
    return finite(result.variance * result.evaluations)


def _log_error(result: Result) -> float | None:
    if result.log_estimate is not None and result.relative_error:
        return result.log_estimate + math.log(result.relative_error)
    return math.log(result.standard_error) if result.standard_error else None


def _efficiency(result: Result, baseline: Result) -> float | None:
    """In logarithms, so that the ratio survives variances that under- or overflow."""
    own, first = _log_error(result), _log_error(baseline)
    if own is None or first is None or not result.evaluations:
        return None
    try:  # NumPy's exp differs in its last bit from one processor to another
        return finite(math.exp(2 * (first - own)) * (baseline.evaluations / result.evaluations))
    except OverflowError:
        return None


def _accuracy(result: Result, exact: float) -> dict[str, float | None]:
    figures = np.array([(each.estimate, each.standard_error) for each in result.replicates], float)
    underflowed = result.estimate == 0 and result.log_estimate is not None
    if underflowed or not np.isfinite(figures).all():
        return {}
    misses, errors = np.abs(figures[:, 0] - exact), figures[:, 1]
    # One replicate's degrees of freedom, by undoing the Welch-Satterthwaite sum over the replicates.
    shares = (errors / errors.max()) ** 2 if errors.any() else np.ones_like(errors)
    freedom = (result.diagnostics.get("degrees_of_freedom") or math.inf) * (shares**2).sum() / shares.sum() ** 2
    return {
        "rmse": finite(math.hypot(*misses) / math.sqrt(len(misses))),
        "coverage": float(np.mean(misses <= quantile(result.confidence, freedom) * errors)),
    }
