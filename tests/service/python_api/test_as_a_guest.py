"""The package leaves the program that calls it as it found it, from any number of threads."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import integray
from integray.methods.numerics.settings import QUIETLY
from integray.service.python_api.warning import IntegrationWarning

FIRST_USE = """
import gc, sys
from concurrent.futures import ThreadPoolExecutor

def refuse(*_):
    raise AssertionError("the collector was steered")

gc.disable = gc.enable = gc.freeze = gc.unfreeze = gc.set_threshold = refuse
import integray

def run(method):
    return integray.integrate("x*y", {"x": (0, 1), "y": (0, 1)}, method=method, evaluations=4000, seed=1).estimate

sys.setswitchinterval(1e-5)
methods = ["vegas", "split_vegas", "auto", "tensor_train", "miser", "divonne"]
with ThreadPoolExecutor(len(methods)) as pool:
    assert all(abs(estimate - 0.25) < 0.02 for estimate in pool.map(run, methods))
assert "integray.workers.process" not in sys.modules  # which tunes the allocator
"""


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.slow
def test_a_first_use_from_many_threads_leaves_the_collector_and_the_allocator_alone():
    subprocess.run([sys.executable, "-c", FIRST_USE], check=True)


def test_overlapping_calls_each_have_one_blas_thread_and_give_the_others_back():
    first_is_in, second_is_in, seen = threading.Event(), threading.Event(), set()

    def first(x):
        if len(x) > 32:
            first_is_in.set()
            second_is_in.wait(60)
        return x

    def second(x):
        if len(x) > 32:
            second_is_in.set()
            earlier.result(60)
            seen.update(blas_threads())
        return x

    def run(function):
        return integray.integrate(function, 0, 1, trace=False, method="plain", evaluations=2**16, seed=1)

    run(abs)  # loads every BLAS
    with ThreadPoolExecutor(1) as pool:  # a thread that has ended has no say in the limits
        limit = pool.submit(threadpool_limits, 2, "blas").result()
    with ThreadPoolExecutor(1) as pool, limit:
        earlier = pool.submit(run, first)
        first_is_in.wait(60)
        run(second)
        assert (seen, blas_threads()) == ({1}, {2})


def test_a_quiet_spell_on_another_thread_hides_no_warning_of_a_result():
    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = list(warnings.filters)
        with QUIETLY:
            integray.integrate("0*x", 0, 1, evaluations=1000)
        assert warnings.filters == filters
    assert [warning.category for warning in caught] == [IntegrationWarning]
