"""What `surrogate` says about its run."""

from dataclasses import replace

import numpy as np

from integray.methods.algorithms.surrogate.correction import Correction
from integray.methods.algorithms.surrogate.model import Model
from integray.methods.algorithms.surrogate.observations import Observations
from integray.methods.algorithms.surrogate.population import Population
from integray.methods.algorithms.surrogate.stand_in import Integral
from integray.methods.diagnostics.report import Report
from integray.methods.estimation.estimate import Estimate
from integray.methods.estimation.failures import failure_capacity
from integray.methods.estimation.reservoir import Weighted
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.points import ScorePoints
from integray.methods.problem import Problem
from integray.methods.problem.posterior import coordinate_names

_DOUBTFUL_ERROR = 0.3  # relative


def describe_surrogate(
    problem: Problem,
    model: Model,
    observations: Observations,
    integral: Integral,
    population: Population,
    rng: np.random.Generator,
) -> Report:
    diagnostics = {
        "training_evaluations": observations.count,
        "surrogate_of": model.settings.quantity,
        "surrogate_inputs": "normal scores" if model.settings.inputs[0].centre is None else "values",
    }
    report = Report(diagnostics, integral.report.warnings, integral.report.proposal)
    job = problem.job
    if not job.is_probability:
        return report
    report = replace(report, failures=population.in_event(failure_capacity(problem.dimension), rng))
    # A stream of its own, so that asking for samples changes no bit of the result.
    if job.samples and (kept := population.in_event(max(job.samples // job.replicates, 1), rng.spawn(1)[0])):
        points = problem.domain.place(ScorePoints(np.ascontiguousarray(kept.scores))).values
        ones = np.ones(len(kept.weights))
        log_sizes = np.log(kept.weights * max(integral.estimate.value(), 1e-300))
        samples = Weighted(
            [*coordinate_names(problem.domain), "value"], np.vstack([*points.values(), ones]), log_sizes, ones
        )
        report = replace(report, samples=samples)
    return report


def describe_correction(
    problem: Problem, observations: Observations, correction: Correction, heights: Floats, estimate: Estimate
) -> Report:
    """`observations` are all that were made, and `heights` the integrand at those that correct."""
    terms = correction.terms(heights)
    diagnostics: dict[str, float] = {}
    if total := correction.integral.value() + terms.sum():
        diagnostics["correction_share"] = float(terms.sum() / total)
    if problem.job.is_probability:
        diagnostics["disagreements"] = int(np.count_nonzero(abs(heights - correction.heights) > 0.5))
    if observations.logs[0].max() == -np.inf:
        seen = "The event occurred at none" if problem.event else "The integrand was 0 at all"
        message = f"{seen} of the {observations.count:,} points that were tried. Give hints, or raise evaluations."
        return Report(diagnostics).warn_if(True, "no_signal", message)
    # An integrand of both signs may rightly have an integral near 0.
    has_one_sign = np.ptp(observations.signs[0, observations.logs[0] > -np.inf]) == 0
    is_doubtful = has_one_sign and np.sqrt(estimate.variances[0]) > _DOUBTFUL_ERROR * abs(estimate.mean[0])
    message = "The surrogate is far from the function, and a few calls make most of the estimate. Raise evaluations."
    return Report(diagnostics).warn_if(is_doubtful, "low_ess", message)
