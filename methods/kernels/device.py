"""A graph as a kernel on some device."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from integray.methods.graph import Node
from integray.methods.kernels.emitter import emit
from integray.methods.kernels.writer import RESULTS, TABLE, Writer
from integray.methods.numerics.arrays import Array, Floats, Ints

Launch = Callable[[int, int, int, int, Sequence[Any]], None]
"""Runs a kernel, given its count, stride, origin, scratch size for a point, and arrays on the device."""


class Device(Hashable, Protocol):
    @property
    def name(self) -> str: ...

    def writer(self) -> Writer: ...

    def compile(self, text: str) -> Launch:
        """The text holds only a graph's structure, so jobs that differ in their numbers share the result."""

    def empty(self, rows: int, count: int) -> Any: ...

    def put(self, array: Any, dtype: type) -> Any:
        """Return the array on the device, in C order. It is not copied if it is there already."""


class Repeated(NamedTuple):
    """An argument that is `numpy.repeat(values, counts)`, which is made on the device."""

    values: Floats
    counts: Ints


class Call(NamedTuple):
    """Some consecutive points, and the arrays that the kernel reads for them."""

    points: int
    arguments: Mapping[Any, Array | Repeated]


class Kernel:
    """Building one raises NotCompilable or writes its code, which is quick. It is compiled at its first run."""

    def __init__(self, results: Sequence[Node], device: Device) -> None:
        writer = device.writer()
        self.text = emit(writer, results)
        self._device = device
        self._rows = sum(node.size for node in results)
        self._types: dict[Hashable, type] = {
            key: np.float64 if own == "float" else np.uint64 for key, own in writer.arguments.items()
        }
        self._scratch_size = writer.scratch_size
        self._table = writer.table()

    def run(self, calls: Sequence[Call]) -> Any:
        """Return the results on the device, as (rows, points). Where the first row is NaN, none is to be trusted."""
        device, launch = self._device, self._device.compile(self.text)
        self._table = device.put(self._table, np.float64)
        stride = sum(call.points for call in calls)
        results = device.empty(self._rows, stride)
        origin = 0
        for count, given in calls:
            arguments = {TABLE: self._table, RESULTS: results, **given}
            arrays = [device.put(arguments[key], dtype) for key, dtype in self._types.items()]
            if count:
                launch(count, stride, origin, self._scratch_size, arrays)
            origin += count
        return results
