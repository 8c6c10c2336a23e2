"""Running a job in this process, with the same bits as on Ray."""

from collections import deque
from collections.abc import Callable

from integray.methods.method import AnyMethod
from integray.workers.one_thread import one_thread
from integray.workers.replicate import Replicate
from integray.workers.run import Conclusion, Run
from integray.workers.tasks import perform_with


def run_locally(
    method: AnyMethod, proposal: bytes | None = None, watch: Callable[[Run], None] | None = None
) -> Conclusion:
    """`watch` is called after every task. A KeyboardInterrupt gets the `calls` so far, as a JobFailed does."""
    run = Run(method.problem.job)
    latest: deque[Replicate] = deque(maxlen=1)
    with one_thread(), run.keeping_calls():
        try:
            while not run.ended:
                task = run.next_task(workers=1)
                assert task is not None
                run.accept(task, perform_with(method, proposal, task, latest.append))
                if watch:
                    watch(run)
            return run.conclude()
        except KeyboardInterrupt as interrupt:
            run.note_calls(latest[0].calls_so_far() if latest else ())
            vars(interrupt)["calls"] = run.records().get("calls", b"").decode() or None
            raise
