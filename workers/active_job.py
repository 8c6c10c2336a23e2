"""One job in the driver: its run, the tasks it owes, and the news it has for the service."""

import time
from collections import deque
from dataclasses import dataclass, field, replace

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import UmBridgeModel
from integray.api_schemas.results import JobError, Progress
from integray.workers.messages import Start, Update
from integray.workers.run import Run
from integray.workers.tasks import Done, Merge, Task
from integray.workers.user_code.host import Note

_NEWS_SECONDS = 0.2
_OLD_NEWS_SECONDS = 1.0
_NEWS_AGE_SHARE = 0.1
_CHECKPOINT_BYTES_A_SECOND = 2**20
_NEWS_TIME_SHARE = 0.01
_COSTLY_SECONDS = 0.05  # a call that took longer is stored at once, so that a kill does not repeat it


@dataclass(eq=False)
class Attempt:
    """One try at a task. Several copies of it may be out on Ray, and the first answer counts."""

    task: Task
    losses: int = 0
    """How often the task's worker has died."""
    copies_out: int = 0
    backup_nodes: list[str] = field(default_factory=list)
    answered: bool = False


def failure_of(job_id: str, failure: JobFailed, progress: Progress | None = None) -> Update:
    message = failure.message.encode(errors="backslashreplace").decode()
    return Update(job_id, progress or Progress(), error=JobError(code=failure.code, message=message))


def _pause_after(began: float) -> float:
    return (time.thread_time() - began) / _NEWS_TIME_SHARE


class ActiveJob:
    def __init__(self, start: Start) -> None:
        self.id, self.owner, self.lane = start.job_id, start.owner, start.lane
        self.key = start.assignment.key
        self.run = Run(start.assignment.job(), start.checkpoint)
        self.run.set_clock_rate(0.0)
        self.function = start.assignment.function_key(self.run.job)
        target = self.run.job.target
        self.server = target.umbridge if isinstance(target, UmBridgeModel) else None
        self.tasks_out = 0
        self.last_task_seconds = 0.0
        self.may_have_task = True
        self._again: deque[Attempt] = deque()
        self._told_evaluations = self.run.progress().evaluations
        self._tell_at = self._save_at = time.monotonic() + _NEWS_SECONDS
        self._untold = self._unsaved = self._has_told_rows = False

    def next_attempt(self, workers: int, jobs: int) -> Attempt | None:
        if self._again:
            return self._again.popleft()
        task = self.run.next_task(workers, jobs)
        self.may_have_task = task is not None
        return Attempt(task) if task else None

    def retry(self, attempt: Attempt) -> None:
        self._again.append(attempt)
        self.may_have_task = True

    def accept(self, task: Task, done: Done, seconds: float) -> None:
        self.run.accept(task, done)
        if not isinstance(task, Merge):
            self.last_task_seconds = seconds
        self.may_have_task = self._untold = self._unsaved = True
        if done.calls and (done.pace.evaluation_seconds or 0.0) > _COSTLY_SECONDS:
            self._tell_at = self._save_at = 0.0

    def note(self, note: Note) -> None:
        self.run.note_printed(note.printed)
        self.run.note_calls(note.calls)
        self._untold = self._unsaved = True
        if note.calls:
            self._tell_at = self._save_at = 0.0

    def news(self) -> Update | None:
        """Progress and a checkpoint: less often as the job ages, and each less often if it is costly."""
        now, began = time.monotonic(), time.thread_time()
        saving = self._unsaved and now >= self._save_at
        if now < self._tell_at or not (saving or self._untold):
            return None
        update, self._untold = self._progress_and_rows() if saving else self._progress(), False
        usual_pause = min(max(_NEWS_AGE_SHARE * self.run.clock, _NEWS_SECONDS), _OLD_NEWS_SECONDS)
        self._tell_at = now + max(usual_pause, _pause_after(began))
        if not saving:
            return update
        checkpoint, self._unsaved = self.run.checkpoint(), False
        update = replace(update, artifacts=self.run.records())
        self._save_at = now + max(len(checkpoint) / _CHECKPOINT_BYTES_A_SECOND, _pause_after(began))
        return replace(update, checkpoint=checkpoint)

    def conclusion(self) -> Update:
        """Raises JobFailed."""
        conclusion, update = self.run.conclude(), self._progress_and_rows()
        progress = update.progress.model_copy(update={"fraction": 1.0})
        return replace(update, progress=progress, result=conclusion.result, artifacts=conclusion.artifacts)

    def failure(self, failure: JobFailed) -> Update:
        self.run.note_failure(failure)
        error = failure_of(self.id, failure).error
        return replace(self._progress_and_rows(), error=error, artifacts=self.run.records())

    def _progress(self) -> Update:
        progress, before = self.run.progress(), self._told_evaluations
        self._told_evaluations = progress.evaluations
        return Update(self.id, progress, new_evaluations=max(progress.evaluations - before, 0))

    def _progress_and_rows(self) -> Update:
        first, self._has_told_rows = not self._has_told_rows, True
        return replace(self._progress(), rows=self.run.take_rows(), replaces_rows=first)
