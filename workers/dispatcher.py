"""Shares the workers of one device among its running jobs, and reports their news."""

import collections
import contextlib
import traceback
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace

import ray

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.methods.kernels.gpu import absence
from integray.workers.active_job import ActiveJob, Attempt, failure_of
from integray.workers.backups import Backups
from integray.workers.cluster import Cluster
from integray.workers.fair_share import FairShare
from integray.workers.gpus import Gpus
from integray.workers.messages import DriverSettings, Event, Start
from integray.workers.model_servers import SizeQueries, full_servers, lacks_sizes, with_sizes
from integray.workers.pending_tasks import PendingTask, PendingTasks
from integray.workers.ray_tasks import TaskPacker, outcome_of
from integray.workers.spares import owed_a_spare
from integray.workers.tasks import Done
from integray.workers.umbridge import check_listed
from integray.workers.user_code.host import POSTING_SECONDS, collect_notes


class Dispatcher:
    """One thread does everything. Other threads pass `post` what it is to call."""

    def __init__(
        self,
        cluster: Cluster,
        pool: Cluster | Gpus,
        tell: Callable[[Event], None],
        post: Callable[[Callable[[], None]], None],
        settings: DriverSettings,
    ) -> None:
        self._cluster, self._pool, self._tell, self._post, self._settings = cluster, pool, tell, post, settings
        self._jobs: dict[str, ActiveJob] = {}
        self._packers: dict[ActiveJob, TaskPacker] = {}
        self._name = uuid.uuid4().hex
        self._size_queries = SizeQueries()
        self._awaiting_sizes: dict[str, Start] = {}
        self.pending = PendingTasks()
        self._shares = FairShare()
        self._backups = Backups()
        self._workers = pool.workers
        self.tasks: collections.Counter[str] = collections.Counter()

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs or len(self.pending))

    @property
    def has_work(self) -> bool:
        return any(job.may_have_task for job in self._jobs.values())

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

    def start(self, start: Start) -> None:
        with self._at_own_risk(start.job_id):
            job = ActiveJob(start)
            if start.device == "gpu" and self._settings.gpus == 0:
                raise InvalidJob.at("/device", absence() or 'Ray was given no GPU. Use "device": "cpu".')
            if self._settings.model_servers is not None:  # the list may have changed since the job was accepted
                check_listed(job.run.job, self._settings.model_servers)
            if lacks_sizes(job.run.job):
                self._awaiting_sizes[job.id] = start
                self._size_queries.ask(job.run.job, lambda sizes: self._post(lambda: self._resume(start, sizes)))
                return
            self._packers[job] = TaskPacker(start.assignment, self._settings.task_seconds, self._name)
            self._jobs[job.id] = job
            self._shares.join(job)

    def _resume(self, start: Start, sizes: Future[list[int]]) -> None:
        if self._awaiting_sizes.get(start.job_id) is start:
            with self._at_own_risk(start.job_id):
                del self._awaiting_sizes[start.job_id]
                self.start(replace(start, assignment=with_sizes(start.assignment, sizes.result())))

    def hand_out(self) -> None:
        while job := self._next_job():
            with self._at_own_risk(job.id):
                if attempt := self._next_attempt(job):
                    self._send(job, attempt)
        owed = owed_a_spare(self._unhindered(), self.pending, self._pool.workers) if self._pool.has_spares else []
        if job := self._shares.choose(owed):
            with self._at_own_risk(job.id):
                if attempt := self._queued_attempt(job) or self._next_attempt(job):
                    self._send(job, attempt, on_spare=True)
        self._set_clocks()

    def _set_clocks(self) -> None:
        """A job's time counts while it has workers. A limit buys each of a lane's jobs what it would have had alone."""
        held = collections.Counter(
            each.job for each in (*self.pending.running(self._pool.workers), *self.pending.on_spares)
        )
        for job in self._jobs.values():
            sharing = self._shares.lane_of(job) if job.run.job.max_seconds and job.may_have_task else [job]
            job.run.set_clock_rate(held[job] and held[job] / sum(held[each] for each in sharing))

    def _next_job(self) -> ActiveJob | None:
        """Return the job whose task should go to a regular worker now."""
        if self.pending.claimed_workers >= self._pool.workers + self._pool.backlog:
            return None
        return self._shares.choose(job for job in self._unhindered() if job.may_have_task)

    def _unhindered(self) -> Collection[ActiveJob]:
        """Return the jobs whose model server, if they have one, may take another call. A task makes one at a time."""
        calling = [job.run.job for job in self._jobs.values() if job.server]
        if not calling:
            return self._jobs.values()
        full = full_servers(calling, (pending.job.server for pending in self.pending), self._settings.most_model_calls)
        return [job for job in self._jobs.values() if job.server not in full]

    def collect_notes(self, tasks: Iterable[PendingTask]) -> None:
        """Hear what the workers have posted, if one of these tasks may have."""
        if any(pending.job.function and pending.seconds > POSTING_SECONDS for pending in tasks):
            jobs = {job.key: job for job in self._jobs.values()}
            for key, note in collect_notes(self._name):
                if key in jobs:
                    jobs[key].note(note)

    def _next_attempt(self, job: ActiveJob) -> Attempt | None:
        in_lane = 1 if job.run.job.max_seconds else len(self._shares.lane_of(job))
        return job.next_attempt(max(self._pool.workers, 1), self._shares.rivals(job) * in_lane)

    def _queued_attempt(self, job: ActiveJob) -> Attempt | None:
        queued = self.pending.queued(self._pool.workers)
        return next((pending.attempt for pending in queued if pending.job is job and pending.is_wanted), None)

    def _send(self, job: ActiveJob, attempt: Attempt, on_spare: bool = False, node: str | None = None) -> None:
        reference = self._pool.submit(self._packers[job].arguments(attempt.task), on_spare, node)
        pending = PendingTask(job, attempt, reference, on_spare, is_backup=node is not None)
        self.pending.add(pending)
        reference.future().add_done_callback(lambda end: self._post(lambda: self._finish(pending, end)))

    def _back_up_late_tasks(self) -> None:
        idle_workers = self._pool.workers - self.pending.claimed_workers
        for late, node in self._backups.due(self.pending, self._pool.nodes, idle_workers):
            if late.is_wanted:
                with self._at_own_risk(late.job.id):
                    self._send(late.job, late.attempt, node=node)

    def _finish(self, pending: PendingTask, end: Future[bytes]) -> None:
        self.pending.remove(pending)
        self._pool.release(pending.reference, is_lost=end.exception() is not None or pending.is_killed)
        if pending.kill_at is None:
            self._shares.charge(pending.job, pending.seconds)
        self.collect_notes([pending])
        if error := end.exception():
            self._lose(pending, error)
            return
        if pending.kill_at is not None:
            return
        job = pending.job
        self.tasks["done"] += 1
        with self._at_own_risk(job.id):
            done, printed, node = outcome_of(end.result())
            job.run.note_printed(printed)
            if pending.is_wanted:
                self.pending.note_answer(pending.attempt)
                if isinstance(done, JobFailed):
                    raise done
                job.accept(pending.attempt.task, done, pending.seconds)
                if not self._conclude_if_ended(job) and done.calls and (news := job.news()):
                    self._tell(news)
            if isinstance(done, Done):
                self._backups.note_speed(node, pending, done)

    def _lose(self, pending: PendingTask, error: BaseException) -> None:
        if isinstance(error, ray.exceptions.LocalRayletDiedError):
            raise ConnectionError("its raylet has died")
        self._cluster.check()
        if not pending.is_wanted:
            return
        self.tasks["lost"] += 1
        if not pending.attempt.copies_out:
            with self._at_own_risk(pending.job.id):
                pending.job.retry(pending.after_loss(error, self._settings.task_seconds))

    def _conclude_if_ended(self, job: ActiveJob) -> bool:
        if ended := job.run.ended:
            self._tell(job.conclusion())
            self.drop(job.id)
        return ended

    def _fail(self, job_id: str, failure: JobFailed) -> None:
        try:
            update = self._jobs[job_id].failure(failure)
        except Exception:
            update = failure_of(job_id, failure)
        self._tell(update)
        self.drop(job_id)

    def drop(self, job_id: str) -> None:
        self._awaiting_sizes.pop(job_id, None)
        if job := self._jobs.pop(job_id, None):
            self._shares.leave(job)
            self.pending.abandon(job, self._pool.workers)
            del self._packers[job]

    def tick(self) -> None:
        workers_before, self._workers = self._workers, self._pool.workers
        if not self._workers:
            self.pending.restart_clocks()
        for job in list(self._jobs.values()):
            job.may_have_task |= self._workers > workers_before
            with self._at_own_risk(job.id):
                if not self._conclude_if_ended(job) and (news := job.news()):
                    self._tell(news)
        for pending in self.pending.due_to_die():
            self._pool.cancel(pending.reference)
        self._back_up_late_tasks()
