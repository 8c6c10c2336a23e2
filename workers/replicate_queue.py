"""The driver's view of one replicate: the stage under way, and the next if it can already be sampled."""

import math
from collections.abc import Iterable

from integray.api_schemas.results import StageRow
from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.estimation.tallies import merge_all
from integray.methods.numerics import codec
from integray.methods.problem.ledger import Counts
from integray.methods.results.figures import finite, log_estimate, relative_error
from integray.methods.results.outcome import Outcome
from integray.workers.pace import Pace
from integray.workers.pieces import Piece
from integray.workers.progress import Preview, ReplicateProgress
from integray.workers.stage_work import StageWork
from integray.workers.tasks import Advance, Done, Merge, Sample, Task

_PACES_KEPT = 5
_NO_WORK = StageWork(0, 0)

Saved = tuple[int, float, bytes | None, bytes | None, tuple[Piece, ...], tuple[Piece, ...]]


class ReplicateQueue:
    def __init__(
        self,
        index: int,
        deadline: float,
        progress: bytes | None = None,
        state: bytes | None = None,
        pieces: Iterable[Piece] = (),
        pieces_ahead: tuple[Piece, ...] = (),
    ) -> None:
        self.index = index
        self._deadline = deadline
        self._ahead: StageWork | None = None
        self._enter(progress, state, pieces, Pace())
        if pieces_ahead:
            self._look_ahead(pieces_ahead)

    def _enter(self, progress: bytes | None, state: bytes | None, pieces: Iterable[Piece], pace: Pace) -> None:
        self.progress: ReplicateProgress | None = codec.decode(progress) if progress else None
        self._progress_bytes = progress
        self._progress_for_sampling: bytes | None = None
        self._state = self._sampling_state = state
        self._current = self._ahead or self._new_work(pieces)
        self._ahead = None
        self._advancing = False
        self._paces: list[Pace] = []
        self.pace = pace
        self._running_estimate: Estimate | None = None
        self.preview: Preview | None = None

    def _new_work(self, pieces: Iterable[Piece]) -> StageWork:
        if self.progress is None or self.progress.stage is None:
            return _NO_WORK
        return StageWork(self.progress.stages_done, self.progress.stage.batches, pieces)

    def _look_ahead(self, pieces: Iterable[Piece] = ()) -> None:
        if self.progress and self.progress.stage_ahead:
            self._ahead = StageWork(self._current.number + 1, self.progress.stage_ahead.batches, pieces)

    @property
    def ended(self) -> bool:
        return self.progress is not None and self.progress.stage is None

    @property
    def _works(self) -> list[StageWork]:
        return [self._current, self._ahead] if self._ahead else [self._current]

    def save(self) -> Saved:
        ahead = self._ahead.pieces.in_order() if self._ahead else ()
        return self.index, self._deadline, self._progress_bytes, self._state, self._current.pieces.in_order(), ahead

    def next_task(self, workers: int, task_seconds: float, clock: float) -> Task | None:
        """Return a task of about `task_seconds`, given how many workers this replicate can expect to have."""
        if self.ended:
            return None
        if not self._advancing:
            if workers > 1 and not self._ahead:
                self._look_ahead()
            if self._current.can_be_finished:
                return self._advance(workers, clock)
        for work in self._works:
            is_being_finished = self._advancing and work is self._current
            if not is_being_finished and (row := work.pieces.take_row_to_merge()):
                return self._merge(work, row)
            if work.unsent:
                bundle = self.pace.bundle(work.unsent + self._under_way(clock), workers, task_seconds)
                return self._sample(work, work.send(bundle, clock))
        return None

    def _merge(self, work: StageWork, row: tuple[Piece, ...]) -> Merge:
        progress = self.progress
        assert progress is not None and progress.stage is not None
        begins_the_job = self.index == 0 and work is self._current and row[0].first == 0
        if begins_the_job and progress.round.counts and progress.stage.has_previews:
            return Merge(self.index, work.number, row, codec.encode(progress.without_history()), self._state)
        return Merge(self.index, work.number, row)

    def _under_way(self, clock: float) -> float:
        seconds = self.pace.batch_seconds or math.inf  # until one has been timed, none has come back
        return sum(work.under_way(seconds, clock) for work in self._works)

    def _advance(self, workers: int, clock: float) -> Advance:
        self._advancing = True
        return Advance(
            self.index,
            self._progress_bytes,
            self._state,
            self._current.pieces.in_order(),
            self.pace,
            has_company=workers > 1,
            is_overtaken=self._ahead is not None,
            clock=clock,
            deadline=self._deadline,
        )

    def _sample(self, work: StageWork, batches: range) -> Sample:
        state = self._sampling_state
        assert self.progress is not None and state is not None
        if self._progress_for_sampling is None:
            self._progress_for_sampling = codec.encode(self.progress.without_history())
        return Sample(self.index, self._progress_for_sampling, state, batches.start, batches.stop, work.number)

    def accept(self, task: Task, done: Done) -> None:
        if isinstance(task, Advance):
            self._enter(done.progress, done.state, [done.piece] if done.piece else [], done.pace)
            self._sampling_state = done.sampling_state or done.state
            return
        assert done.piece is not None
        work = next((work for work in self._works if work.number == task.stage), None)
        if work is None or self.ended:  # a merge that its stage did not wait for
            return
        if isinstance(task, Sample):
            work.receive(done.piece)
            self._note_pace(done.pace)
        else:
            work.pieces.replace(task.pieces, done.piece)
            self.preview = codec.decode(done.preview) if done.preview else self.preview

    def _note_pace(self, pace: Pace) -> None:
        """Go by the median of the latest answers, which one slow node does not move."""
        self._paces = [*self._paces[1 - _PACES_KEPT :], pace]
        ranked = sorted(self._paces, key=lambda each: each.batch_seconds or 0.0)
        self.pace = ranked[(len(ranked) - 1) // 2]

    def counts(self) -> Counts:
        finished = self.progress.counts if self.progress else Counts()
        return merge_all([finished, *(work.pieces.counts for work in self._works if work.pieces)])

    def fraction(self, budget: int) -> float:
        progress = self.progress
        if progress is None or self.ended:
            return float(self.ended)
        planned = progress.round_began[1] + progress.round.budget if progress.round.counts else budget
        return min(self.counts().evaluations / planned, 1.0)

    def running_estimate(self) -> Estimate | None:
        """Return the estimate of the first output, the one row that all stages and rounds have in common."""
        self._running_estimate = self._running_estimate or self._combine_rows()
        return self._running_estimate

    def running_outcome(self) -> Outcome | None:
        """Return the outcome behind the running estimate, unless that is a training stage's."""
        if self.progress is None:
            return None
        return self.progress.unfinished or (self.progress.finished.outcome if self.progress.finished else None)

    def _combine_rows(self) -> Estimate | None:
        progress = self.progress
        if progress is None or not progress.rows:
            return None
        counted = [row for row in progress.round_rows if row.weight]
        if len(counted) == 1:
            return counted[0].estimate.first()
        if total := sum(row.weight for row in counted):
            return combine([row.estimate.first() for row in counted], [row.weight / total for row in counted])
        return (progress.finished.outcome.estimate if progress.finished else progress.rows[-1].estimate).first()

    def rows(self, job_ended: bool = False) -> list[StageRow]:
        """Pilots have weight 0, unless the job ends on one."""
        progress = self.progress
        if progress is None:
            return []
        counted = range(progress.first_row, len(progress.rows) if progress.round.counts else 0)
        if (job_ended or self.ended) and progress.finished:
            counted = range(progress.finished.first_row, progress.finished.end_row)
        return [
            StageRow(
                replicate=self.index,
                stage=position + 1,
                weight=row.weight if position in counted else 0.0,
                estimate=finite(row.estimate.value()),
                variance=finite(row.estimate.variance()),
                evaluations=row.evaluations,
                log_estimate=log_estimate(row.estimate),
                relative_error=relative_error(row.estimate),
            )
            for position, row in enumerate(progress.rows)
        ]
