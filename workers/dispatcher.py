"""Shares Ray's workers among the running jobs, and reports their news."""

import collections
import contextlib
import functools
import queue
import time
import traceback
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from typing import NoReturn

import ray

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.workers.active_job import ActiveJob, Attempt, failure_of
from integray.workers.backups import Backups
from integray.workers.cluster import Cluster
from integray.workers.fair_share import FairShare
from integray.workers.messages import Cancel, Command, DriverSettings, Event, Heartbeat, Start
from integray.workers.model_servers import SizeQueries, full_servers, lacks_sizes, with_sizes
from integray.workers.pending_tasks import PendingTask, PendingTasks
from integray.workers.ray_tasks import TaskPacker, node_of, outcome_of
from integray.workers.spares import owed_a_spare
from integray.workers.tasks import Done
from integray.workers.umbridge import check_listed
from integray.workers.user_code.host import POSTING_SECONDS, collect_notes

_TICK_SECONDS = 0.1
_HEARTBEAT_SECONDS = 0.3
_QUIET_SECONDS = 1.0


class Dispatcher:
    """One thread does everything; commands and finished tasks wake it through its inbox."""

    def __init__(self, cluster: Cluster, tell: Callable[[Event], None], settings: DriverSettings) -> None:
        self._settings = settings
        self._inbox = queue.SimpleQueue[Callable[[], None]]()
        self._cluster, self._tell = cluster, tell
        self._jobs: dict[str, ActiveJob] = {}
        self._packers: dict[ActiveJob, TaskPacker] = {}
        self._name = uuid.uuid4().hex
        self._size_queries = SizeQueries()
        self._awaiting_sizes: dict[str, Start] = {}
        self._pending = PendingTasks()
        self._shares = FairShare()
        self._backups = Backups()
        self._tasks: collections.Counter[str] = collections.Counter()
        self._tick_at = self._beat_at = 0.0
        self._workers_are_warm = self._spare_is_warm = False
        self._busy_at, self._workers = time.monotonic(), cluster.workers

    def serve(self) -> NoReturn:
        """Raises ConnectionError when Ray or the service is gone."""
        while True:
            if time.monotonic() >= self._tick_at:
                self._tick()
            self._hand_out()
            self._set_clocks()
            self._empty_inbox(patience=max(self._tick_at - time.monotonic(), 0.0))

    def _empty_inbox(self, patience: float) -> None:
        try:
            calls = [self._inbox.get(timeout=patience)]
        except queue.Empty:
            return
        calls += [self._inbox.get() for _ in range(self._inbox.qsize())]
        for call in calls:
            call()

    def deliver(self, command: Command) -> None:
        """Any thread may call this."""
        self._inbox.put(functools.partial(self._obey, command))

    def _obey(self, command: Command) -> None:
        match command:
            case Start():
                self._start(command)
            case Cancel():
                self._drop(command.job_id)

    @contextlib.contextmanager
    def _at_own_risk(self, job_id: str) -> Iterator[None]:
        """Whatever goes wrong while handling one job fails that job alone."""
        try:
            yield
        except ConnectionError:
            raise
        except JobFailed as failure:
            self._fail(job_id, failure)
        except InvalidJob as refusal:  # it was accepted by another release
            self._fail(job_id, JobFailed("invalid_job", str(refusal)))
        except Exception:
            self._cluster.check()
            report = f"This is a fault in Integray; please report it.\n{traceback.format_exc()}"
            self._fail(job_id, JobFailed("internal_error", report))

    def _start(self, start: Start) -> None:
        self._busy_at = time.monotonic()
        self._drop(start.job_id)  # a start meant for the last driver may have reached this one
        with self._at_own_risk(start.job_id):
            job = ActiveJob(start)
            if self._settings.model_servers is not None:  # the list may have changed since the job was accepted
                check_listed(job.run.job, self._settings.model_servers)
            if lacks_sizes(job.run.job):
                self._awaiting_sizes[job.id] = start
                self._size_queries.ask(job.run.job, lambda sizes: self._inbox.put(lambda: self._resume(start, sizes)))
                return
            self._packers[job] = TaskPacker(start.assignment, self._cluster.task_seconds, self._name)
            self._jobs[job.id] = job
            self._shares.join(job)

    def _resume(self, start: Start, sizes: Future[list[int]]) -> None:
        if self._awaiting_sizes.get(start.job_id) is start:
            with self._at_own_risk(start.job_id):
                self._start(replace(start, assignment=with_sizes(start.assignment, sizes.result())))

    def _hand_out(self) -> None:
        while job := self._next_job():
            with self._at_own_risk(job.id):
                if attempt := self._next_attempt(job):
                    self._send(job, attempt)
        if job := self._shares.choose(owed_a_spare(self._unhindered(), self._pending, self._cluster.workers)):
            with self._at_own_risk(job.id):
                if attempt := self._queued_attempt(job) or self._next_attempt(job):
                    self._send(job, attempt, on_spare=True)

    def _set_clocks(self) -> None:
        """A job's time counts while it has workers."""
        served = {each.job for each in (*self._pending.running(self._cluster.workers), *self._pending.on_spares)}
        for job in self._jobs.values():
            job.run.set_clock_rate(float(job in served))

    def _next_job(self) -> ActiveJob | None:
        """Return the job whose task should go to a regular worker now."""
        if self._pending.claimed_workers >= max(self._cluster.workers + self._cluster.backlog, 1):
            return None
        return self._shares.choose(job for job in self._unhindered() if job.may_have_task)

    def _unhindered(self) -> Collection[ActiveJob]:
        """Return the jobs whose model server, if they have one, may take another call. A task makes one at a time."""
        calling = [job.run.job for job in self._jobs.values() if job.server]
        if not calling:
            return self._jobs.values()
        full = full_servers(calling, (pending.job.server for pending in self._pending), self._settings.most_model_calls)
        return [job for job in self._jobs.values() if job.server not in full]

    def _collect_notes(self, tasks: Iterable[PendingTask]) -> None:
        """Hear what the workers have posted, if one of these tasks may have."""
        if any(pending.job.function and pending.seconds > POSTING_SECONDS for pending in tasks):
            jobs = {job.key: job for job in self._jobs.values()}
            for key, note in collect_notes(self._name):
                if key in jobs:
                    jobs[key].note(note)

    def _next_attempt(self, job: ActiveJob) -> Attempt | None:
        in_lane = 1 if job.run.job.max_seconds else len(self._shares.lane_of(job))
        return job.next_attempt(max(self._cluster.workers, 1), self._shares.rivals(job) * in_lane)

    def _queued_attempt(self, job: ActiveJob) -> Attempt | None:
        queued = self._pending.queued(self._cluster.workers)
        return next((pending.attempt for pending in queued if pending.job is job and pending.is_wanted), None)

    def _send(self, job: ActiveJob, attempt: Attempt, on_spare: bool = False, node: str | None = None) -> None:
        reference = self._cluster.submit(self._packers[job].arguments(attempt.task), on_spare, node)
        pending = PendingTask(job, attempt, reference, on_spare, is_backup=node is not None)
        self._pending.add(pending)
        reference.future().add_done_callback(lambda end: self._inbox.put(lambda: self._finish(pending, end)))

    def _back_up_late_tasks(self) -> None:
        idle_workers = self._cluster.workers - self._pending.claimed_workers
        for late, node in self._backups.due(self._pending, self._cluster.nodes, idle_workers):
            if late.is_wanted:
                with self._at_own_risk(late.job.id):
                    self._send(late.job, late.attempt, node=node)

    def _finish(self, pending: PendingTask, end: Future[bytes]) -> None:
        self._pending.remove(pending)
        if pending.kill_at is None:
            self._shares.charge(pending.job, pending.seconds)
        self._collect_notes([pending])
        if error := end.exception():
            self._lose(pending, error)
            return
        if pending.kill_at is not None:
            return
        job = pending.job
        answer = end.result()
        self._tasks["done"] += 1
        with self._at_own_risk(job.id):
            done, printed = outcome_of(answer)
            job.run.note_printed(printed)
            if pending.is_wanted:
                pending.attempt.answered = True
                if isinstance(done, JobFailed):
                    raise done
                job.accept(pending.attempt.task, done, pending.seconds)
                if not self._conclude_if_ended(job) and done.calls and (news := job.news()):
                    self._tell(news)
            if isinstance(done, Done):
                self._backups.note_speed(node_of(answer), pending, done)

    def _lose(self, pending: PendingTask, error: BaseException) -> None:
        if isinstance(error, ray.exceptions.LocalRayletDiedError):
            raise ConnectionError("its raylet has died")
        self._cluster.check()
        self._workers_are_warm = self._spare_is_warm = False
        if not pending.is_wanted:
            return
        self._tasks["lost"] += 1
        if not pending.attempt.copies_out:
            with self._at_own_risk(pending.job.id):
                pending.job.retry(pending.after_loss(error, self._cluster.task_seconds))

    def _conclude_if_ended(self, job: ActiveJob) -> bool:
        if ended := job.run.ended:
            self._tell(job.conclusion())
            self._drop(job.id)
        return ended

    def _fail(self, job_id: str, failure: JobFailed) -> None:
        try:
            update = self._jobs[job_id].failure(failure)
        except Exception:
            update = failure_of(job_id, failure)
        self._tell(update)
        self._drop(job_id)

    def _drop(self, job_id: str) -> None:
        self._awaiting_sizes.pop(job_id, None)
        if job := self._jobs.pop(job_id, None):
            self._shares.leave(job)
            self._pending.abandon(job, self._cluster.workers)
            del self._packers[job]

    def _tick(self) -> None:
        workers_before, self._workers = self._workers, self._cluster.workers
        if not self._workers:
            self._pending.restart_clocks()
        for job in list(self._jobs.values()):
            job.may_have_task |= self._workers > workers_before
            with self._at_own_risk(job.id):
                if not self._conclude_if_ended(job) and (news := job.news()):
                    self._tell(news)
        for pending in self._pending.due_to_die():
            ray.cancel(pending.reference, force=True)
        self._back_up_late_tasks()
        self._warm_ahead()
        now = time.monotonic()
        self._tick_at = now + _TICK_SECONDS
        if now >= self._beat_at:
            self._cluster.check()
            self._collect_notes(self._pending)
            workers = self._workers if self._cluster.answers else 0
            busy_workers = min(len(self._pending), workers)
            self._tell(Heartbeat(workers, busy_workers, self._tasks["done"], self._tasks["lost"]))
            self._tasks.clear()
            self._beat_at = now + _HEARTBEAT_SECONDS

    def _warm_ahead(self) -> None:
        """A new worker takes seconds to import, which the next small job should not have to wait for."""
        if self._jobs or len(self._pending):
            self._busy_at = time.monotonic()
        elif not self._workers_are_warm and time.monotonic() - self._busy_at > _QUIET_SECONDS:
            self._cluster.warm_workers()
            self._workers_are_warm = True
        if not self._spare_is_warm and self._pending.hold_every_worker(self._cluster.workers):
            self._cluster.warm_spare()
            self._spare_is_warm = True
