"""The one stage loop, as a state machine that hands out tasks and takes their answers.

It does no input or output, so the Ray driver and the in-process executor share all of its logic.
"""

import contextlib
import functools
import hashlib
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from pathlib import Path

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.api_schemas.results import Progress, Result, ResultWarning, StageRow
from integray.methods.estimation.tallies import merge_all
from integray.methods.numerics import codec
from integray.methods.problem.ledger import Counts
from integray.methods.results.figures import finite, log_estimate, relative_error
from integray.methods.results.outcome import audit_outcomes
from integray.methods.results.samples import write_npz
from integray.methods.results.summary import summarise
from integray.workers import call_log
from integray.workers.countdown import Countdown, phase_of
from integray.workers.pace import TASK_SECONDS, task_seconds
from integray.workers.replicate_queue import ReplicateQueue
from integray.workers.tasks import Advance, Done, Sample, Task
from integray.workers.totals import Totals
from integray.workers.user_code.printed import Printed

_CHECKED_REPLICATES = 64  # while a job runs, since the checks are made again at every change


@dataclass(frozen=True)
class Conclusion:
    result: Result
    artifacts: dict[str, bytes]
    """What is stored beside the result, by name."""


@functools.cache
def code_version() -> bytes:
    """A checkpoint means something only to the code that wrote it; other code starts the job afresh."""
    digest, root = hashlib.sha256(), Path(__file__).parent.parent
    for path in sorted([*(root / "methods").rglob("*.py"), *(root / "workers").rglob("*.py")]):
        digest.update(path.read_bytes())
    return digest.digest()


