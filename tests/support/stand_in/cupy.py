"""Stands in for CuPy where there is no GPU. It builds the same CUDA code with g++, and runs its threads in turn.

Its arrays are as strict as CuPy's: they do not mix with NumPy's, or turn into them without `get`.
"""

import ctypes
import functools
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from integray.methods.kernels.scalar_functions import find

cuda = SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=lambda: 1, CUDARuntimeError=RuntimeError))
_FROM_SCIPY = {"normcdf": "ndtr", "normcdfinv": "ndtri", "cyl_bessel_i0": "i0", "cyl_bessel_i1": "i1"}
_FROM_SCIPY |= {name: name for name in ("erfcx", "erfinv", "erfcinv")}
_PRELUDE = """
#include <math.h>
#define __global__
typedef unsigned long long word;
static struct { unsigned x; } gridDim, blockDim, blockIdx, threadIdx;
static double __longlong_as_double(word bits) { double x; __builtin_memcpy(&x, &bits, 8); return x; }
static word __double_as_longlong(double x) { word bits; __builtin_memcpy(&bits, &x, 8); return bits; }
static word __brevll(word x) { word y = 0; for (int i = 0; i < 64; i++) y = y << 1 | (x >> i & 1); return y; }
"""
# Those that CuPy has too, and that the product may therefore use on a device's arrays.
_FUNCTIONS = "abs atleast_1d broadcast_to concatenate copysign einsum exp flatnonzero isfinite isnan log max min stack"
_FUNCTIONS += " where split any ones_like cumsum iscomplexobj ndim"
_METHODS = "sum mean max min any all reshape copy take ravel astype"


def _on_host(value):
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, list | tuple):
        return type(value)(map(_on_host, value))
    return value._numbers if isinstance(value, ndarray) else value


def _on_device(value):
    if isinstance(value, list | tuple):
        return type(value)(map(_on_device, value))
    return ndarray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _key(key):
    """CuPy does take indices from the host."""
    if isinstance(key, tuple):
        return tuple(map(_key, key))
    return key._numbers if isinstance(key, ndarray) else key


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, numbers):
        self._numbers = numbers

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")

    def __array_ufunc__(self, ufunc, method, *operands, **keywords):
        if method != "__call__":
            return NotImplemented
        return _on_device(ufunc(*_on_host(operands), **{name: _on_host(own) for name, own in keywords.items()}))

    def __array_function__(self, function, types, arguments, keywords):
        if function is np.asarray:  # as in numpy.asarray(array, like=self)
            return asarray(*arguments, **keywords)
        if function.__name__ not in _FUNCTIONS.split():
            return NotImplemented
        return _on_device(function(*_on_host(arguments), **keywords))

    def __getattr__(self, name):
        if name in _METHODS.split():
            return lambda *given, **keywords: _on_device(getattr(self._numbers, name)(*_on_host(given), **keywords))
        if name in ("shape", "size", "ndim", "dtype", "T", "real"):
            return _on_device(getattr(self._numbers, name))
        raise AttributeError(name)

    def __getitem__(self, key):
        return _on_device(self._numbers[_key(key)])

    def __setitem__(self, key, value):
        self._numbers[_key(key)] = _on_host(value)

    def __len__(self):
        return len(self._numbers)

    def __bool__(self):
        return bool(self._numbers)

    def __float__(self):
        return float(self._numbers)

    def item(self):
        return self._numbers.item()

    def get(self):
        return self._numbers.copy()


def empty(shape):
    return ndarray(np.full(shape, 1e300))  # which shows if it is read before it is written


def asarray(array, dtype=None, order="C"):
    if isinstance(array, ndarray):
        return ndarray(np.asarray(array._numbers, dtype, order))
    return ndarray(np.array(array, dtype, order=order))


def arange(size):
    return ndarray(np.arange(size))


def searchsorted(ends, values, side):
    return ndarray(np.searchsorted(ends._numbers, values._numbers, side))


@functools.cache
def _nvrtc():
    """NVIDIA's run-time compiler, which CuPy uses, if `nvidia-cuda-nvrtc-cu12` is installed. It needs no GPU."""
    for folder in sys.path:
        if (path := Path(folder, "nvidia/cuda_nvrtc/lib/libnvrtc.so.12")).exists():
            for builtins in path.parent.glob("libnvrtc-builtins.so*"):
                ctypes.CDLL(str(builtins))
            return ctypes.CDLL(str(path))
    return None


def _check_with_nvrtc(code, options):
    """Compile to machine code for an H100, and fail with the compiler's log."""
    if not (nvrtc := _nvrtc()):
        return
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), code.encode(), b"kernel.cu", 0, None, None)
    flags = [flag.encode() for flag in ("-arch=sm_90", *options)]
    status = nvrtc.nvrtcCompileProgram(program, len(flags), (ctypes.c_char_p * len(flags))(*flags))
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    assert status == 0, log.value.decode()


class RawKernel:
    def __init__(self, code, name, options=()):
        _check_with_nvrtc(code, options)
        parameters = re.search(rf"void {name}\((.*?)\)", code)[1]
        self._count = parameters.count(",") + 1
        arguments = ", ".join(parameter.split()[-1] for parameter in parameters.split(","))
        borrowed = [
            f"static double {own}(double x) {{ return ((double (*)(double, int)){find(theirs, 1)[0]}ull)(x, 0); }}"
            for own, theirs in _FROM_SCIPY.items()
        ]
        launcher = f"""
        extern "C" void launch(unsigned blocks, unsigned size, {parameters}) {{
            gridDim.x = blocks; blockDim.x = size;
            for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
                for (threadIdx.x = 0; threadIdx.x < size; threadIdx.x++) {name}({arguments});
        }}"""
        with tempfile.TemporaryDirectory() as folder:
            command = ["g++", "-x", "c++", "-", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-o", f"{folder}/k.so"]
            subprocess.run(command, input="\n".join([_PRELUDE, *borrowed, code, launcher]), text=True, check=True)
            self._launch = ctypes.CDLL(f"{folder}/k.so").launch

    def __call__(self, grid, block, arguments):
        assert len(arguments) == self._count and block[0] <= 1024
        assert all(own._numbers.flags.c_contiguous for own in arguments if not isinstance(own, np.uint64))
        words = [int(own) if isinstance(own, np.uint64) else own._numbers.ctypes.data for own in arguments]
        self._launch(grid[0], block[0], *map(ctypes.c_uint64, words))
