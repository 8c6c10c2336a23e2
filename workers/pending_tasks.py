"""The tasks that are out on Ray: what room is left, and what the loss of one means."""

import itertools
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import ray

from integray.api_schemas.errors import JobFailed
from integray.workers.active_job import ActiveJob, Attempt
from integray.workers.pace import slow_seconds

CRASHES = (ray.exceptions.WorkerCrashedError, ray.exceptions.RayActorError)
_MOST_LOSSES = 4
_GRACE_SECONDS = 0.7  # killing a worker costs its warm caches, so a short task is left to finish
_OUTRUN_GRACE_SECONDS = 30.0  # a new worker loses to a backup while it imports, and must live to be of use
_KILL_AGAIN_SECONDS = 2.0


@dataclass(eq=False)
class PendingTask:
    job: ActiveJob
    attempt: Attempt
    reference: Any
    """Ray's, to the answer."""
    on_spare: bool = False
    is_backup: bool = False
    sent_at: float = field(default_factory=time.monotonic)
    kill_at: float | None = None
    """Set once the job no longer wants the answer."""
    is_killed: bool = False
    has_backup: bool = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.sent_at

    @property
    def is_wanted(self) -> bool:
        return self.kill_at is None and not self.attempt.answered

    def is_slow(self, workers: int) -> bool:
        is_about_to_die = self.kill_at is not None and not self.attempt.answered
        return not is_about_to_die and max(self.seconds, self.job.last_task_seconds) > slow_seconds(workers)

    def grace_seconds(self, workers: int) -> float:
        """Return how long the task may run on once its job has ended."""
        if self.attempt.answered:
            return _OUTRUN_GRACE_SECONDS
        return 0.0 if self.is_slow(workers) else _GRACE_SECONDS

    def after_loss(self, error: BaseException, task_seconds: float) -> Attempt:
        """Return the next try. Raises JobFailed if there is to be none."""
        if isinstance(error, CRASHES) and self.seconds >= task_seconds:
            raise JobFailed(
                "task_timeout",
                f"One batch of the job ran for over {task_seconds:g} s. If the function is slow rather than hung, "
                "raise the service's --max-task-seconds.",
            )
        if self.attempt.losses + 1 < _MOST_LOSSES:
            return Attempt(self.attempt.task, self.attempt.losses + 1)
        if isinstance(error, ray.exceptions.OutOfMemoryError):
            raise JobFailed("out_of_memory", "The job ran its node out of memory on every try. Use smaller arrays.")
        raise JobFailed(
            "worker_crashed",
            f"The job lost its worker on each of {_MOST_LOSSES} tries. Look for a crash or an exit in its function, "
            f"and check its use of memory. Ray said: {str(error)[:2000]}",
        )


class PendingTasks:
    def __init__(self) -> None:
        self._regular: dict[PendingTask, None] = {}  # the oldest first
        self._on_spares: dict[PendingTask, None] = {}
        self._doubles: set[PendingTask] = set()

    def __len__(self) -> int:
        """Count the tasks that hold a core or wait for one."""
        return len(self._regular)

    def __iter__(self) -> Iterator[PendingTask]:
        return itertools.chain(self._regular, self.on_spares)

    @property
    def on_spares(self) -> Collection[PendingTask]:
        return self._on_spares

    @property
    def claimed_workers(self) -> int:
        """A backup, or a task that one has outrun, may wait for ever, and must not keep work from the other nodes."""
        return len(self) - len(self._doubles)

    def add(self, pending: PendingTask) -> None:
        (self._on_spares if pending.on_spare else self._regular)[pending] = None
        if pending.is_backup:
            self._doubles.add(pending)
        pending.job.tasks_out += 1
        pending.attempt.copies_out += 1

    def remove(self, pending: PendingTask) -> None:
        del (self._on_spares if pending.on_spare else self._regular)[pending]
        self._doubles.discard(pending)
        pending.job.tasks_out -= 1
        pending.attempt.copies_out -= 1

    def note_answer(self, attempt: Attempt) -> None:
        attempt.answered = True
        if attempt.copies_out:
            self._doubles.update(pending for pending in self._regular if pending.attempt is attempt)

    def running(self, workers: int) -> Iterator[PendingTask]:
        """Return the tasks that hold a core, taking it that they start in the order in which they came."""
        return itertools.islice(self._regular, workers)

    def queued(self, workers: int) -> Iterator[PendingTask]:
        return itertools.islice(self._regular, workers, None)

    def hold_every_worker(self, workers: int) -> bool:
        """Tell whether slow or hung functions hold every worker, so that another job could wait for minutes."""
        return 0 < workers <= len(self) and all(pending.is_slow(workers) for pending in self.running(workers))

    def restart_clocks(self) -> None:
        """Leave out the time spent waiting for a cluster's first worker, which is not running time."""
        for pending in self._regular:
            pending.sent_at = time.monotonic()

    def abandon(self, job: ActiveJob, workers: int) -> None:
        for pending in self if job.tasks_out else ():
            if pending.job is job:
                pending.kill_at = time.monotonic() + pending.grace_seconds(workers)

    def due_to_die(self) -> list[PendingTask]:
        """Return the abandoned tasks whose grace is over, and take them to be killed."""
        now = time.monotonic()
        due = [pending for pending in self if pending.kill_at is not None and pending.kill_at <= now]
        for pending in due:
            pending.kill_at, pending.is_killed = now + _KILL_AGAIN_SECONDS, True
        return due