class Run:
    def __init__(self, job: Job, checkpoint: bytes | None = None) -> None:
        self.job = job
        self._clock_was, self._clock_set_at, self._clock_rate = 0.0, time.monotonic(), 1.0
        self._queues: list[ReplicateQueue] = []
        self._countdown = Countdown(job)
        self._calls: dict[tuple[int, int, int], bytes] = {}
        self._printed = Printed()
        self.resumed = checkpoint is not None and checkpoint.startswith(code_version())
        if checkpoint is not None and self.resumed:
            self._clock_was, saved, self._calls, printed = codec.decode(checkpoint[len(code_version()) :])
            self._printed = Printed(*printed)
            self._queues = [ReplicateQueue(*queue) for queue in saved]
        self._open = {queue.index: queue for queue in self._queues if not queue.ended}
        self._newly_ended = [queue for queue in self._queues if queue.ended]
        self._ended_totals = Totals()
        self._changed = {queue.index for queue in self._queues}
        self._warnings: list[ResultWarning] | None = None
        self._reported: dict[tuple[int, int], StageRow] = {}

    @property
    def clock(self) -> float:
        """The seconds for which the job has had workers."""
        return self._clock_was + self._clock_rate * (time.monotonic() - self._clock_set_at)

    def set_clock_rate(self, rate: float) -> None:
        if rate != self._clock_rate:
            self._clock_was, self._clock_set_at, self._clock_rate = self.clock, time.monotonic(), rate

    @property
    def out_of_time(self) -> bool:
        return self.clock >= (self.job.max_seconds or math.inf)

    @property
    def ended(self) -> bool:
        return (len(self._queues) == self.job.replicates and not self._open) or self.out_of_time

    def next_task(self, workers: int, jobs: int = 1) -> Task | None:
        """Return None when nothing can be handed out until an answer comes. So many `jobs` share the `workers`."""
        unstarted = self.job.replicates - len(self._queues)
        share = math.ceil(workers / (jobs * max(len(self._open) + unstarted, 1)))
        seconds = task_seconds(workers)
        clock = self.clock
        for queue in self._open.values():
            if task := queue.next_task(share, seconds, clock):
                return task
        if not unstarted or len(self._open) >= 2 * workers:
            return None
        time_left = (self.job.max_seconds or math.inf) - clock
        queue = ReplicateQueue(len(self._queues), clock + time_left / math.ceil(unstarted / workers))
        self._queues.append(queue)
        self._open[queue.index] = queue
        return queue.next_task(share, seconds, clock)

    def accept(self, task: Task, done: Done) -> None:
        queue = self._queues[task.replicate]
        queue.accept(task, done)
        self._calls.update(done.calls)
        if isinstance(task, Advance):
            self._changed.add(queue.index)
            if queue.index < _CHECKED_REPLICATES:
                self._warnings = None
            if queue.ended:
                self._newly_ended.append(self._open.pop(queue.index))

    def note_calls(self, calls: Iterable[call_log.Entry]) -> None:
        """Keep the calls of a task that has not answered. A batch's rows only grow."""
        self._calls.update({place: rows for place, rows in calls if len(rows) > len(self._calls.get(place, b""))})

    def note_printed(self, printed: Printed) -> None:
        self._printed = self._printed.then(printed)

    def note_failure(self, failure: JobFailed) -> None:
        """Keep the calls of the task that failed, and give the failure all that were made."""
        self.note_calls(failure._last_calls)
        if self._calls:
            failure.calls = self.records()["calls"].decode()

    @property
    def has_calls(self) -> bool:
        return bool(self._calls)

    def records(self) -> dict[str, bytes]:
        """Return the artifacts that any job keeps, however it ends: its calls and its printed output so far."""
        records = {"calls": call_log.as_csv(self._calls.items())} if self._calls else {}
        return records | ({"log": self._printed.text().encode()} if self._printed.size else {})

    def expected_seconds(self, task: Task) -> float | None:
        """Return how long the task takes on a usual worker, or None if nothing like it has been timed."""
        batch_seconds = self._queues[task.replicate].pace.batch_seconds
        if isinstance(task, Sample):
            return batch_seconds and batch_seconds * (task.end - task.first)
        return TASK_SECONDS

    def take_rows(self) -> list[StageRow]:
        """The stages that are new since the last call, or that a time limit or cross-fitting has changed."""
        ended = self.ended
        changed = self._changed.union(self._open if ended else ())
        self._changed = set()
        rows = [row for index in sorted(changed) for row in self._queues[index].rows(ended)]
        rows = [row for row in rows if self._reported.get((row.replicate, row.stage)) != row]
        self._reported.update({(row.replicate, row.stage): row for row in rows})
        return rows

    def progress(self) -> Progress:
        totals = self._totals()
        preview = None if totals.is_counted or self.ended or not self._queues else self._queues[0].preview
        total = preview.estimate if preview else totals.estimate
        fraction = totals.replicates_done / self.job.replicates
        oldest = next(iter(self._open.values()), None)
        phase = phase_of(oldest.progress) if oldest and not self.ended else None
        return Progress(
            fraction=min(max(fraction, self.clock / (self.job.max_seconds or math.inf)), 1.0),
            phase=phase,
            is_counted=totals.is_counted or preview is not None,
            has_calls=self.has_calls,
            seconds_left=self._countdown.seconds_left(time.monotonic(), fraction, phase, self.clock),
            evaluations=totals.counts.evaluations,
            estimate=finite(total.value()) if total else None,
            standard_error=finite(total.standard_error()) if total else None,
            log_estimate=log_estimate(total) if total else None,
            relative_error=relative_error(total) if total else None,
            warnings=preview.report.warnings if preview else self._running_warnings(),
        )

    def _running_warnings(self) -> list[ResultWarning]:
        if self._warnings is None or self.ended:
            queues = self._queues if self.ended else self._queues[:_CHECKED_REPLICATES]
            outcomes = [outcome for queue in queues if (outcome := queue.running_outcome())]
            self._warnings = audit_outcomes(self.job, outcomes).warnings if outcomes else []
        return self._warnings

    def checkpoint(self) -> bytes:
        queues = [queue.save() for queue in self._queues]
        return code_version() + codec.encode((self.clock, queues, self._calls, astuple(self._printed)))

    @contextlib.contextmanager
    def keeping_calls(self) -> Iterator[None]:
        """Give any failure within the calls so far."""
        try:
            yield
        except JobFailed as failure:
            self.note_failure(failure)
            raise

    def conclude(self) -> Conclusion:
        progresses = [queue.progress for queue in self._queues if queue.progress]
        outcomes = [progress.finished.outcome for progress in progresses if progress.finished]
        if not outcomes:
            raise JobFailed("timeout", "max_seconds passed before there was any estimate. Raise it, or use plain.")
        unfinished = bool(self._open) or len(self._queues) < self.job.replicates
        timed_out = unfinished or any(progress.short_of_time for progress in progresses)
        artifacts = self.records()
        if proposal := outcomes[0].report.proposal:
            artifacts["proposal"] = codec.encode(proposal)
        if samples := [outcome.samples for outcome in outcomes if outcome.samples]:
            artifacts["samples"] = write_npz(samples)
        return Conclusion(summarise(self.job, outcomes, self._counts(), self.clock, timed_out), artifacts)

    def _totals(self) -> Totals:
        """Replicates that have ended are added up once, since there may be thousands."""
        budget = self.job.evaluations
        if self.ended:  # in the result's own order, so that the last bits agree
            return Totals().plus(self._queues, budget)
        self._ended_totals = self._ended_totals.plus(self._newly_ended, budget)
        self._newly_ended = []
        return self._ended_totals.plus(self._open.values(), budget)

    def _counts(self) -> Counts:
        return merge_all([Counts(), *(queue.counts() for queue in self._queues)])
