"""How fixed kernels are compiled. A user's formula is never compiled this way."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from integray.methods.numerics.arrays import Floats

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Numba readies its whole compiler before it reads a kernel from disk, though the kernel needs only its runtime."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except OSError:
            return super().load_overload(sig, target_context)


def kernel(function: Kernel) -> Kernel:
    """Compile once and keep on disk. Pass C-ordered writable arrays: any other layout compiles again.

    Pass it arrays to work in, too. Allocating or filling a slice inside a kernel is slow to compile.
    """
    compiled = numba.njit(cache=True, error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)(function)
    if hasattr(FunctionCache, "_load_overload"):  # it is private, so a later Numba may be left to its own way
        compiled._cache = _QuickCache(function)
    return compiled


def inlined(function: Kernel) -> Kernel:
    """A helper for kernels. After editing one, delete `__pycache__`: the cache of a kernel in another file is stale."""
    # Unlike njit, this builds no wrappers for calls from Python, which would double the helper's time to compile.
    return register_jitable(error_model="numpy", fastmath={"contract"}, forceinline=True)(function)


def for_kernel(array: Floats) -> Floats:
    """Return the array itself, or a copy in the one layout that kernels are compiled for."""
    if array.dtype == np.float64 and array.flags.carray:
        return array
    return np.array(array, float, order="C")
