"""What the driver does for UM-Bridge servers: it asks for a model's sizes once, and limits the calls in flight."""

import collections
import functools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace

from integray.api_schemas.job import Job, UmBridgeModel
from integray.workers.assignment import Assignment
from integray.workers.umbridge import input_sizes


def lacks_sizes(job: Job) -> bool:
    return isinstance(job.target, UmBridgeModel) and job.target.input_sizes is None


def with_sizes(assignment: Assignment, sizes: list[int]) -> Assignment:
    job = assignment.job()
    assert isinstance(job.target, UmBridgeModel)
    model = job.target.model_copy(update={"input_sizes": sizes})
    return replace(assignment, request=job.model_copy(update={job.target_field: model}).model_dump_json())


class SizeQueries:
    """A load balancer queues a job on its cluster for each question, so jobs that start together share one."""

    def __init__(self) -> None:
        self._open: dict[str, Future[list[int]]] = {}

    def ask(self, job: Job, then: Callable[[Future[list[int]]], None]) -> None:
        """`then` is called on another thread."""
        assert isinstance(job.target, UmBridgeModel)
        self._open = {key: answer for key, answer in self._open.items() if not answer.done()}
        key = job.target_field + job.target.model_dump_json()
        if key not in self._open:
            self._open[key] = Future()
            threading.Thread(target=functools.partial(_answer, self._open[key], job), daemon=True).start()
        self._open[key].add_done_callback(then)


def _answer(future: Future[list[int]], job: Job) -> None:
    try:
        future.set_result(input_sizes(job))
    except Exception as error:
        future.set_exception(error)


def most_calls(job: Job) -> int | None:
    """Return how many calls the job's server may be sent at once. A timed call must not wait in its queue."""
    if not isinstance(job.target, UmBridgeModel):
        return None
    return job.target.concurrent_calls or (1 if job.max_call_seconds else None)


def full_servers(running: Iterable[Job], in_flight: Iterable[str | None], most: int | None) -> set[str]:
    """Return the servers that may take no further call. Each is held to the lowest limit among its jobs."""
    calls = collections.Counter(in_flight)
    return {
        job.target.umbridge
        for job in running
        if isinstance(job.target, UmBridgeModel)
        and any(limit and calls[job.target.umbridge] >= limit for limit in (most, most_calls(job)))
    }
