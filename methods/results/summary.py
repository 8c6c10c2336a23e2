"""From the replicates' outcomes to the result that the user reads."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.api_schemas.results import Distribution, Output, Posterior, Reliability, ReplicateResult, Result
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate, average
from integray.methods.estimation.intervals import quantile
from integray.methods.estimation.ratios import expectations_of, fieller_interval
from integray.methods.numerics.scaled import unscaled
from integray.methods.problem.ledger import Counts
from integray.methods.problem.rows import derivative_count
from integray.methods.results.distribution import describe
from integray.methods.results.error_terms import error_terms
from integray.methods.results.figures import UNKNOWN, as_json, finite, log_estimate, outputs_of, relative_error
from integray.methods.results.histograms import describe_histograms
from integray.methods.results.outcome import Outcome, audit_outcomes
from integray.methods.results.posterior import summarise_posterior
from integray.methods.results.reliability import with_index
from integray.methods.results.sensitivity import describe_sensitivity
from integray.methods.results.tolerance import tolerance_ratio

MOST_COVARYING_OUTPUTS = 64


def summarise(job: Job, outcomes: Sequence[Outcome], counts: Counts, seconds: float, timed_out: bool) -> Result:
    outcomes = _independent(job, outcomes)
    total = average([outcome.estimate for outcome in outcomes])
    factor = quantile(job.confidence, total.degrees_of_freedom)
    names = outcomes[0].expectations
    of_outputs = total.part(slice(len(total.mean) - len(names)))
    outputs = outputs_of(of_outputs, factor)
    first_derivative = len(total.mean) - derivative_count(job)
    means, derivative_names = names[: len(names) - derivative_count(job)], names[len(names) - derivative_count(job) :]
    expectations, on_expectations = _expectations(total.part(slice(first_derivative)), means, factor)
    derivatives = outputs_of(total.part(slice(first_derivative, None)), factor)
    distribution, on_distribution = _distribution(job, outcomes)
    posterior, on_posterior = _posterior(job, outcomes)
    variances = [outcome.report.variances for outcome in outcomes if outcome.report.variances]
    sensitivity, on_sensitivity = describe_sensitivity(job, variances) if variances else (None, Report())
    bins = [outcome.bins for outcome in outcomes if outcome.bins]
    report = joined(
        [
            audit_outcomes(job, outcomes),
            _general_diagnostics(job, total, counts, timed_out),
            _check_tolerance(job, total, outcomes, timed_out),
            on_distribution,
            on_expectations,
            _check_numerators(outcomes, len(of_outputs.mean), means),
            on_posterior,
            on_sensitivity,
            _model_errors(job, outcomes, counts),
        ]
    )
    return Result(
        **dict(outputs[0]),
        variance=finite(total.variance()),
        confidence=job.confidence,
        log_estimate=log_estimate(total),
        relative_error=relative_error(total),
        evaluations=counts.evaluations,
        seconds=seconds,
        method=job.method.name,
        seed=job.seed,
        replicates=[_replicate(outcome.estimate) for outcome in outcomes],
        warnings=report.warnings,
        error_terms=error_terms(total),
        diagnostics=as_json(report.diagnostics),
        outputs=outputs if len(outputs) > 1 else None,
        covariance=_covariance(job, of_outputs),
        expectations=expectations or None,
        derivatives=dict(zip(derivative_names, derivatives, strict=True)) or None,
        log_derivatives=_expectations(total, derivative_names, factor)[0] or None,
        posterior=posterior,
        distribution=distribution,
        sensitivity=sensitivity,
        histograms=describe_histograms(job, bins) if bins else None,
        reliability=_reliability(job, outcomes[0], total, factor),
    )


def _independent(job: Job, outcomes: Sequence[Outcome]) -> Sequence[Outcome]:
    """Drop the replicates that a time limit stopped on the pilot that they share, which are one and the same."""
    if not (job.distribution or job.posterior):
        return outcomes
    return [outcome for outcome in outcomes if outcome.chances or outcome.posterior] or outcomes[:1]


def _replicate(estimate: Estimate) -> ReplicateResult:
    return ReplicateResult(estimate=finite(estimate.value()), standard_error=finite(estimate.standard_error()))


def _covariance(job: Job, outputs: Estimate) -> list[list[float | None]] | None:
    if not (job.covariance and 1 < len(outputs.mean) <= MOST_COVARYING_OUTPUTS):
        return None
    covariance = outputs.total_covariance
    exponent = outputs.exponent
    rows = range(len(exponent))
    return [[finite(unscaled(covariance[i, j], exponent[i] + exponent[j])) for j in rows] for i in rows]


def _expectations(total: Estimate, names: Sequence[str], factor: float) -> tuple[dict[str, Output], Report]:
    """Return the ratios of the last rows to the first, with the delta method's errors and Fieller's intervals."""
    expectations = dict.fromkeys(names, UNKNOWN)
    if ratios := expectations_of(total, len(names)):
        first_row = len(total.mean) - len(names)
        for index, output in enumerate(outputs_of(ratios, factor)):
            ends = fieller_interval(total, first_row + index, factor) or (-math.inf, math.inf)
            interval = tuple(finite(unscaled(end, ratios.exponent[index])) for end in ends)
            expectations[names[index]] = output.model_copy(update={"interval": interval})
    if all(output.interval != (None, None) for output in expectations.values()):
        return expectations, Report()
    message = (
        "The integral may be 0, so no mean can be taken under it. Raise evaluations, or check the integrand's sign."
    )
    return expectations, Report.warning("low_ess", message)


def _check_numerators(outcomes: Sequence[Outcome], outputs: int, names: Sequence[str]) -> Report:
    """Warn of a mean that no point showed, such as the probability of a far tail. It would read as exactly 0."""
    sizes = [outcome.magnitudes.absolute for outcome in outcomes if outcome.magnitudes]
    seen = np.any(sizes, axis=0) if sizes else np.zeros(1)
    unseen = [name for name, is_seen in zip(names, seen[outputs:], strict=False) if not is_seen]
    if not (unseen and seen[0]):
        return Report()
    message = (
        f"The expectation '{unseen[0]}' was 0 at every point that counts, so its value is unknown. "
        "Leave it out if it is always 0. Otherwise multiply the integrand by it, in a job of its own."
    )
    return Report.warning("no_signal", message)


def _distribution(job: Job, outcomes: Sequence[Outcome]) -> tuple[Distribution | None, Report]:
    if job.distribution is None:
        return None, Report()
    chances = [outcome.chances for outcome in outcomes if outcome.chances]
    if not chances:
        message = "Only the pilot had ended, so there is no distribution. Raise max_seconds."
        return None, Report.warning("not_converged", message)
    cuts = chances[0][0]
    points = sum(outcome.points for outcome in outcomes)
    kept = [outcome.values for outcome in outcomes if outcome.values]
    return describe(job, cuts, average([rows for _, rows in chances]), points, kept)


def _posterior(job: Job, outcomes: Sequence[Outcome]) -> tuple[Posterior | None, Report]:
    if job.posterior is None:
        return None, Report()
    found = [outcome.posterior for outcome in outcomes if outcome.posterior]
    if not found:
        message = "Only the pilot had ended, so there is no posterior. Raise max_seconds."
        return None, Report.warning("not_converged", message)
    return summarise_posterior(job, found)


def _reliability(job: Job, first: Outcome, total: Estimate, factor: float) -> Reliability | None:
    if not job.is_probability:
        return None
    return with_index(Reliability.model_validate_json(first.reliability or "{}"), total, factor)


def _model_errors(job: Job, outcomes: Sequence[Outcome], counts: Counts) -> Report:
    if job.model_errors == "stop":
        return Report()
    if counts.model_errors == counts.evaluations:
        message = 'The model met an error at every point. Set "model_errors": "stop" to see the first.'
        raise JobFailed("integrand_error", message)
    diagnostics: dict[str, Any] = {"model_errors": counts.model_errors}
    counted_as = "failures" if job.model_errors == "failure" else "safe"
    message = (
        f"The model met an error at {counts.model_errors:,} of {counts.evaluations:,} points, counted as {counted_as}."
    )
    if chances := [outcome.report.error_chance for outcome in outcomes if outcome.report.error_chance]:
        chance = average(chances)
        diagnostics["model_error_probability"] = chance.value()
        diagnostics["model_error_probability_error"] = chance.standard_error()
        message += f" Such points have a probability of {chance.value():.2e} ± {chance.standard_error():.1e}."
    return Report(diagnostics).warn_if(counts.model_errors, "model_errors", message)


def _general_diagnostics(job: Job, total: Estimate, counts: Counts, timed_out: bool) -> Report:
    diagnostics: dict[str, Any] = {"degrees_of_freedom": total.degrees_of_freedom, "edge_zeros": counts.edge_zeros}
    diagnostics["engine"] = f"{job.device} kernel" if counts.compiled else "numpy"
    if counts.compiled:
        diagnostics |= {"compiled_evaluations": counts.compiled, "fused_evaluations": counts.fused}
    if job.nonfinite == "zero":
        diagnostics["nonfinite_zeros"] = counts.nonfinite_zeros
    if job.exact is not None:
        error = total.value() - job.exact
        diagnostics |= {"error": error, "error_in_standard_errors": None}
        if total.standard_error():
            diagnostics["error_in_standard_errors"] = error / total.standard_error()
    if timed_out:
        diagnostics["stopped_by"] = "max_seconds"
    return Report(diagnostics)


def _check_tolerance(job: Job, total: Estimate, outcomes: Sequence[Outcome], timed_out: bool) -> Report:
    if not job.tolerance or (ratio := tolerance_ratio(job, total, *outcomes)) <= 1:
        return Report()
    limit = "max_seconds" if timed_out else "evaluations"
    message = (
        f"The interval is {ratio:.3g} times as wide as asked. Raise {limit}, loosen the tolerance, "
        "or give an absolute one if the answer is near 0."
    )
    return Report.warning("tolerance_not_met", message)
