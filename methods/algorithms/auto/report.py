"""What `auto` says about its choice."""

import numpy as np

from integray.api_schemas.results import ResultWarning
from integray.methods.algorithms.auto.comparison import Comparison
from integray.methods.diagnostics.floors import ROUNDING
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.numerics.arrays import Floats
from integray.methods.problem import Problem
from integray.methods.proposals.gaussian_mixture import GaussianMixture
from integray.methods.proposals.importance_sampler import ImportanceSampler
from integray.methods.proposals.stored import to_stored

_RESOLUTION_PROBES = 256
_UNSEEN_FACTOR = 16
_UNSEEN_VARIANCE = 1e-6  # relative
_LARGE_TERM = 0.1  # of the answer
UNCOMPARED = Report({"chosen": "uniform", "reason": "The budget is too small to compare proposals."})


def describe_choice(comparison: Comparison) -> Report:
    winner = comparison.leader
    diagnostics = UNCOMPARED.diagnostics | {"chosen": winner.name, "forecast_relative_errors": comparison.forecasts}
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


def describe_error(problem: Problem, estimate: Estimate) -> Report:
    """Say so if the error bar is mostly an allowance for rounding. In a black box that bounds nothing."""
    allowance = estimate.bias[0] + ROUNDING * abs(estimate.mean[0])
    if estimate.is_free_of_steps and estimate.noise[0] < allowance**2:
        return Report({"error_is_bound": True} if problem.formula else {}, is_interpolated=True)
    return Report()


def check_terms(estimate: Estimate, errors: Floats) -> Report:
    """Warn if the `errors` from a formula's seldom drawn terms are a good part of the answer, and dwarf its noise."""
    is_large = errors**2 > np.maximum(_UNSEEN_FACTOR * estimate.noise, (_LARGE_TERM * estimate.mean) ** 2)
    message = (
        "A term of the formula has mass that the best proposal seldom visits. Raise evaluations, or move and scale "
        "the variables so that the term is less narrow."
    )
    return Report().warn_if(bool(is_large.any()), "not_converged", message)


def describe_resolution(problem: Problem, counted: ImportanceSampler, uniform_points: int) -> Report:
    """Say what share of the domain a black box's feature must fill for some point to have met it, wherever it is.

    The counted run adds its least intensity to the `uniform_points` of the exploration.
    """
    if problem.formula:
        return Report()
    scores = np.random.default_rng(0).standard_normal((problem.dimension, _RESOLUTION_PROBES))
    with np.errstate(all="ignore"):
        points = uniform_points + np.nan_to_num(np.exp(counted.log_intensity(scores))).min()
    return Report({"resolution": float(-np.expm1(np.log1p(-problem.job.confidence) / max(points, 1)))})


def describe_run(problem: Problem, sampler: ImportanceSampler, training_evaluations: int) -> Report:
    diagnostics = {
        "points": sampler.point_set.name,
        "point_sets": sampler.sets,
        "training_evaluations": training_evaluations,
        "marginals": sampler.marginals(problem),
    }
    if isinstance(sampler.proposal, GaussianMixture):
        diagnostics["components"] = len(sampler.proposal.gaussians)
    if control := sampler.proposal.control:
        diagnostics |= control.surrogate.diagnostics
    return Report(diagnostics, proposal=to_stored(sampler.proposal.uncontrolled, problem.dimension))
