"""The driver's view of one replicate: which batches are out, and which have come back."""

from collections import deque
from collections.abc import Iterable

from integray.api_schemas.results import StageRow
from integray.methods.estimation.estimate import Estimate, combine
from integray.methods.estimation.tallies import merge_all
from integray.methods.numerics import codec
from integray.methods.problem.ledger import Counts
from integray.methods.results.figures import finite, log_estimate, relative_error
from integray.workers.pace import Pace
from integray.workers.pieces import PIECES_A_MERGE, Piece, Pieces
from integray.workers.progress import ReplicateProgress
from integray.workers.tasks import Advance, Done, Merge, Sample, Task

_MOST_PIECES_TO_FINISH = 2 * PIECES_A_MERGE  # more are first merged by several workers at once
_PACES_KEPT = 5

Saved = tuple[int, float, bytes | None, bytes | None, tuple[Piece, ...]]


class ReplicateQueue:
    def __init__(
        self,
        index: int,
        deadline: float,
        progress: bytes | None = None,
        state: bytes | None = None,
        pieces: Iterable[Piece] = (),
    ) -> None:
        self.index = index
        self._deadline = deadline
        self._advances = 0
        self._enter(progress, state, pieces, Pace())

    def _enter(self, progress: bytes | None, state: bytes | None, pieces: Iterable[Piece], pace: Pace) -> None:
        self.progress: ReplicateProgress | None = codec.decode(progress) if progress else None
        self._progress_bytes = progress
        self._progress_for_sampling: bytes | None = None
        self._state = None if self.ended else state
        self._pieces = Pieces(pieces)
        self._unsent = deque(self._pieces.gaps(self._batches))
        self._turn: list[int] = []
        self._advancing = False
        self._paces: list[Pace] = []
        self.pace = pace
        self._running_estimate: Estimate | None = None

    @property
    def ended(self) -> bool:
        return self.progress is not None and self.progress.stage is None

    @property
    def _batches(self) -> int:
        return self.progress.stage.batches if self.progress and self.progress.stage else 0

    def save(self) -> Saved:
        return self.index, self._deadline, self._progress_bytes, self._state, self._pieces.in_order()

    def next_task(self, workers: int, task_seconds: float, clock: float) -> Task | None:
        """Return a task of about `task_seconds`, given how many workers this replicate can expect to have."""
        if self.ended or self._advancing:
            return None
        if self._pieces.batches == self._batches and len(self._pieces) <= _MOST_PIECES_TO_FINISH:
            self._advancing = True
            pieces = self._pieces.in_order()
            progress = self._progress_bytes
            return Advance(self.index, progress, self._state, pieces, self.pace, workers > 1, clock, self._deadline)
        if row := self._pieces.take_row_to_merge():
            return Merge(self.index, self._advances, row)
        return self._next_sample(workers, task_seconds) if self._unsent else None

    def _next_sample(self, workers: int, task_seconds: float) -> Sample:
        assert self.progress is not None and self._state is not None
        if not self._turn:
            bundle = self.pace.bundle(sum(map(len, self._unsent)), workers, task_seconds)
            self._turn = [bundle] * (workers if self.pace.batch_seconds else 1)
        gap = self._unsent.popleft()
        batches = gap[: self._turn.pop()]
        if rest := gap[len(batches) :]:
            self._unsent.appendleft(rest)
        if self._progress_for_sampling is None:
            self._progress_for_sampling = codec.encode(self.progress.without_history())
        return Sample(self.index, self._progress_for_sampling, self._state, batches.start, batches.stop)

    def accept(self, task: Task, done: Done) -> None:
        if isinstance(task, Advance):
            self._advances += 1
            self._enter(done.progress, done.state, [done.piece] if done.piece else [], done.pace)
            return
        assert done.piece is not None
        if isinstance(task, Sample):
            self._pieces.add(done.piece)
            self._note_pace(done.pace)
        elif task.advances == self._advances:
            self._pieces.replace(task.pieces, done.piece)

    def _note_pace(self, pace: Pace) -> None:
        """Go by the median of the latest answers, which one slow node does not move."""
        self._paces = [*self._paces[1 - _PACES_KEPT :], pace]
        ranked = sorted(self._paces, key=lambda each: each.batch_seconds or 0.0)
        self.pace = ranked[(len(ranked) - 1) // 2]

    def counts(self) -> Counts:
        finished = self.progress.counts if self.progress else Counts()
        if not self._pieces:
            return finished
        return merge_all([finished, *(piece.counts for piece in self._pieces.in_order())])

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

    def _combine_rows(self) -> Estimate | None:
        progress = self.progress
        if progress is None or not progress.rows:
            return None
        rows = progress.rows[progress.first_row :]
        if total := sum(row.weight for row in rows):
            return combine([row.estimate.first() for row in rows], [row.weight / total for row in rows])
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
