"""Handing tensors to a PyTorch function. PyTorch is never imported here: a function that uses it has done that."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.methods.problem.python.portions import named_by

_DEPTH = 3  # of helpers and containers, in which a function's tensors are looked for


@dataclass(frozen=True)
class Tensors:
    """The device and the precision in which a function is given its arrays."""

    device: Any
    dtype: Any

    def of(self, value: Any) -> Any:
        if not (isinstance(value, np.ndarray | np.floating) and value.dtype.kind in "biuf"):
            return value
        dtype = self.dtype if value.dtype.kind == "f" else None
        return sys.modules["torch"].tensor(value, dtype=dtype, device=self.device)


def ways_for(function: Callable[..., Any], arguments: Iterable[Any]) -> list[Tensors]:
    """Return the ways to try, none unless the function names PyTorch. The device is that of the tensors it holds."""
    if (torch := sys.modules.get("torch")) is None:
        return []
    found = list(_of_torch([function, *arguments], _DEPTH))
    held = [own for own in found if isinstance(own, torch.Tensor)]
    device = next((own.device for own in held if own.device.type != "cpu"), "cpu")
    is_single = any(own.dtype == torch.float32 for own in held)
    return [Tensors(device, dtype) for dtype in [torch.float64, *[torch.float32] * is_single] if found]


def is_tensor(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def as_arrays(returned: Any) -> Any:
    if type(returned) in (list, tuple):
        return [as_arrays(part) for part in returned]
    return returned.numpy(force=True) if is_tensor(returned) else returned


def _of_torch(values: Iterable[Any], depth: int) -> Iterator[Any]:
    for value in values:
        name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        if isinstance(value, sys.modules["torch"].nn.Module):
            yield from [value, *value.parameters(), *value.buffers()]
        elif is_tensor(value) or str(name).partition(".")[0] == "torch":
            yield value
        elif depth:
            yield from _of_torch(_held_by(value), depth - 1)


def _held_by(value: Any) -> list[Any]:
    if inspect.isfunction(value):
        return [*named_by(value), *(value.__defaults__ or ())]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, dict | list | tuple):
        return list(value.values() if isinstance(value, dict) else value)[:100]
    if inspect.ismodule(value) or inspect.isclass(value):
        return []
    own = (
        [getattr(value, name, None) for name in ("func", "args", "keywords")]
        if hasattr(type(value), "keywords")
        else []
    )
    return [*own, *getattr(value, "__dict__", {}).values(), inspect.getattr_static(type(value), "__call__", None)]
