"""Running a job in this process, with the same bits as on Ray."""

from collections.abc import Callable

from integray.methods.method import AnyMethod
from integray.workers.one_thread import one_thread
from integray.workers.run import Conclusion, Run
from integray.workers.tasks import perform_with


def run_locally(
    method: AnyMethod, proposal: bytes | None = None, watch: Callable[[Run], None] | None = None
) -> Conclusion:
    """`watch` is called after every task."""
    run = Run(method.problem.job)
    with one_thread(), run.keeping_calls():
        while not run.ended:
            task = run.next_task(workers=1)
            assert task is not None
            run.accept(task, perform_with(method, proposal, task))
            if watch:
                watch(run)
        return run.conclude()
