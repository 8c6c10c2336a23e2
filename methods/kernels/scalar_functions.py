"""The addresses of SciPy's and the C library's functions, for those that a CPU kernel calls one point at a time."""

import ctypes
import functools
import re

from scipy import LowLevelCallable

from integray.methods.kernels.writer import NotCompilable

_IN_C = "cbrt hypot fmod log2 log10 asin acos atan2 asinh acosh atanh"
IN_C = frozenset(_IN_C.split())
_pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@functools.cache
def find(name: str, arguments: int) -> tuple[int, int]:
    """Return the address of a function of doubles, and how many integer flags follow its arguments."""
    if name in IN_C:
        return ctypes.cast(ctypes.CDLL(None)[name], ctypes.c_void_p).value or 0, 0
    from scipy.special import cython_special

    signature = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)"
    for exported, capsule in cython_special.__pyx_capi__.items():
        # A function of several types has one export for each.
        if re.fullmatch(rf"(__pyx_fuse(_\d+)+)?{name}", exported) and LowLevelCallable(capsule).signature == signature:
            return _pointer_in(capsule, signature.encode()), 1
    raise NotCompilable(name)
