"""Compiling kernels for this processor with LLVM, through llvmlite."""

import ctypes
import functools
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from integray.methods.kernels.device import Launch, Repeated
from integray.methods.kernels.llvm import LlvmWriter
from integray.methods.numerics.arrays import Array, Floats, Ints
from integray.methods.numerics.jit import kernel

_ALIGNMENT = 64
_KEPT_KERNELS = 64
_COMPILING = threading.Lock()


@dataclass(frozen=True)
class Cpu:
    name = "cpu"

    def writer(self) -> LlvmWriter:
        return LlvmWriter(_lanes())

    def compile(self, text: str) -> Launch:
        with _COMPILING:
            return compiled(text)

    def empty(self, rows: int, count: int) -> Array:
        return np.empty((rows, count))

    def put(self, array: Any, dtype: type) -> Array:
        if isinstance(array, Repeated):
            return repeat(*array)
        return np.ascontiguousarray(array, dtype)


@kernel
def repeat(values: Floats, counts: Ints) -> Floats:
    """Do as `numpy.repeat` does, without its call of `memcpy` for each entry."""
    out = np.empty(counts.sum())
    end = 0
    for i in range(values.size):
        out[end : end + counts[i]] = values[i]
        end += counts[i]
    return out


@functools.cache
def _features() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_features()


def _lanes() -> int:
    """Four registers' worth, so that a chain of dependent steps still keeps the arithmetic units busy."""
    return 32 if _features().get("avx512f") else 16


@functools.lru_cache(maxsize=_KEPT_KERNELS)
def compiled(text: str) -> Launch:
    features = _features().flatten()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=2, jit=True)
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    options = llvm.PipelineTuningOptions(speed_level=1)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return functools.partial(_launch, engine, engine.get_function_address("kernel"))


def _launch(
    engine: Any, address: int, count: int, stride: int, origin: int, scratch: int, arrays: Sequence[Array]
) -> None:
    """The code lives as long as its `engine`."""
    memory = np.empty(8 * scratch * _lanes() + _ALIGNMENT, np.uint8)
    aligned = -(-memory.ctypes.data // _ALIGNMENT) * _ALIGNMENT
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, *[ctypes.c_void_p] * (1 + len(arrays)))(address)
    function(count, stride, origin, aligned, *(array.ctypes.data for array in arrays))
