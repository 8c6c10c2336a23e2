"""What Prometheus is told."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from integray.api_schemas.results import ENDED, Status
from integray.workers.messages import Heartbeat, Update

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 1800, 7200)


class _Moment(Collector):
    def __init__(self, ready: bool, heartbeat: Heartbeat, jobs: dict[Status, int]) -> None:
        self._ready, self._heartbeat, self._jobs = ready, heartbeat, jobs

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield GaugeMetricFamily("integray_ready", "Whether jobs can run.", self._ready)
        yield GaugeMetricFamily("integray_workers", "Ray's CPUs.", self._heartbeat.workers)
        yield GaugeMetricFamily("integray_busy_workers", "Workers that hold a task.", self._heartbeat.busy_workers)
        yield GaugeMetricFamily("integray_gpus", "Ray's GPUs.", self._heartbeat.gpus)
        yield GaugeMetricFamily("integray_busy_gpus", "GPUs that hold a task.", self._heartbeat.busy_gpus)
        jobs = GaugeMetricFamily("integray_jobs", "Jobs that have not ended.", labels=["status"])
        for status, count in self._jobs.items():
            jobs.add_metric([status], count)
        yield jobs


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._endings = self._counter("jobs_ended", "Jobs that ended.", "status")
        self._warnings = self._counter("warnings", "Warnings on results.", "code")
        self._evaluations = self._counter("evaluations", "Integrand calls.")
        self._tasks = self._counter("tasks", "Tasks that were done, or lost with their worker.", "outcome")
        self.driver_deaths = self._counter("driver_deaths", "Times that the Ray driver died.")
        self.requests = self._counter("http_requests", "HTTP requests.", "method", "route", "status")
        self._job_seconds = self._histogram("job_seconds", "Running time of jobs that succeeded.")
        self.queue_seconds = self._histogram("queue_seconds", "Time from posting a job to its start.")
        self.request_seconds = self._histogram("http_request_seconds", "Time to answer, without ?wait=.", "route")
        for status in ENDED:
            self._endings.labels(status)
        self.count_tasks(Heartbeat(workers=0))

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="integray", registry=self._registry)

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        return Histogram(name, meaning, labels, namespace="integray", registry=self._registry, buckets=_SECONDS)

    def count_ending(self, status: Status) -> None:
        self._endings.labels(status).inc()

    def count_tasks(self, heartbeat: Heartbeat) -> None:
        self._tasks.labels("done").inc(heartbeat.tasks_done)
        self._tasks.labels("lost").inc(heartbeat.tasks_lost)

    def count_update(self, update: Update) -> None:
        self._evaluations.inc(update.new_evaluations)
        if update.ends_job:
            self.count_ending("succeeded" if update.result else "failed")
        if update.result:
            self._job_seconds.observe(update.result.seconds)
            for warning in update.result.warnings:
                self._warnings.labels(warning.code).inc()

    def render(self, ready: bool, heartbeat: Heartbeat, jobs: dict[Status, int]) -> bytes:
        return generate_latest(_Moment(ready, heartbeat, jobs)) + generate_latest(self._registry)


class CountRequests:
    """Labels come from a fixed set, so that no caller can make the series multiply."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, answered = time.perf_counter(), False

        def count(status: int) -> None:
            route = getattr(scope.get("route"), "path", "other")
            method = scope["method"] if scope["method"] in ("GET", "POST", "DELETE") else "other"
            self._metrics.requests.labels(method, route, status).inc()
            if b"wait=" not in scope["query_string"]:
                self._metrics.request_seconds.labels(route).observe(time.perf_counter() - began)

        async def counting_send(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                count(message["status"])
            await send(message)

        try:
            await self._app(scope, receive, counting_send)
        except Exception:
            if scope["type"] == "http" and not answered:
                count(500)
            raise
