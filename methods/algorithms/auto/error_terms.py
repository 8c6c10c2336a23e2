"""The error budget: what training knows of, and the scatter of the counted sets may not show.

Each term adds to the estimate under a label of its own, which the result gives in `error_terms`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from integray.methods.algorithms.auto.counting import Counting
from integray.methods.diagnostics.floors import at_least
from integray.methods.estimation.estimate import Bias, Estimate, Floor
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.problem import Problem
from integray.methods.proposals.draws import steering_rows
from integray.methods.search.adaptation import FEWEST_DRAWS_AT_A_MODE
from integray.methods.search.rounding.extrapolation import for_all_rows
from integray.methods.search.summands.summand import LocatedSummand
from integray.methods.search.survey import Survey

_LARGEST_LOG_ERROR = 100.0
_SPACING = 3e-16  # of the doubles near 1, with a margin
_PREVIEWED_POINTS = 64


class Counted(NamedTuple):
    problem: Problem
    survey: Survey
    run: Counting


ErrorTerm = Callable[[Counted, Estimate], Estimate]


def rounded_weights(counted: Counted, estimate: Estimate) -> Estimate:
    """The weights' rounding grows as the mass narrows towards the spacing of the doubles."""
    whole = counted.run.whole
    if whole.control or not whole.proposal.is_weighted:  # a control leaves only its residual to be weighted
        return estimate
    scores = whole.preview(counted.problem.dimension, _PREVIEWED_POINTS).scores()
    low, high = np.quantile(scores, [0.2, 0.8], axis=1)
    error = whole.proposal.rounding + float(np.max(_SPACING * (1 + abs(low)) / (high - low + 1e-16)))
    return estimate.allowing(error * estimate.mean, Bias.ROUNDING)


def rounded_values(counted: Counted, estimate: Estimate) -> Estimate:
    """The integrand's measured noise, and the doubt in what is extrapolated through it."""
    if not (doubts := counted.survey.rounding_doubts).size:
        return estimate
    return estimate.allowing(for_all_rows(doubts, len(estimate.mean)) * estimate.mean, Bias.ROUNDING)


def mass_not_covered(counted: Counted, estimate: Estimate) -> Estimate:
    """The survey's mass that the whole run will miss."""
    unseen = counted.run.unseen
    if not unseen:
        return estimate
    errors = np.zeros(len(estimate.mean))
    if counted.run.whole.control:  # the other rows' surrogates share the nodes of the steering rows'
        errors = np.sqrt(unseen.variance) * abs(estimate.mean)
    rows = steering_rows(counted.problem, len(errors))
    errors[rows] = _mantissas(unseen.log_errors(unseen.missed), estimate.exponent[rows])
    return estimate.allowing(errors, Bias.NOT_COVERED)


def mass_seldom_met(counted: Counted, estimate: Estimate) -> Estimate:
    """The survey's mass that the run will meet, but too seldom for its scatter to be sure to show it."""
    unseen = counted.run.unseen
    if not unseen:
        return estimate
    errors = np.zeros(len(estimate.mean))
    rows = steering_rows(counted.problem, len(errors))
    errors[rows] = _mantissas(unseen.log_errors(unseen.met), estimate.exponent[rows])
    return at_least(estimate, np.sqrt(counted.run.stage_count) * errors, Floor.SELDOM_MET)


def tail_beyond_the_survey(counted: Counted, estimate: Estimate) -> Estimate:
    """Mass too far down a neck or along a ridge for any point to have been. It is independent of the other biases."""
    errors = np.zeros(len(estimate.mean))
    errors[0] = np.hypot(estimate.bias[0], counted.run.tail_error * estimate.mean[0]) - estimate.bias[0]
    return estimate.allowing(errors, Bias.TAIL)


def rare_summands(counted: Counted, estimate: Estimate) -> Estimate:
    return estimate.allowing(errors_of_rare_summands(counted, estimate), Bias.NOT_COVERED)


def steps(counted: Counted, estimate: Estimate) -> Estimate:
    """Every set may put the same number of points on each side of a step, and all be off by about one."""
    if counted.run.removes_steps:
        return replace(estimate, is_free_of_steps=True)
    floors = np.zeros(len(estimate.mean))
    known = counted.survey.structure.steps
    for step, log_worth in zip(known, _log_worths(counted.run, known), strict=True):
        worth = _mantissas(min(log_worth, step.log_mass), estimate.exponent[step.output])
        floors[step.output] = max(floors[step.output], worth * counted.run.stage_count)
    return at_least(estimate, floors, Floor.STEPS)


def errors_of_rare_summands(counted: Counted, estimate: Estimate) -> Floats:
    """Return each row's error from the located summands and the discrete outcomes that the run seldom draws.

    Those that it is likely to miss add up. Those that it meets a few times err independently.
    """
    missed, variances = np.zeros((2, len(estimate.mean)))
    survey = counted.survey
    summands = [] if counted.run.removes_steps else survey.structure.located + survey.rare_outcomes
    for summand, log_worth in zip(summands, _log_worths(counted.run, summands), strict=True):
        count = np.exp(summand.log_mass - log_worth)
        if count < FEWEST_DRAWS_AT_A_MODE:
            mass = _mantissas(summand.log_mass, estimate.exponent[summand.output])
            missed[summand.output] += mass * np.exp(-count)
            variances[summand.output] += (mass * np.expm1(-count)) ** 2 / (1 + count)
    return missed + np.sqrt(variances)


def _log_worths(run: Counting, summands: list[LocatedSummand]) -> list[float]:
    """Return the logarithm of what one typical point of each summand adds to the estimate."""
    if not summands:
        return []
    log_intensities = run.whole.log_intensity(np.hstack([summand.scores for summand in summands]))
    parts = np.split(log_intensities, np.cumsum([len(summand.log_heights) for summand in summands])[:-1])
    return [float(np.median(summand.log_heights - own)) for summand, own in zip(summands, parts, strict=True)]


def _mantissas(logs: Floats | float, exponents: Floats) -> Floats:
    return np.exp(np.minimum(logs - exponents * LOG_TWO, _LARGEST_LOG_ERROR))
