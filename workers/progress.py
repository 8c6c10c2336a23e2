"""What a replicate has done so far, and the outcome of a round once it has ended."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from integray.api_schemas.job import Job
from integray.methods.diagnostics import audit
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation import stopping
from integray.methods.estimation.controls import correct
from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.estimation.posterior import PosteriorGrid
from integray.methods.estimation.tallies import Moments
from integray.methods.method import Stage
from integray.methods.problem import Problem
from integray.methods.problem.cuts import Cuts, row_count
from integray.methods.problem.ledger import Counts, Ledger
from integray.methods.problem.posterior import coordinate_names
from integray.methods.problem.remarks import no_finite_estimate
from integray.methods.results.outcome import Outcome
from integray.methods.results.posterior import PosteriorOutcome


@dataclass(frozen=True)
class Row:
    """A finished stage, with the weight that its method gave it."""

    weight: float
    estimate: Estimate
    evaluations: int
    uncorrected: Estimate | None = None
    """With controls, the estimate as the method gave it."""


@dataclass(frozen=True)
class Finished:
    """A whole run of the method, made of the rows from `first_row` up to `end_row`."""

    outcome: Outcome
    first_row: int
    end_row: int


@dataclass(frozen=True)
class Preview:
    """The first output's estimate from the beginning of a stage that counts, and what the checks say of it."""

    estimate: Estimate
    report: Report


@dataclass(frozen=True)
class ReplicateProgress:
    """Where a replicate stands between two stages: all that the driver needs to know."""

    round: stopping.Round
    stage: Stage | None = None
    """The next stage; None when the replicate has ended."""
    stage_ahead: Stage | None = None
    """The stage after that, if it can be sampled before that one is finished."""
    stages_done: int = 0
    rows: list[Row] = field(default_factory=list)
    counts: Counts = field(default_factory=Counts)
    first_row: int = 0
    """Of the round under way."""
    round_began: tuple[float, int] = (0.0, 0)
    """In seconds and in evaluations."""
    counted: Ledger = field(default_factory=Ledger)
    """Of the round's stages that have weight."""
    finished: Finished | None = None
    """The latest round to end."""
    unfinished: Outcome | None = None
    """What the checks need of the round under way, once it has counted a stage."""
    short_of_time: bool = False
    cuts: Cuts | None = None
    """For a distribution, once the first round has placed them."""
    grid: PosteriorGrid | None = None
    """For a posterior."""
    error_chance: Estimate | None = None
    """The probability of the points at which the model meets an error."""

    def with_errors(self, errors: Moments | None) -> "ReplicateProgress":
        """Keep the estimate of the stage that is surest of so much probability.

        A stage aims at the event and may never go where the errors are. It can easily see too few, but not too many.
        """
        if errors is None or errors.count < 2 or not errors.mean[0]:
            return self
        rivals = [errors.estimate(), *filter(None, [self.error_chance])]
        return replace(self, error_chance=max(rivals, key=lambda own: own.value() - 2 * own.standard_error()))

    @property
    def round_rows(self) -> list[Row]:
        return self.rows[self.first_row :]

    def without_history(self) -> "ReplicateProgress":
        """Return only what sampling needs, since the finished stages can be far larger than a task."""
        return replace(self, rows=[], counted=Ledger(), finished=None, unfinished=None)

    def cross_fitted(self, job: Job) -> "ReplicateProgress":
        """With each half of the round corrected anew, by the other half's coefficients."""
        rows = self.round_rows
        in_second = [total - row.weight / 2 > 0.5 for total, row in zip(_running_weights(rows), rows, strict=True)]
        halves = [
            _uncorrected([row for row, own in zip(rows, in_second, strict=True) if own == half]) for half in (0, 1)
        ]
        for position, (row, half) in enumerate(zip(rows, in_second, strict=True)):
            if row.weight and row.uncorrected:
                estimate = correct(row.uncorrected, job.controls, fitted_on=halves[1 - half])
                rows[position] = replace(row, estimate=estimate)
        return replace(self, rows=self.rows[: self.first_row] + rows)

    def outcome(self, problem: Problem, report: Report) -> Outcome:
        job = problem.job
        rows, counted = self.round_rows, self.counted
        so_far = sum(row.weight for row in rows) if self.stage else 1.0
        estimate = combine([row.estimate for row in rows], [row.weight / so_far for row in rows])
        if not (np.isfinite(estimate.mean).all() and np.isfinite(estimate.total_covariance).all()):
            raise no_finite_estimate(job)
        report = joined([report, Report(error_chance=self.error_chance)])
        first_chance = len(estimate.mean) - (row_count(job.distribution) if job.distribution else 0)
        first_bin = first_chance - problem.histograms.row_count
        outcome = Outcome(
            estimate.part(slice(first_bin)),
            report,
            max(counted.counts.evaluations, 1),
            problem.expectations,
            magnitudes=counted.magnitudes,
            controls=_uncorrected(rows).part(slice(-len(job.controls), None)) if job.controls else None,
            chances=(self.cuts, estimate.part(slice(first_chance, None))) if self.cuts else None,
            bins=(estimate.part(slice(first_bin, first_chance)), counted.bins) if counted.bins else None,
            values=counted.values.weighted() if self.cuts and counted.values else None,
            samples=counted.samples.weighted() if counted.samples else report.samples,
        )
        if self.grid and counted.posterior:
            posterior = PosteriorOutcome(coordinate_names(problem.domain), self.grid, counted.posterior)
            outcome = replace(outcome, posterior=posterior)
        if counted.magnitudes is None:
            return outcome
        if counted.magnitudes.has_one_sign:
            training = audit.audit_training([row.estimate for row in rows if not row.weight], estimate)
            report = joined([report, training])
        agreement = audit.audit_agreement([row.estimate for row in rows if row.weight], "stages")
        return replace(outcome, report=report, agreement=agreement)


def _uncorrected(rows: list[Row]) -> Estimate:
    total = sum(row.weight for row in rows)
    return combine([row.uncorrected or row.estimate for row in rows], [row.weight / total for row in rows])


def _running_weights(rows: list[Row]) -> list[float]:
    return list(itertools.accumulate(row.weight for row in rows))
