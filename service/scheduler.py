"""Moves jobs from the store to the driver, and the driver's news back."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.results import JobError, Progress
from integray.service.metrics import Metrics
from integray.service.store.errors import StoreUnavailable, TooLarge
from integray.service.store.jobs import JobStore
from integray.service.store.queue import JobQueue
from integray.service.suspects import MOST_DEATHS_ALONE, Suspects
from integray.workers.active_job import failure_of
from integray.workers.messages import Cancel, CannotJoin, DriverEnded, Event, Heartbeat, Update
from integray.workers.supervisor import Supervisor

_ROUND_SECONDS = 0.5
_STALE_SECONDS = 10
_PROVEN_SECONDS = 60  # a job that still makes progress after this long did not kill earlier drivers
_KILLS_DRIVER = JobFailed(
    "driver_crashed", f"Ray went down on each of {MOST_DEATHS_ALONE} tries of this job. Check its use of memory."
)
_UNSTORABLE = JobFailed("internal_error", "The job's result could not be stored. The service's log has the cause.")
_log = logging.getLogger(__name__)


@dataclass
class _Running:
    since: float
    progress: Progress


def _without_bulk(update: Update, refusal: TooLarge) -> Update:
    """A job that is under way can do without a checkpoint. One whose result finds no room fails."""
    slim = replace(update, checkpoint=None, artifacts={}, result=None)
    if update.result is None:
        return slim
    advice = "Ask for fewer samples, or delete jobs that are no longer needed, and post the job again."
    return replace(slim, error=JobError(code="disk_full", message=f"The result was not stored. {refusal} {advice}"))


class Scheduler:
    """All of its work is done on one thread, so no request waits for the driver. Its methods are safe from any."""

    def __init__(
        self, store: JobStore, supervisor: Supervisor, metrics: Metrics, on_change: Callable[[str], None]
    ) -> None:
        self._store, self._queue = store, JobQueue(store.database)
        self._supervisor, self._metrics, self._on_change = supervisor, metrics, on_change
        self._inbox: queue.SimpleQueue[Event | Cancel | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="scheduler", daemon=True)
        self._running: dict[str, _Running] = {}
        self._unstored: dict[str, Update] = {}
        self._suspects = Suspects()
        self._heartbeat: Heartbeat | None = None
        self._heard_at = 0.0
        self._cannot_join: str | None = None
        self._store_works, self._store_agrees, self._stopping = True, False, False

    @property
    def heartbeat(self) -> Heartbeat:
        is_fresh = time.monotonic() - self._heard_at < _STALE_SECONDS
        return (self._heartbeat if is_fresh else None) or Heartbeat(workers=0)

    @property
    def has_no_gpu(self) -> bool:
        """False until Ray has said."""
        return (heartbeat := self._heartbeat) is not None and not heartbeat.gpus

    @property
    def obstacle(self) -> str | None:
        """Why jobs cannot run now."""
        return self.obstacle_to(workers=1)

    def obstacle_to(self, workers: int) -> str | None:
        """Return why the service is not ready with so many workers. Even 0 needs a driver that has joined Ray."""
        if not self._store_works:
            return "The database is unreachable or its disk is full."
        if self._heartbeat is None:
            cause = self._cannot_join or "Ray is starting."
        elif self.heartbeat.workers < workers:
            cause = f"Ray has {'too few' if self.heartbeat.workers else 'no'} workers."
        else:
            return None
        return f"{cause} Jobs posted now are stored, and run when it is up."

    def start(self) -> None:
        self._supervisor.listen(self._hear)
        self._thread.start()

    def stop(self) -> None:
        self._supervisor.close()
        self._stopping = True
        self._inbox.put(None)
        self._thread.join(3)

    def note_added(self, *job_ids: str) -> None:
        self._inbox.put(None)
        for job_id in job_ids:
            self._on_change(job_id)

    def cancel(self, *job_ids: str) -> list[str]:
        """Return the ids of those that had not ended."""
        cancelled = self._store.cancel(job_ids)
        for job_id in cancelled:
            self._inbox.put(Cancel(job_id))
            self._on_change(job_id)
            self._metrics.count_ending("cancelled")
            _log.info("job cancelled", extra={"job_id": job_id})
        return cancelled

    def _hear(self, event: Event) -> None:
        """Heartbeats are shown at once, since the scheduler's thread may be waiting for the database."""
        self._heard_at = time.monotonic()
        match event:
            case Heartbeat():
                self._heartbeat = event
                self._cannot_join = None
            case DriverEnded():
                self._heartbeat = None
            case CannotJoin():
                self._cannot_join = event.reason
                _log.warning("cannot join the Ray cluster", extra={"cause": event.reason})
        self._inbox.put(event)

    def _work(self) -> None:
        driver_is_up = False
        while not (self._stopping and self._inbox.empty()):
            with contextlib.suppress(queue.Empty):
                message = self._inbox.get(timeout=_ROUND_SECONDS)
                while True:  # all that has piled up is stored in one transaction
                    driver_is_up = self._note(message, driver_is_up)
                    message = self._inbox.get_nowait()
            try:
                self._settle_with_store(driver_is_up and not self._stopping)
            except Exception as error:
                if self._store_works:
                    _log.error(
                        "the database failed",
                        exc_info=not isinstance(error, StoreUnavailable),
                        extra={"cause": str(error)},
                    )
                self._store_works = self._store_agrees = False  # a claim may have been stored without our knowing

    def _note(self, message: Event | Cancel | None, driver_is_up: bool) -> bool:
        """Returns whether the driver is up after this message."""
        match message:
            case Heartbeat():
                if not driver_is_up:
                    _log.info("Ray is up", extra={"workers": message.workers})
                self._metrics.count_tasks(message)
                return True
            case DriverEnded():
                self._note_death()
                return False
            case Cancel():
                self._supervisor.send(message)
                self._forget(message.job_id)
                self._unstored.pop(message.job_id, None)
            case Update() if message.job_id in self._running:
                self._note_update(message)
        return driver_is_up

    def _note_update(self, update: Update) -> None:
        job_id, running = update.job_id, self._running[update.job_id]
        running.progress = update.progress
        self._unstored[job_id] = update.after(self._unstored[job_id]) if job_id in self._unstored else update
        if update.ends_job:
            self._forget(job_id)
        elif update.checkpoint and time.monotonic() - running.since > _PROVEN_SECONDS:
            self._suspects.clear(job_id)

    def _note_death(self) -> None:
        _log.warning("the Ray driver died", extra={"job_ids": list(self._running)})
        self._metrics.driver_deaths.inc()
        if culprit := self._suspects.driver_died(list(self._running)):
            self._note_update(failure_of(culprit, _KILLS_DRIVER, self._running[culprit].progress))
        self._running.clear()
        self._store_agrees = False

    def _forget(self, job_id: str) -> None:
        self._running.pop(job_id, None)
        self._suspects.clear(job_id)

    def _settle_with_store(self, may_start: bool) -> None:
        self._store_updates()
        self._store.database.check()
        if not self._store_agrees:
            for job_id in self._queue.requeue(keep=list(self._running)):
                self._on_change(job_id)
        if may_start:
            self._start_jobs()
        if not self._store_works:
            _log.info("the database works again")
        self._store_works = self._store_agrees = True

    def _store_updates(self) -> None:
        updates = list(self._unstored.values())
        try:
            stored = self._queue.record(updates) if updates else []
        except StoreUnavailable:
            raise
        except Exception:
            stored = [kept for update in updates for kept in self._store_or_fail(update)]
        self._unstored.clear()
        for update in stored:
            self._metrics.count_update(update)
            self._on_change(update.job_id)
            if update.result:
                _log.info("job succeeded", extra={"job_id": update.job_id, "seconds": round(update.result.seconds, 3)})
            elif update.error:
                _log.warning("job failed", extra={"job_id": update.job_id, "code": update.error.code})

    def _store_or_fail(self, update: Update) -> list[Update]:
        try:
            return self._queue.record([update])
        except StoreUnavailable:
            raise
        except TooLarge as refusal:
            return self._queue.record([_without_bulk(update, refusal)])
        except Exception:
            _log.exception("a job's news could not be stored", extra={"job_id": update.job_id})
            self._inbox.put(Cancel(update.job_id))
            return self._queue.record([failure_of(update.job_id, _UNSTORABLE)])

    def _start_jobs(self) -> None:
        now = time.monotonic()
        chosen = self._suspects.may_start(now)
        if chosen is None:
            chosen = self._queue.choose(self.heartbeat.workers + self.heartbeat.gpus)
        claims = self._queue.claim(chosen) if chosen else []
        for claim in claims:
            job_id = claim.start.job_id
            self._running[job_id] = _Running(now, Progress())
            self._suspects.started(job_id, now)
            self._supervisor.send(claim.start)
            self._on_change(job_id)
            if claim.waited_seconds is not None:
                self._metrics.queue_seconds.observe(claim.waited_seconds)
            _log.info("job resumed" if claim.start.checkpoint else "job started", extra={"job_id": job_id})
