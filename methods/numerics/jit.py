"""How fixed kernels are compiled. A job's own formulas are compiled by `methods.kernels`."""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

from integray.methods.numerics.arrays import Floats

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|[^#\n]*)", re.MULTILINE)
_DAMAGE = (EOFError, pickle.UnpicklingError)


@functools.cache
def _read(name: str) -> tuple[bytes, set[str]]:
    """Return a digest of a module's text, and the modules of its package that it imports."""
    package = name.partition(".")[0]
    source = Path(sys.modules[name].__file__ or "").read_text("utf-8")
    imported = {
        f"{home}.{member}" if f"{home}.{member}" in sys.modules else home
        for home, members in _IMPORT.findall(source)
        if home.partition(".")[0] == package
        for member in re.findall(r"\w+", members)
    }
    return hashlib.sha256(source.encode()).digest(), imported


@functools.cache
def _source_digest(name: str) -> str:
    """Return a digest of a module and of all that it imports from its package, however indirectly."""
    reached: set[str] = set()
    waiting = {name}
    while waiting:
        reached |= waiting
        waiting = {other for own in waiting for other in _read(own)[1]} - reached
    return hashlib.sha256(b"".join(_read(own)[0] for own in sorted(reached))).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """A kernel on disk. One that cannot be read or written is only compiled again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._digest = _source_digest(function.__module__)  # now, since an upgrade may come before the first call

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba goes by the kernel's own file alone, though helpers and constants from others are compiled in."""
        return *super()._index_key(sig, codegen), self._digest

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # Numba would ready its whole compiler, and a kernel needs only the runtime
        with contextlib.suppress(OSError):
            try:
                return self._load_overload(sig, target_context)
            except _DAMAGE:
                self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError, *_DAMAGE):
            super().save_overload(sig, data)


def kernel(function: Kernel) -> Kernel:
    """Compile once and keep on disk. Pass C-ordered writable arrays: any other layout compiles again.

    Pass it arrays to work in, too. Allocating or filling a slice inside a kernel is slow to compile.
    """
    compiled = numba.njit(error_model="numpy", fastmath={"contract"}, no_cfunc_wrapper=True)(function)
    with contextlib.suppress(RuntimeError):  # Numba has found no folder that it can write to
        compiled._cache = _Cache(function)
    return compiled


def inlined(function: Kernel) -> Kernel:
    """A helper for kernels."""
    # Unlike njit, this builds no wrappers for calls from Python, which would double the helper's time to compile.
    return register_jitable(error_model="numpy", fastmath={"contract"}, forceinline=True)(function)


def for_kernel(array: Floats) -> Floats:
    """Return the array itself, or a copy in the one layout that kernels are compiled for."""
    if array.dtype == np.float64 and array.flags.carray:
        return array
    return np.array(array, float, order="C")
