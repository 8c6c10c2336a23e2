"""The counted run: the chosen proposal on the rest of the budget."""

from dataclasses import dataclass, replace

import numpy as np

from integray.methods.algorithms.auto.candidate import rests_on_points
from integray.methods.algorithms.auto.race import Entry
from integray.methods.algorithms.auto.unseen import Unseen
from integray.methods.diagnostics.floors import ROUNDING
from integray.methods.estimation import stopping
from integray.methods.graph.steps import steps_of
from integray.methods.method import Batch
from integray.methods.problem import Problem
from integray.methods.proposals.estimator import Reach
from integray.methods.proposals.importance_sampler import ImportanceSampler, SamplerTally
from integray.methods.search.effort import Effort

_LONG_RUN = 2**21  # a longer run is cut into stages, so that its estimate can be watched
_LONG_RUN_BATCHES = 512  # of the smallest size, which is small where one point may be slow
_SETS_A_STAGE = 3
_MOST_STAGES = 10
_NEAR_ROUNDING = 4  # the last half digit above it would take most of the job's time
_ENOUGH_DIGITS = 2e-13


def axes_with_steps(problem: Problem) -> int:
    """Return how many leading axes to dither. If anything steps, any axis may run straight across it."""
    formula, job = problem.searched, problem.job
    if not formula or problem.domain.has_discrete or job.histograms or job.distribution:
        return problem.dimension
    has_steps = any(steps_of(result, list(formula.inputs.values())) for result in formula.results)
    return problem.dimension if has_steps else 0


def needed_budget(problem: Problem, effort: Effort, winner: Entry, left: int) -> int:
    """Return what the counted run should spend: all that is left, unless less takes its noise near to rounding."""
    proposal, control = winner.best.proposal, winner.best.control
    if not (problem.formula or problem.job.tolerance):  # in a black box, more points may yet meet something
        return left
    if winner.forecast is None or not (proposal.is_weighted or control) or rests_on_points(problem.job, effort):
        return left
    rounding = ROUNDING + (control.relative_bias if control else proposal.rounding)
    enough = max(_NEAR_ROUNDING * rounding, _ENOUGH_DIGITS)
    if winner.forecast.unseen.variance > enough**2:
        return left
    needed = winner.best.calls_a_point * winner.forecast.per_point / enough**2
    return int(min(left, max(needed, effort.pilots(effort.tuning.confirming_pilots))))


def will_meet_tolerance(problem: Problem, effort: Effort, winner: Entry, points: int) -> bool:
    """Say whether the winner's pilot shows that a counted run of so many points is large enough.

    The search must also have been as wide as that of any run that follows a pilot.
    """
    job, forecast = problem.job, winner.forecast
    if not (job.tolerance and forecast and wants_only_integrals(problem) and effort.budget >= stopping.SMALL_RUN):
        return False
    estimate = forecast.estimate
    ratio = stopping.width_ratio(job, estimate, np.zeros(1), job.tolerance.of_outputs(len(estimate.mean)))
    pilot = stopping.Round(forecast.points, counts=False)
    return stopping.needed_size(pilot, ratio, estimate.degrees_of_freedom, trusted=True) <= points


def wants_only_integrals(problem: Problem) -> bool:
    job = problem.job
    has_rows = job.controls or problem.expectations or job.histograms
    return not (has_rows or job.samples or job.posterior or job.distribution) and job.control_fit == "one_shot"


@dataclass(frozen=True)
class Counting:
    whole: ImportanceSampler
    stages: list[int]
    """The number of point sets in each stage still to come."""
    unseen: Unseen | None = None
    tail_error: float = 0.0
    """The first output's relative error from mass beyond the reach of the proposal."""
    reach: int = Reach.SURVEYED
    is_untried: bool = False
    """Whether it is under a fitted proposal that the budget left no room to race."""

    @classmethod
    def of(cls, problem: Problem, whole: ImportanceSampler) -> "Counting":
        if whole.size <= min(_LONG_RUN, _LONG_RUN_BATCHES * problem.integrand.smallest_batch):
            return cls(whole, [whole.sets])
        count = int(np.clip(whole.sets // _SETS_A_STAGE, 2, _MOST_STAGES))
        return cls(whole, [len(sets) for sets in np.array_split(np.arange(whole.sets), count)])

    @classmethod
    def of_winner(cls, problem: Problem, winner: Entry, evaluations: int, sets: int) -> "Counting":
        estimator, forecast = winner.best, winner.forecast
        whole = estimator.sampler(evaluations, sets).controlled_by(forecast.control_fit if forecast else None)
        if estimator.reach != Reach.SUPPORT:
            whole = replace(whole, dithered_axes=axes_with_steps(problem))
        unseen = forecast.unseen if forecast else None
        is_untried = forecast is None and estimator.proposal.is_weighted
        run = cls.of(problem, whole)
        return replace(run, unseen=unseen, tail_error=estimator.tail_bias, reach=estimator.reach, is_untried=is_untried)

    @property
    def removes_steps(self) -> bool:
        """Whether the integrand's steps leave none in the weighted values, or only what the residual has measured."""
        return self.whole.control is not None or self.reach == Reach.SUPPORT

    @property
    def stage_count(self) -> float:
        """How many times the next stage the whole run is."""
        return self.whole.sets / self.stages[0]

    @property
    def sampler(self) -> ImportanceSampler:
        """That of the next stage."""
        return replace(self.whole, sets=self.stages[0])

    def sample(self, problem: Problem, batch: Batch) -> SamplerTally:
        return self.sampler.tally(problem, batch)
