"""Running a job in this process, with the same bits as on Ray."""

import functools
from collections.abc import Callable

import scipy.linalg  # noqa: F401  # its BLAS must be loaded before the thread pools are listed
from threadpoolctl import ThreadpoolController

from integray.methods.method import AnyMethod
from integray.workers.process import keep_blocks_in_memory
from integray.workers.run import Conclusion, Run
from integray.workers.tasks import perform_with

_thread_pools = functools.cache(ThreadpoolController)


def run_locally(
    method: AnyMethod, proposal: bytes | None = None, watch: Callable[[Run], None] | None = None
) -> Conclusion:
    """`watch` is called after every task."""
    keep_blocks_in_memory()
    run = Run(method.problem.job)
    with (
        _thread_pools().limit(limits=1),
        run.keeping_calls(),
    ):  # as on a worker: BLAS sums in another order on more threads
        while not run.ended:
            task = run.next_task(workers=1)
            assert task is not None
            run.accept(task, perform_with(method, proposal, task))
            if watch:
                watch(run)
        return run.conclude()
