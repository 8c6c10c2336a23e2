"""Forcing kernels on small jobs, and a GPU: the real one if there is one, and otherwise a stand-in for CuPy."""

import contextlib
import importlib.util
import sys
from pathlib import Path
from unittest import mock

import numpy as np

from integray.methods.graph.formula import Formula
from integray.methods.kernels import cost, gpu
from integray.methods.kernels.cpu import Cpu
from integray.methods.kernels.device import Call, Kernel
from integray.methods.numerics.arrays import on_host
from integray.methods.problem import engine

STAND_IN = Path(__file__).parent / "stand_in"
DEVICES = {"cpu": Cpu(), "gpu": gpu.Gpu()}


@contextlib.contextmanager
def a_gpu():
    if gpu.absence() is None:
        yield
        return
    spec = importlib.util.spec_from_file_location("cupy", STAND_IN / "cupy.py")
    stand_in = sys.modules["cupy"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(stand_in)
    try:
        yield
    finally:
        del sys.modules["cupy"]
        gpu._cupy.cache_clear()
        gpu._compiled.cache_clear()


@contextlib.contextmanager
def compiling(always):
    """Overrule the estimate of what pays."""
    least = dict.fromkeys(DEVICES, 0 if always else np.inf)
    with mock.patch.object(cost, "pays", lambda *_: always), mock.patch.dict(engine._WORK_OF_A_PROPOSAL, least):
        yield


def by_kernel(nodes, variables, device):
    """The rows of a kernel as it leaves them: the first is NaN at any point that it has doubts about."""
    count = next(iter(variables.values())).shape[-1]
    given = {node: variables[name] for name, node in Formula(nodes).inputs.items()}
    return on_host(Kernel(nodes, DEVICES[device]).run([Call(count, given)]))


def by_reference(nodes, variables):
    with np.errstate(all="ignore"):
        return Formula(nodes).rows(variables, next(iter(variables.values())).shape[-1])
