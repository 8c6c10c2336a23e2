"""Compiling and running kernels on an NVIDIA GPU, through CuPy, which is an optional extra."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.kernels.cuda import CudaWriter
from integray.methods.kernels.device import Launch, Repeated

_THREADS_A_BLOCK = 128
_MOST_THREADS = 2**19  # about twice what a large GPU runs at once
_MOST_SCRATCH = 2**28  # numbers, over all threads
_KEPT_KERNELS = 64


def absence() -> str | None:
    """Return why this process has no GPU to use, with the mend, or None if it has one."""
    try:
        import cupy
    except ImportError:
        return 'CuPy is not installed. Run pip install ".[gpu]" in the clone, or use "device": "cpu".'
    try:
        cupy.cuda.runtime.getDeviceCount()  # it raises if there is none
    except cupy.cuda.runtime.CUDARuntimeError as error:
        return f'CUDA finds no GPU ({error}). Check the driver with nvidia-smi, or use "device": "cpu".'
    return None


@functools.cache
def _cupy() -> Any:
    if reason := absence():
        raise JobFailed("invalid_job", f"/device: {reason}")
    import cupy

    return cupy


@dataclass(frozen=True)
class Gpu:
    name = "gpu"

    def writer(self) -> CudaWriter:
        return CudaWriter()

    def compile(self, text: str) -> Launch:
        return _compiled(text)

    def empty(self, rows: int, count: int) -> Any:
        return _cupy().empty((rows, count))

    def put(self, array: Any, dtype: type) -> Any:
        cupy = _cupy()
        if isinstance(array, Repeated):
            ends = np.cumsum(array.counts)
            return cupy.asarray(array.values)[cupy.searchsorted(cupy.asarray(ends), cupy.arange(ends[-1]), "right")]
        return cupy.asarray(array, dtype, order="C")


@functools.lru_cache(maxsize=_KEPT_KERNELS)
def _compiled(text: str) -> Launch:
    # Fused products would round otherwise than the reference does, and x*y - x*y would no longer be 0.
    return functools.partial(_launch, _cupy().RawKernel(text, "kernel", options=("--fmad=false",)))


def _launch(kernel: Any, count: int, stride: int, origin: int, scratch: int, arrays: Sequence[Any]) -> None:
    blocks = -(-min(count, _MOST_THREADS, _MOST_SCRATCH // max(scratch, 1)) // _THREADS_A_BLOCK)
    memory = _cupy().empty(max(scratch * blocks * _THREADS_A_BLOCK, 1))
    kernel((blocks,), (_THREADS_A_BLOCK,), (*map(np.uint64, (count, stride, origin)), memory, *arrays))
