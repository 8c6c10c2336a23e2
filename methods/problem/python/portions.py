"""How many points a function may be handed at once.

A likelihood of 50,000 rows makes arrays of 50,000 numbers for each point, and nothing in the job says so. So its
memory is measured. That is done on the trial's points, so that every worker finds the same number.
"""

import contextlib
import inspect
import threading
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

from integray.methods.numerics.arrays import power_of_two_below

SAFE_POINTS = 32
"""So few are handed over without a measurement, which a costly model would have to pay for."""

_BYTES_A_CALL = 95e6  # far from a power of two, where data of a round size would leave the answer to chance
_MEASURED_COUNTS = (4, 16)
_FOREIGN_BYTES_A_ROW = 32
_MEASURING = threading.RLock()


def most_points(call_on: Callable[[int], object], held: Iterable[Any]) -> int:
    """Return a power of two. `call_on` calls the function on so many points, and `held` is the data that it has."""
    few, more = _MEASURED_COUNTS
    measured = (_peak_bytes(call_on, more) - _peak_bytes(call_on, few)) / (more - few)
    # Python does not see what PyTorch and JAX allocate, so there the length of the data must tell.
    foreign = [max(data.shape, default=1) for data in held if _is_foreign_array(data)]
    return power_of_two_below(_BYTES_A_CALL / max(measured, _FOREIGN_BYTES_A_ROW * max(foreign, default=1)))


def named_by(function: Callable[..., Any]) -> list[Any]:
    """Return the values that a function takes from outside its body."""
    if not inspect.isfunction(function := inspect.unwrap(function)):
        return []
    with contextlib.suppress(ValueError):  # a name of the enclosing function that has no value yet
        outside = inspect.getclosurevars(function)
        return [*outside.nonlocals.values(), *outside.globals.values()]
    return []


def _is_foreign_array(value: Any) -> bool:
    return hasattr(type(value), "__dlpack__") and not hasattr(type(value), "__array_interface__")


def _peak_bytes(call_on: Callable[[int], object], count: int) -> int:
    with _MEASURING, contextlib.ExitStack() as stack:
        if not tracemalloc.is_tracing():
            tracemalloc.start()
            stack.callback(tracemalloc.stop)
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        call_on(count)
        return tracemalloc.get_traced_memory()[1] - before
