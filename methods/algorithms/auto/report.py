"""What `auto` says about its choice."""

import numpy as np

from integray.api_schemas.results import ResultWarning
from integray.methods.algorithms.auto.counting import Counting
from integray.methods.algorithms.auto.error_terms import Counted, errors_of_rare_summands
from integray.methods.algorithms.auto.race import Race
from integray.methods.diagnostics.audit import audit_rounding
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.estimate import Estimate
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Reach
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.stored import to_stored
from integray.methods.search.gaps import Gap
from integray.methods.search.survey import Survey
from integray.methods.search.target import Target

_RESOLUTION_PROBES = 256
_UNSEEN_FACTOR = 16
_UNSEEN_VARIANCE = 1e-6  # relative
_LARGE_TERM = 0.1  # of the answer
_UNEVEN = 0.3  # a relative variance
_UNEVEN_IF_TESTED = 3.0  # once particles that had settled have tested the winner's reach
UNCOMPARED = Report({"chosen": "uniform", "reason": "The budget is too small to compare proposals."})


def describe_training(target: Target, survey: Survey, race: Race, counted: ImportanceSampler) -> Report:
    winner = race.leader
    variance = winner.forecast.seen * counted.size if winner.forecast else 0.0
    return joined(
        [
            describe_survey(target, survey, winner.best.reach),
            winner.best.notes,
            _check_fit(target, survey, variance),
            _describe_choice(race),
            _describe_resolution(target.problem, counted, survey.uniform_points),
        ]
    )


def describe_survey(target: Target, survey: Survey, reach: int = Reach.SURVEYED) -> Report:
    """Warn of what the searches left unresolved, unless the estimator's `reach` does not rest on it."""
    searches = list(dict.fromkeys(survey.searches))
    report = Report({"searches": searches, target.modes_key: len(survey.modes), "survey_rounds": survey.rounds})
    if reach == Reach.SUPPORT:
        return report
    for kind, place in (("divergent end", "an end of"), ("divergent pole", "a pole within")):
        if gap := next((gap for gap in survey.unresolved if gap.kind == kind), None):
            report = joined([report, _divergence(target.problem, gap, place)])
    # More climbs could have found nothing that the sample or the summands have not.
    is_known = survey.is_broad or (survey.structure.is_complete and bool(survey.step and survey.step.is_real))
    is_known |= survey.knows_necks
    has_more = any(gap.kind in ("lost mass", "more modes", "laggard") for gap in survey.unresolved)
    has_more |= survey.lacks("cut short") and not (is_known or survey.is_one_orbit)
    message = (
        f"The budget ran out with signs of more {target.modes_in_words} than were found. "
        "Raise evaluations, or give hints."
    )
    return report.warn_if(has_more and reach < Reach.EVERY_MODE, "not_converged", message)


def with_checks(notes: Report, target: Target, counted: Counted, noisy: Estimate, estimate: Estimate) -> Report:
    """Add what a counted stage shows, given its estimate before and after the error terms."""
    if noisy.mean[0] and not notes.warnings:  # a pilot is too small to show a rough fit for sure
        variance = counted.run.sampler.size * noisy.variances[0] / noisy.mean[0] ** 2
        notes = joined([notes, _check_fit(target, counted.survey, variance, counted.run.is_untried)])
    if not notes.warnings:
        notes = joined([notes, _check_summands(estimate, errors_of_rare_summands(counted, estimate))])
    on_sampling = Report(is_interpolated=counted.run.removes_steps)
    return joined([notes, audit_rounding(counted.survey.rounding_doubts), on_sampling])


def _divergence(problem: Problem, gap: Gap, place: str) -> Report:
    name = next(name for name, rows in problem.domain.rows.items() if gap.row < rows.stop)
    message = (
        f"The mass does not die away towards {place} the range of {name}, so the integral probably diverges. "
        "Check that it converges absolutely, and if so remove the singularity by a change of variable. "
        "A principal value, or an integral that converges by oscillating, is out of reach."
    )
    return Report.warning("heavy_tail", message)


def _check_fit(target: Target, survey: Survey, variance: float, is_untried: bool = False) -> Report:
    """A posterior that no candidate fits has tails or necks that none reaches, and its weights need not show them.

    The same holds of any smooth integrand under a proposal that no pilot has tried.
    `variance` is the relative variance of a run times its number of points.
    """
    is_tested = survey.particles is not None and survey.particles.is_steady
    is_at_risk = target.effort.expects_tempering or (is_untried and target.is_smooth)
    is_uneven = is_at_risk and variance > (_UNEVEN_IF_TESTED if is_tested else _UNEVEN)
    message = (
        "No proposal fitted this integrand well, so part of its mass may have been missed, and the error bar may be "
        "too small. Raise evaluations."
    )
    return Report().warn_if(is_uneven, "not_converged", message)


def _describe_choice(race: Race) -> Report:
    winner = race.leader
    diagnostics = UNCOMPARED.diagnostics | {"chosen": winner.name, "forecast_relative_errors": race.forecasts}
    if winner.forecast is None:
        return Report(diagnostics)
    error = np.sqrt(winner.variance)
    diagnostics["reason"] = f"Its pilot forecast the smallest relative error, {error:.1e}, of the proposals tried."
    if winner.forecast.unseen.variance <= max(_UNSEEN_FACTOR * winner.forecast.seen, _UNSEEN_VARIANCE):
        return Report(diagnostics)
    message = (
        "Training found mass that the best proposal seldom visits, so the error bar may be too small. "
        "Raise evaluations, or change variables so that the integrand is less curved."
    )
    return Report(diagnostics, [ResultWarning(code="not_converged", message=message)])


def _check_summands(estimate: Estimate, errors: Floats) -> Report:
    """Warn if the `errors` from a formula's seldom drawn terms are a good part of the answer, and dwarf its noise."""
    is_large = errors**2 > np.maximum(_UNSEEN_FACTOR * estimate.noise, (_LARGE_TERM * estimate.mean) ** 2)
    message = (
        "A term of the formula, or a rare outcome of a discrete variable, has mass that the best proposal seldom "
        "visits. Raise evaluations, or move and scale the variables so that the term is less narrow."
    )
    return Report().warn_if(bool(is_large.any()), "not_converged", message)


def _describe_resolution(problem: Problem, counted: ImportanceSampler, uniform_points: int) -> Report:
    """Say what share of the domain a black box's feature must fill for some point to have met it, wherever it is.

    The counted run adds its least intensity to the `uniform_points` of the exploration.
    """
    if problem.formula:
        return Report()
    scores = np.random.default_rng(0).standard_normal((problem.dimension, _RESOLUTION_PROBES))
    with np.errstate(all="ignore"):
        points = uniform_points + np.nan_to_num(np.exp(counted.log_intensity(scores))).min()
    return Report({"resolution": float(-np.expm1(np.log1p(-problem.job.confidence) / max(points, 1)))})


def describe_run(problem: Problem, run: Counting, training_evaluations: int) -> Report:
    sampler = run.whole
    diagnostics = {
        "points": sampler.point_set.name,
        "point_sets": sampler.sets,
        "training_evaluations": training_evaluations,
        "marginals": sampler.marginals(problem),
    }
    if isinstance(sampler.proposal, GaussianMixture):
        diagnostics["components"] = len(sampler.proposal.gaussians)
    if control := sampler.control:
        diagnostics |= control.surrogate.diagnostics
    return Report(diagnostics, proposal=to_stored(sampler.proposal, problem.dimension, run.tail_error))
