"""Running a single job on Ray without a service: on the caller's own Ray, or on a private one."""

import contextlib
import queue
import sys
import time
from collections.abc import Callable
from typing import Any

from integray.api_schemas.errors import InvalidJob, JobFailed
from integray.workers.assignment import Assignment
from integray.workers.messages import DriverEnded, DriverSettings, Event, Start, Update
from integray.workers.model_servers import lacks_sizes, most_calls, with_sizes
from integray.workers.run import Conclusion, Run
from integray.workers.supervisor import Supervisor
from integray.workers.tasks import Task
from integray.workers.umbridge import input_sizes

_TASK_SECONDS = 1e8  # no limit: the caller is there to press Ctrl-C
_TICK_SECONDS = 0.1
_RETRIES = 3


def callers_ray_cpus() -> int | None:
    """None unless this process has started or joined a Ray."""
    ray = sys.modules.get("ray")
    return max(int(ray.cluster_resources().get("CPU", 1)), 1) if ray and ray.is_initialized() else None


def run_on_private_ray(assignment: Assignment, cpus: int, watch: Callable[[Update], None]) -> Conclusion:
    """Ray lives in a child process, on loopback, until the job ends."""
    events: queue.SimpleQueue[Event] = queue.SimpleQueue()
    with contextlib.closing(Supervisor(DriverSettings(cpus, None, _TASK_SECONDS))) as supervisor:
        supervisor.listen(events.put)
        supervisor.send(Start(assignment.key, assignment, device=assignment.job().device))
        while True:
            match event := events.get():
                case DriverEnded():
                    raise JobFailed("driver_crashed", "Ray stopped before the job ended. See standard error.")
                case Update():
                    watch(event)
                    if event.error:
                        failure = JobFailed(event.error.code, event.error.message)
                        failure.calls = event.artifacts.get("calls", b"").decode() or None
                        raise failure
                    if event.result:
                        return Conclusion(event.result, event.artifacts)


def run_on_callers_ray(assignment: Assignment, cpus: int, watch: Callable[[Run], None]) -> Conclusion:
    """It leaves no task, thread or setting behind in the caller's driver."""
    import ray

    from integray.workers.gpus import Gpus
    from integray.workers.pending_tasks import CRASHES
    from integray.workers.ray_tasks import TaskPacker, outcome_of, perform_remotely

    run = Run(assignment.job())
    if lacks_sizes(run.job):
        assignment = with_sizes(assignment, input_sizes(run.job))
    cpus = min(cpus, most_calls(run.job) or cpus)
    packer = TaskPacker(assignment, _TASK_SECONDS)
    perform: Any = perform_remotely.options(max_retries=_RETRIES)
    pending: dict[Any, Task] = {}
    gpus = Gpus() if run.job.device == "gpu" else None
    if gpus and not (most_gpus := min(cpus, int(ray.cluster_resources().get("GPU", 0)))):
        raise InvalidJob.at("/device", 'Your Ray has no GPU. Start it with num_gpus, or use "device": "cpu".')
    try:
        while not run.ended:
            if gpus:
                gpus.tend(most_gpus, has_work=True)
                time.sleep(0 if (cpus := gpus.workers) else _TICK_SECONDS)
                run.set_clock_rate(min(cpus, 1))
            while len(pending) < cpus and (task := run.next_task(cpus)):
                arguments = packer.arguments(task)
                pending[gpus.submit(arguments) if gpus else perform.remote(*arguments)] = task
            for reference in ray.wait(list(pending), timeout=_TICK_SECONDS)[0]:
                answer, *_ = outcome_of(ray.get(reference))
                if gpus:
                    gpus.release(reference)
                if isinstance(answer, JobFailed):
                    run.note_failure(answer)
                    raise answer
                run.accept(pending.pop(reference), answer)
            watch(run)
    except CRASHES as error:
        raise JobFailed("worker_crashed", "The job lost its worker on every try. Look for a crash in it.") from error
    finally:
        if gpus:
            gpus.close()
        for reference in () if gpus else pending:
            ray.cancel(reference, force=True)
    return run.conclude()
