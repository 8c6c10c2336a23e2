"""A client for a running service."""

import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

from integray.api_schemas.batch import Jobs
from integray.api_schemas.experiments import ExperimentList, ExperimentSummary, ExperimentView
from integray.api_schemas.results import JobList, JobView, MethodInfo, MethodList, Status
from integray.service.python_api.connection import Connection
from integray.service.python_api.remote import RemoteExperiment, RemoteJob
from integray.service.settings import Settings

Page = TypeVar("Page", JobList, ExperimentList)
Statuses = Status | Sequence[Status] | None
Labels = Mapping[str, str] | None


class JobEvent(NamedTuple):
    kind: str
    """`progress`, `end` or `deleted`."""
    id: str
    job: JobView | None
    """As lists show it, or None if it was deleted."""


def _event(kind: str, data: str) -> JobEvent:
    fields = json.loads(data)
    return JobEvent(kind, fields["id"], JobView.model_validate(fields) if "status" in fields else None)


def _filters(status: Statuses, labels: Labels, owner: str | None) -> dict[str, Any]:
    label = [f"{name}={value}" for name, value in labels.items()] if labels else None
    return {"status": status, "label": label, "owner": owner}


class Client:
    """A connection to a running service, which keeps jobs and runs them on its workers.

    Args:
        url: The service's address. By default INTEGRAY_URL, or else http://127.0.0.1:8000.
        token: Its bearer token. By default INTEGRAY_TOKEN.
        retry_seconds: For how long to repeat a request that meets a broken connection or a busy service.

    Examples:
        >>> import integray
        >>> with integray.Client("http://127.0.0.1:8000") as client:
        ...     job = client.submit({"integrand": "3*x**2", "variables": {"x": [0, 1]}, "evaluations": 4096})
        ...     round(job.result().estimate, 2)
        1.0
    """

    def __init__(self, url: str | None = None, *, token: str | None = None, retry_seconds: float = 60.0) -> None:
        url = url or os.environ.get("INTEGRAY_URL") or f"http://{Settings.host}:{Settings.port}"
        self._connection = Connection(url, token or os.environ.get("INTEGRAY_TOKEN"), retry_seconds)

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. The service's jobs go on."""
        self._connection.close()

    def submit(
        self, job: Mapping[str, Any], *, idempotency_key: str | None = None, wait: float | None = None
    ) -> RemoteJob:
        """Post a job once, however often the request is retried. Your own key extends that across programs.

        With `wait`, the answer is held until the job ends, for at most so many seconds.
        """
        view = self._connection.create(JobView, RemoteJob.route, job, idempotency_key or uuid.uuid4().hex, wait)
        return RemoteJob(self._connection, view)

    def submit_batch(
        self, jobs: Iterable[Mapping[str, Any]], *, idempotency_key: str | None = None, wait: float | None = None
    ) -> list[RemoteJob]:
        """Post several jobs, as `submit` does one. If any is invalid, none is stored."""
        key = idempotency_key or uuid.uuid4().hex
        batch = self._connection.create(Jobs, f"{RemoteJob.route}/batch", {"jobs": list(jobs)}, key, wait)
        return [RemoteJob(self._connection, view) for view in batch.jobs]

    def job(self, job_id: str) -> RemoteJob:
        """Return the handle of a job that was posted earlier."""
        return RemoteJob(self._connection, self._connection.fetch(JobView, "GET", RemoteJob.path_of(job_id)))

    def jobs(self, *, status: Statuses = None, labels: Labels = None, owner: str | None = None) -> Iterator[JobView]:
        """Yield the jobs, newest first, fetching them a page at a time."""
        for page in self._pages(JobList, RemoteJob.route, **_filters(status, labels, owner)):
            yield from page.jobs

    def cancel_jobs(self, *, status: Statuses = None, labels: Labels = None, owner: str | None = None) -> list[JobView]:
        """Cancel those of your jobs that the filters select, and return them. An admin may name another `owner`."""
        return self._connection.fetch(Jobs, "POST", f"{RemoteJob.route}/cancel", **_filters(status, labels, owner)).jobs

    def events(self, *, status: Statuses = None, labels: Labels = None, owner: str | None = None) -> Iterator[JobEvent]:
        """Yield `(kind, id, job)` for each change from this call on. Raises ServiceError if the stream breaks."""
        return (_event(*each) for each in self._connection.listen("/v1/events", **_filters(status, labels, owner)))

    def compare(
        self, job: Mapping[str, Any], *, idempotency_key: str | None = None, **experiment: Any
    ) -> RemoteExperiment:
        """Post an experiment. The keywords are its fields, such as `methods` and `grid`."""
        key = idempotency_key or uuid.uuid4().hex
        view = self._connection.create(ExperimentView, RemoteExperiment.route, {"job": job} | experiment, key)
        return RemoteExperiment(self._connection, view)

    def experiment(self, experiment_id: str) -> RemoteExperiment:
        """Return the handle of an experiment that was posted earlier."""
        view = self._connection.fetch(ExperimentView, "GET", RemoteExperiment.path_of(experiment_id))
        return RemoteExperiment(self._connection, view)

    def experiments(self) -> Iterator[ExperimentSummary]:
        """Yield the experiments, newest first."""
        for page in self._pages(ExperimentList, RemoteExperiment.route):
            yield from page.experiments

    def methods(self) -> list[MethodInfo]:
        """Return the service's methods, each with the schema of its options."""
        return self._connection.fetch(MethodList, "GET", "/v1/methods").methods

    def _pages(self, model: type[Page], route: str, **query: Any) -> Iterator[Page]:
        yield (page := self._connection.fetch(model, "GET", route, **query))
        while page.next_page_token:
            yield (page := self._connection.fetch(model, "GET", route, page_token=page.next_page_token, **query))
