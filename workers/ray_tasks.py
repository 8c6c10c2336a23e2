"""The functions that Ray runs on its workers, and how tasks and answers travel."""

import faulthandler
import functools
import gc
import importlib.metadata
import os
import pickle
import time
from dataclasses import replace
from typing import Any

import ray
import scipy.linalg  # noqa: F401  # its BLAS must be loaded before the thread pools are limited
from threadpoolctl import threadpool_limits

from integray.api_schemas.errors import JobFailed
from integray.workers.assignment import Assignment, job_of
from integray.workers.embedded_ray import restore_home
from integray.workers.process import keep_blocks_in_memory
from integray.workers.tasks import Advance, Done, Merge, Sample, Task, perform
from integray.workers.user_code.host import host
from integray.workers.user_code.printed import Printed
from integray.workers.warm_up import warm_up

VERSION = importlib.metadata.version("integray")
_INLINE_BYTES = 100_000  # Ray would store a larger argument anew for each task


@functools.cache
def _settle_in() -> None:
    restore_home()
    keep_blocks_in_memory()
    threadpool_limits(1)  # whatever a cluster's nodes set: BLAS sums in another order on more threads


@functools.cache
def _node() -> str:
    return ray.get_runtime_context().get_node_id()


def _perform(message: bytes, assignment: bytes, state: bytes) -> bytes:
    """Do what a `TaskPacker` has packed. Ray passes bare bytes on at a fraction of the cost of other objects."""
    version, most_seconds, driver, task = pickle.loads(message)
    if version != VERSION:
        advice = f"A Ray node has Integray {VERSION}. Install {version} on every node."
        return _packed(JobFailed("version_mismatch", advice), Printed())
    _settle_in()
    # This watchdog needs no GIL, so it also ends a worker that hangs in compiled code.
    faulthandler.dump_traceback_later(most_seconds, exit=True, file=_rays_log())
    try:
        return _packed(*_hosted(driver, pickle.loads(assignment), _with_state(pickle.loads(task), state)))
    finally:
        faulthandler.cancel_dump_traceback_later()


@functools.cache
def _rays_log() -> int:
    return os.dup(2)


def _hosted(driver: str | None, assignment: Assignment, task: Task) -> tuple[Done | JobFailed, Printed]:
    """A worker that has only met formulas needs no looking after, and one of a caller's own Ray is not ours."""
    if driver is None or not (host.cache_info().currsize or _calls_out(assignment)):
        return perform(assignment, task), Printed()
    with host().hosting(driver, assignment.key):
        outcome = perform(assignment, task, host().follow)
    return outcome, host().printed


def _calls_out(assignment: Assignment) -> bool:
    return bool(assignment.packed_callable) or not isinstance(job_of(assignment).target, str)


def _with_state(task: Task, state: bytes) -> Task:
    return replace(task, state=state) if state and not isinstance(task, Merge) else task


def _packed(outcome: Done | JobFailed, printed: Printed) -> bytes:
    return pickle.dumps((outcome, printed, _node()))


def outcome_of(answer: bytes) -> tuple[Done | JobFailed, Printed, str]:
    """The last is the id of the node that did the task."""
    return pickle.loads(answer)


class TaskPacker:
    """Packs one job's tasks for a worker.

    A large assignment, or a large state that many tasks share, is put in Ray's object store. Each node fetches it once.
    """

    def __init__(self, assignment: Assignment, most_seconds: float, driver: str | None = None) -> None:
        """`driver` names the dispatcher that collects the workers' notes."""
        self._heading = VERSION, most_seconds, driver
        packed = pickle.dumps(assignment)
        self._assignment = ray.put(packed) if len(packed) > _INLINE_BYTES else packed
        self._stored_states: dict[int, tuple[bytes, Any]] = {}

    def arguments(self, task: Task) -> list[Any]:
        state = b""
        if isinstance(task, Sample) and len(task.state) > _INLINE_BYTES:
            state, task = self._stored_state(task.replicate, task.state), replace(task, state=b"")
        if isinstance(task, Advance) and not task.is_overtaken:  # the last task to need this state
            self._stored_states.pop(task.replicate, None)
        return [pickle.dumps((*self._heading, pickle.dumps(task))), self._assignment, state]

    def _stored_state(self, replicate: int, state: bytes) -> Any:
        stored, reference = self._stored_states.get(replicate, (None, None))
        if stored is not state:
            reference = ray.put(state)
            self._stored_states[replicate] = state, reference
        return reference


def _warm_up(fully: bool) -> None:
    _settle_in()
    warm_up()
    if fully:
        importlib.import_module("scipy.stats")
    gc.freeze()  # keeps what was imported out of every later collection
    time.sleep(0.05)  # holds this worker, so that the next call warms another


# The dispatcher retries, since it must tell hangs from crashes. A record of each task would only burden the head.
_OPTIONS: dict[str, Any] = {"max_retries": 0, "enable_task_events": False}
perform_remotely = ray.remote(**_OPTIONS)(_perform)
warm_up_remotely = ray.remote(_warm_up)


@ray.remote(num_gpus=1, num_cpus=0, enable_task_events=False)  # type: ignore[call-overload]
class GpuWorker:
    def __init__(self) -> None:
        _warm_up(fully=False)

    def perform(self, *arguments: bytes) -> bytes:
        return _perform(*arguments)
