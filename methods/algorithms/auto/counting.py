"""The counted run: the chosen proposal on the rest of the budget."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.algorithms.auto.candidate import rests_on_points
from integray.methods.algorithms.auto.comparison import Entry
from integray.methods.algorithms.auto.unseen import Unseen
from integray.methods.diagnostics.floors import ROUNDING, at_least
from integray.methods.estimation.estimate import Bias, Estimate, Floor
from integray.methods.method import Batch
from integray.methods.numerics.arrays import Floats
from integray.methods.numerics.scaled import LOG_TWO
from integray.methods.problem import Problem
from integray.methods.proposals.draws import steering_rows
from integray.methods.proposals.importance_sampler import ImportanceSampler, SamplerTally
from integray.methods.proposals.proposal import Uniform
from integray.methods.search.adaptation import FEWEST_DRAWS_AT_A_MODE
from integray.methods.search.effort import Effort
from integray.methods.search.pieces.piece import Term

_LONG_RUN = 2**21  # a longer run is cut into stages, so that its estimate can be watched
_LONG_RUN_BATCHES = 512  # of the smallest size, which is small where one point may be slow
_SETS_A_STAGE = 3
_MOST_STAGES = 10
_MOST_STEPPED_AXES = 16
_LARGEST_LOG_ALLOWANCE = 100.0


def axes_with_steps(problem: Problem) -> int:
    """Return how many leading axes may run straight across a step, and so need dithering in any dimension."""
    if problem.event:
        return 1  # proposals turn this one across the boundary
    may_step = not problem.formula or any(piece.has_margin for piece in problem.parts.pieces)
    may_step |= bool(problem.job.histograms or problem.job.distribution)
    return _MOST_STEPPED_AXES * may_step


def needed_budget(problem: Problem, effort: Effort, winner: Entry, left: int) -> int:
    """Return what the counted run should spend: all that is left, unless less takes its noise below rounding."""
    assert winner.best
    proposal = winner.best.proposal
    if not (problem.formula or problem.job.tolerance):  # in a black box, more points may yet meet something
        return left
    if winner.forecast is None or isinstance(proposal, Uniform) or rests_on_points(problem.job, effort):
        return left
    rounding = ROUNDING + (proposal.control.relative_bias if proposal.control else proposal.rounding)
    calls = winner.best.evaluations / winner.best.size
    if winner.forecast.unseen.variance > rounding**2:
        return left
    needed = calls * winner.forecast.per_point / rounding**2
    return int(min(left, max(needed, effort.pilots(effort.tuning.confirming_pilots))))


@dataclass(frozen=True)
class Counting:
    whole: ImportanceSampler
    stages: list[int]
    """The number of point sets in each stage still to come."""
    unseen: Unseen | None = None
    tail_error: float = 0.0
    """The first output's relative error from mass beyond the reach of transport maps."""

    @classmethod
    def of(cls, problem: Problem, whole: ImportanceSampler) -> "Counting":
        if whole.size <= min(_LONG_RUN, _LONG_RUN_BATCHES * problem.integrand.smallest_batch):
            return cls(whole, [whole.sets])
        count = int(np.clip(whole.sets // _SETS_A_STAGE, 2, _MOST_STAGES))
        return cls(whole, [len(sets) for sets in np.array_split(np.arange(whole.sets), count)])

    @property
    def sampler(self) -> ImportanceSampler:
        """That of the next stage."""
        return replace(self.whole, sets=self.stages[0])

    def sample(self, problem: Problem, batch: Batch) -> SamplerTally:
        return self.sampler.tally(problem, batch)

    def with_allowances(self, problem: Problem, estimate: Estimate, terms: list[Term], steps: list[Term]) -> Estimate:
        """Allow for the errors that training knows of, and that the scatter of the sets may not show."""
        met, missed = self._unseen_errors(problem, estimate)
        missed[0] = np.hypot(missed[0], self.tail_error * estimate.mean[0])
        estimate = estimate.allowing(self._rounding_error(problem.dimension) * estimate.mean, Bias.ROUNDING)
        estimate = estimate.allowing(missed + self.errors_of_terms(estimate, terms), Bias.NOT_COVERED)
        stages = self.whole.sets / self.stages[0]
        estimate = at_least(estimate, np.sqrt(stages) * met, Floor.SELDOM_MET)
        if self.whole.proposal.removes_steps:  # what is left of the terms and steps was measured in the residual
            return replace(estimate, is_free_of_steps=True)
        # Every set may put the same number of points on each side of a step, and all be off by about one.
        floors = np.zeros(len(estimate.mean))
        for step, log_worth in zip(steps, self._log_worths(steps), strict=True):
            worth = _mantissa(min(log_worth, step.log_mass), estimate, step.output) * stages
            floors[step.output] = max(floors[step.output], worth)
        return at_least(estimate, floors, Floor.STEPS)

    def errors_of_terms(self, estimate: Estimate, terms: list[Term]) -> Floats:
        """Return each row's error from the terms of a formula that the run seldom draws."""
        errors = np.zeros(len(estimate.mean))
        if self.whole.proposal.removes_steps:
            return errors
        for term, log_worth in zip(terms, self._log_worths(terms), strict=True):
            count = np.exp(term.log_mass - log_worth)
            if count < FEWEST_DRAWS_AT_A_MODE:
                errors[term.output] += _mantissa(term.log_mass, estimate, term.output) / np.sqrt(1 + count)
        return errors

    def _unseen_errors(self, problem: Problem, estimate: Estimate) -> Floats:
        """Return each row's error from the mass that the whole run will seldom meet, and from what it will miss."""
        errors = np.zeros((2, len(estimate.mean)))
        if not (unseen := self.unseen):
            return errors
        if self.whole.proposal.control:  # the other rows' surrogates share the nodes of the steering rows'
            errors[1] = np.sqrt(unseen.variance) * abs(estimate.mean)
        rows = steering_rows(problem, len(estimate.mean))
        for own, variances in zip(errors, (unseen.met, unseen.missed), strict=True):
            own[rows] = [
                _mantissa(log, estimate, row) for row, log in zip(rows, unseen.log_errors(variances), strict=True)
            ]
        return errors

    def _log_worths(self, terms: list[Term]) -> list[float]:
        """Return the logarithm of what one typical point of each term adds to the estimate."""
        if not terms:
            return []
        log_intensities = self.whole.log_intensity(np.hstack([term.scores for term in terms]))
        parts = np.split(log_intensities, np.cumsum([len(term.log_heights) for term in terms])[:-1])
        return [float(np.median(term.log_heights - own)) for term, own in zip(terms, parts, strict=True)]

    def _rounding_error(self, dimension: int) -> float:
        """Return the weights' relative error, which grows as the mass narrows towards the spacing of the doubles."""
        if isinstance(self.whole.proposal, Uniform) or self.whole.proposal.control:  # it weights only the residual
            return 0.0
        low, high = np.quantile(self.whole.preview(dimension, 64).scores(), [0.2, 0.8], axis=1)
        return self.whole.proposal.rounding + float(np.max(3e-16 * (1 + abs(low)) / (high - low + 1e-16)))


def _mantissa(log: float, estimate: Estimate, row: int) -> float:
    return float(np.exp(min(log - estimate.exponent[row] * LOG_TWO, _LARGEST_LOG_ALLOWANCE)))
