"""Holding BLAS and OpenMP to one thread while a job runs in its caller's process, as they are on a worker.

On more threads sums come in another order, and so with other last bits.
"""

import contextlib
import functools
from collections.abc import Iterator

import scipy.linalg  # noqa: F401  # its BLAS must be loaded before the thread pools are listed
from threadpoolctl import OpenBLASController, ThreadpoolController

from integray.methods.numerics.settings import SharedSetting

# From threadpoolctl 3.8 only the thread that set a limit may change it, and another may have to undo ours.
_give_up_control = getattr(OpenBLASController, "clear_controlling_thread", lambda: None)


@functools.cache
def _thread_pools(kind: str) -> ThreadpoolController:
    return ThreadpoolController().select(user_api=kind)


@contextlib.contextmanager
def _limited_blas() -> Iterator[None]:
    limit = _thread_pools("blas").limit(limits=1)
    _give_up_control()
    yield
    limit.restore_original_limits()
    _give_up_control()


_ONE_BLAS_THREAD = SharedSetting(_limited_blas)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    with _thread_pools("openmp").limit(limits=1), _ONE_BLAS_THREAD:  # OpenMP's limit is each thread's own
        yield
