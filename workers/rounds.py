"""Which whole runs of its method a replicate makes: any pilots, and then the one that counts."""

import math

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import Job
from integray.methods.algorithms.shared.halves import Halves
from integray.methods.estimation import stopping
from integray.methods.method import AnyMethod
from integray.methods.results.outcome import Outcome, audit_outcomes
from integray.methods.results.tolerance import tolerance_ratio

_PILOT_SHARE = 16
_AMPLE_POSTERIOR_PILOT = 512
_LARGEST_PILOT = 2**18  # a distribution's pilot keeps all its values


def as_run(method: AnyMethod) -> AnyMethod:
    return Halves(method) if method.problem.job.control_fit == "cross_fitted" else method


def first_round(method: AnyMethod) -> stopping.Round:
    """Raises InvalidJob if the job needs more of its method than the method or the budget can give."""
    problem, job, smallest = method.problem, method.problem.job, as_run(method).smallest_budget()
    for field, aim in (("samples", "keep samples"), ("posterior", "summarise the posterior")):
        if getattr(job, field) and not method.audited:
            raise InvalidJob.at(f"/{field}", f"{job.method.name} does not average weighted points. Use auto to {aim}.")
    needs_pilot = job.distribution is not None or job.control_fit == "pilot" or _grid_needs_pilot(method)
    if job.evaluations < (needed := smallest * (1 + needs_pilot)):
        raise InvalidJob.at(
            "/evaluations", f"{job.method.name} needs at least {needed:,} evaluations for this job. Raise them."
        )
    first = stopping.first_round(job, smallest, problem.integrand.smallest_batch, method.free_budget())
    if needs_pilot and first.counts:
        size = min(job.evaluations // _PILOT_SHARE, _LARGEST_PILOT)
        if job.posterior:  # its points are unevenly weighted, so a small pilot says next to nothing of a tail
            size = max(size, min(job.evaluations // 2, _AMPLE_POSTERIOR_PILOT))
        return stopping.Round(max(smallest, size), counts=False)
    return first


def _grid_needs_pilot(method: AnyMethod) -> bool:
    """Return whether a posterior's grid needs a pilot run. A single replicate places it as it trains, if it trains."""
    job = method.problem.job
    return job.posterior is not None and (job.replicates > 1 or not method.trains)


def wants_more(job: Job, outcome: Outcome, was_hurried: bool) -> bool:
    """Return whether a run that was to count is too wide for the tolerance or, without one, was sized by the clock."""
    return stopping.is_too_wide(_width_ratio(job, outcome), job.replicates) if job.tolerance else was_hurried


def pilot_may_count(job: Job, outcome: Outcome, was_hurried: bool) -> bool:
    """Return whether its method foresaw that a pilot would do, and neither its width nor its values say otherwise."""
    if not outcome.report.is_conclusive or wants_more(job, outcome, was_hurried):
        return False
    return all(warning in outcome.report.warnings for warning in audit_outcomes(job, [outcome]).warnings)


def after_pilot(
    job: Job, pilot: stopping.Round, outcome: Outcome, left: int, affordable: float
) -> tuple[stopping.Round, bool]:
    """The next round, and whether the time limit has made it smaller."""
    if not (job.tolerance or job.max_seconds):
        return stopping.Round(left, counts=True), False
    wanted = float(left)
    if job.tolerance:
        width_ratio = _width_ratio(job, outcome)
        trusted = not audit_outcomes(job, [outcome]).warnings
        wanted = min(wanted, stopping.needed_size(pilot, width_ratio, outcome.estimate.degrees_of_freedom, trusted))
    following = stopping.next_round(pilot, wanted, affordable)
    return following, following != stopping.next_round(pilot, wanted, math.inf)


def _width_ratio(job: Job, outcome: Outcome) -> float:
    """Return the half-width over the wanted one, if every replicate were like this."""
    return tolerance_ratio(job, outcome.estimate, outcome) / math.sqrt(job.replicates)
