"""One replicate's passage through its stages. Everything here runs on a worker."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from integray.methods.diagnostics.audit import audit_values
from integray.methods.diagnostics.floors import with_floors
from integray.methods.diagnostics.report import Report, joined
from integray.methods.estimation.controls import correct
from integray.methods.estimation.failures import failure_capacity
from integray.methods.estimation.posterior import PosteriorGrid
from integray.methods.method import AnyMethod, Batch, Stage
from integray.methods.numerics import codec
from integray.methods.problem.cuts import Cuts
from integray.methods.problem.extras import Extras, samples_of_replicate
from integray.methods.problem.ledger import Ledger
from integray.methods.problem.posterior import better_grid, grid_of_prior, pilot_size
from integray.methods.problem.remarks import remarks
from integray.methods.results.reliability import describe_failures, failures_among
from integray.workers import rounds
from integray.workers.call_log import Entry, entry_of, headings_of
from integray.workers.progress import Finished, Preview, ReplicateProgress, Row

_BATCH_STREAM, _STAGE_STREAM, _UPDATE_STREAM, _EXTRAS_STREAM = range(4)
_OFFERED_FAILURES = 2**14
_WORTH_REPEATING = 1.5  # a run comes out this much too small when its pilot waited for imports, or had fewer workers
_VALUES_A_WINDOW = 2**12


class Replicate:
    def __init__(self, method: AnyMethod, index: int, progress: ReplicateProgress, state: Any) -> None:
        self.method, self.job, self.index = rounds.as_run(method), method.problem.job, index
        self.progress, self.state = progress, state
        self._audited = method.audited
        self._problem = method.problem
        self.calls: list[Entry] = []
        """Those that were made through this object, if the job keeps them."""
        self._place: tuple[int, int, int] | None = None

    @classmethod
    def begin(cls, method: AnyMethod, index: int, proposal: bytes | None, clock: float) -> "Replicate":
        first = rounds.first_round(method)
        replicate = cls(method, index, ReplicateProgress(first, round_began=(clock, 0)), None)
        run = replicate.method
        replicate._enter(run.start_from(codec.decode(proposal), first.budget) if proposal else run.start(first.budget))
        return replicate

    def sample(self, index: int) -> tuple[Any, Ledger]:
        stage, problem = self.progress.stage, self.method.problem
        assert stage is not None
        stage_seed = int(self._seeds(_STAGE_STREAM).generate_state(1, np.uint64)[0])
        start, rng = index * stage.batch_size, np.random.Generator(np.random.SFC64(self._seeds(_BATCH_STREAM, index)))
        self._set_expectations()
        problem.open_ledger(self._extras(index, counts=stage.weight > 0))
        batch = Batch(start, min(start + stage.batch_size, stage.size), rng, stage_seed)
        with self._logging_calls(index):
            return self.method.sample(self.state, batch), problem.take_ledger()

    def look_ahead(self) -> None:
        """Stand at the stage ahead. Only `sample` may follow."""
        self.state = self.method.ahead(self.state)
        progress = self.progress
        self.progress = replace(progress, stage=progress.stage_ahead, stages_done=progress.stages_done + 1)

    def calls_so_far(self) -> tuple[Entry, ...]:
        """Return `calls`, and those of the batch in hand. Any thread may ask."""
        place, in_hand = self._place, [*self._problem.caller.kept]
        if place is None or place is not self._place or not in_hand:
            return tuple(self.calls)
        return (*self.calls, headings_of(self._problem.domain), entry_of(place, in_hand))

    @contextlib.contextmanager
    def _logging_calls(self, batch: int) -> Iterator[None]:
        self._place = place = (self.index, self.progress.stages_done, batch)
        try:
            yield
        finally:
            self._place = None
            if calls := self._problem.caller.take_calls():
                self.calls += [headings_of(self._problem.domain)] * (not self.calls) + [entry_of(place, calls)]

    def finish_stage(self, total: tuple[Any, Ledger]) -> None:
        before, (tally, ledger) = self.progress, codec.copied(total)
        assert before.stage is not None
        self._set_expectations()
        with self._logging_calls(before.stage.batches):
            state, given = self.method.update(self.state, tally, np.random.default_rng(self._seeds(_UPDATE_STREAM)))
        counts, rows, weight = before.counts.merge(ledger.counts), before.rows, float(before.stage.weight)
        ledger = ledger if self._audited else Ledger(ledger.counts)
        if given is not None:
            axes = self._problem.dimension if self.job.derivatives else 0
            given = with_floors(given, ledger.magnitudes, self.job.is_event, weight or 1.0, axes)
            controls, unreported = self.job.controls, counts.evaluations - sum(row.evaluations for row in rows)
            # The latest stage is the best pilot, since an adaptive method's sampler keeps changing.
            pilot = rows[-1].uncorrected if rows and self.job.control_fit == "pilot" else None
            estimate = correct(given, controls, pilot) if controls else given
            rows = [*rows, Row(weight, estimate, unreported, given if controls else None)]
        counted = before.counted.with_stage(ledger, weight) if weight else before.counted
        if not weight:
            before = replace(before, grid=better_grid(self.job, before.grid, ledger.pilot_points))
        before = before.with_errors(ledger.errors)
        self.progress = replace(before, stages_done=before.stages_done + 1, rows=rows, counts=counts, counted=counted)
        self._enter(state)

    def preview(self, total: tuple[Any, Ledger], batches: int) -> Preview | None:
        """Return what the stage's first batches say, with the floors and the checks of a whole one."""
        stage, (tally, ledger) = self.progress.stage, total
        if stage is None or ledger.magnitudes is None:
            return None
        given = self.method.preview(self.state, tally, min(batches * stage.batch_size, stage.size), ledger.magnitudes)
        if given is None:
            return None
        estimate = with_floors(given, ledger.magnitudes, self.job.is_event).first()
        return Preview(estimate, audit_values(ledger.magnitudes, self.job.is_event))

    def note_unfinished(self) -> None:
        """Make ready for the checks what has been counted so far, since it is shown and the job may end on it."""
        if self.progress.stage and any(row.weight for row in self.progress.round_rows):
            outcome = self.progress.outcome(self._problem, self.method.report(self.state))
            self.progress = replace(self.progress, unfinished=outcome.for_checks())

    def finish_round(self, clock: float, deadline: float) -> None:
        """Call when the method has no further stage. After a pilot, or a run too small, this plans the next round."""
        job = self.job
        ended = self.progress.cross_fitted(job) if job.control_fit == "cross_fitted" else self.progress
        outcome = ended.outcome(self._problem, self.method.report(self.state))
        # Remarks on the job as written say nothing against a pilot, so `outcome` itself goes without them.
        report = replace(joined([outcome.report, remarks(self._problem)]), failures=None, samples=None)
        remarked = replace(outcome, report=report, reliability=self._reliability(outcome.report, ended.counted))
        if is_promoted := not ended.round.counts and rounds.pilot_may_count(job, outcome, ended.short_of_time):
            ended = replace(ended, round=replace(ended.round, counts=True))
        finished = Finished(remarked, ended.first_row, len(ended.rows))
        self.progress = replace(ended, finished=finished, unfinished=None, counted=Ledger())
        if is_promoted or (ended.round.counts and not rounds.wants_more(job, outcome, ended.short_of_time)):
            return
        spent, (began, spent_before) = ended.counts.evaluations, ended.round_began
        affordable = (deadline - clock) * max(spent - spent_before, ended.round.budget) / max(clock - began, 1e-6)
        following, hurried = rounds.after_pilot(job, ended.round, outcome, job.evaluations - spent, affordable)
        if ended.round.counts and ended.short_of_time and following.budget < _WORTH_REPEATING * ended.round.budget:
            return
        grid = better_grid(job, ended.grid, ended.counted.pilot_points)
        self.progress = replace(self.progress, short_of_time=hurried, grid=grid)
        if following.budget < ended.round.budget:
            return
        values, request = ended.counted.values, job.distribution
        self.progress = replace(
            self.progress,
            round=following,
            first_row=len(ended.rows),
            round_began=(clock, spent),
            cuts=Cuts.placed(request, values.weighted()) if request and values and not ended.cuts else ended.cuts,
        )
        self._enter(self.method.restart(self.state, following.budget))

    def _set_expectations(self) -> None:
        """Replicates share a problem and may stand in different rounds, so its engine is told before each use."""
        if engine := self._problem.engine:
            engine.expected_points = self.progress.round.budget * self.job.replicates

    def _reliability(self, report: Report, counted: Ledger) -> str | None:
        if not self._seeks_design_points:
            return None
        domain = self._problem.domain
        failures = report.failures or (failures_among(domain, counted.failures) if counted.failures else None)
        return describe_failures(domain, failures).model_dump_json()

    @property
    def _seeks_design_points(self) -> bool:
        return self.index == 0 and self.job.is_probability

    @property
    def _placing_cuts(self) -> bool:
        return self.job.distribution is not None and self.progress.cuts is None

    @property
    def _shares_pilot(self) -> bool:
        """Replicates share the pilot that places cuts or a grid, so that their sums mean the same and can be pooled."""
        shares_grid = self.job.posterior is not None and self.job.replicates > 1
        return self._placing_cuts or (shares_grid and self.progress.finished is None)

    def _placing_grid(self, stage_counts: bool) -> bool:
        """Return whether the stage's points may move the posterior's grid, which stays put while sums are gathered."""
        if self.job.posterior is None or (self.job.replicates > 1 and not self._shares_pilot):
            return False
        if stage_counts:
            return not self.progress.round.counts
        return self.progress.counted.posterior is None

    def _grid(self) -> PosteriorGrid | None:
        if self._shares_pilot:
            return None
        return self.progress.grid

    def _extras(self, batch: int, counts: bool) -> Extras | None:
        job, progress = self.job, self.progress
        keeps_failures = counts and self._audited and self._seeks_design_points
        if not (job.samples or job.distribution or job.posterior or keeps_failures):
            return None
        return Extras(
            np.random.default_rng(self._seeds(_EXTRAS_STREAM, batch)),
            samples=samples_of_replicate(job, self.index) if counts else 0,
            values=self._kept_values() if counts else 0,
            cuts=(progress.cuts or Cuts.unplaced(job.distribution)) if job.distribution else None,
            pilot_points=pilot_size(self._problem.domain) if self._placing_grid(counts) else 0,
            grid=self._grid() if counts else None,
            failures=failure_capacity(self._problem.dimension) if keeps_failures else 0,
            stride=self._stride() if keeps_failures else 1,
        )

    def _kept_values(self) -> int:
        if self._placing_cuts:
            return self.progress.round.budget
        windows = self.progress.cuts.windows.shape[1] if self.progress.cuts else 0
        return windows * max(_VALUES_A_WINDOW // self.job.replicates, 1)

    def _stride(self) -> int:
        """Return an odd number, to keep out of step with a point set. Only `auto` is sure to see many failures."""
        if self.job.method.name != "auto":
            return 1
        return self.progress.round.budget // _OFFERED_FAILURES | 1

    def _enter(self, state: Any) -> None:
        self.state = codec.copied(state)
        stage = self.method.plan(self.state)
        grid = self.progress.grid
        if self.job.posterior and grid is None and stage and stage.weight:
            grid = grid_of_prior(self.job, self._problem.domain)
        self.progress = replace(self.progress, stage=stage, stage_ahead=self._stage_ahead(stage), grid=grid)

    def _stage_ahead(self, stage: Stage | None) -> Stage | None:
        """A stage that does not count is waited for, since it may move a posterior's grid."""
        if stage is None or not stage.weight or (ahead := self.method.ahead(self.state)) is None:
            return None
        return self.method.plan(ahead)

    def _seeds(self, *stream: int) -> np.random.SeedSequence:
        index = 0 if self._shares_pilot else self.index
        return np.random.SeedSequence(self.job.seed, spawn_key=(index, self.progress.stages_done, *stream))
