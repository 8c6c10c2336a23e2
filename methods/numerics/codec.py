"""State as bytes: a JSON header and raw arrays, never a pickle.

Decoding gives fresh C-ordered arrays. The loop passes all state through here, in-process too,
so that no bit of a result can depend on where or when a stage ran.
"""

import dataclasses
import functools
import json
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

from integray.api_schemas.importing import import_in_turn
from integray.api_schemas.results import ResultWarning

_PACKAGES = ("integray.methods.", "integray.workers.")
_PLAIN = frozenset([type(None), bool, int, float, str])
_dtype = functools.cache(np.dtype)


@functools.cache
def _record(kind: type) -> tuple[str, tuple[str, ...]]:
    if not (dataclasses.is_dataclass(kind) and kind.__module__.startswith(_PACKAGES)):
        raise TypeError(f"A {kind.__name__} cannot be stored. Use arrays, JSON values and dataclasses.")
    return f"{kind.__module__}:{kind.__name__}", tuple(field.name for field in dataclasses.fields(kind))


@functools.cache
def _record_class(tag: str) -> tuple[Any, tuple[str, ...]]:
    module, _, name = tag.partition(":")
    kind = None
    if module.startswith(_PACKAGES):
        kind = getattr(import_in_turn(module), name, None)
    if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
        raise ValueError("The stored state is damaged or of an unknown kind.")
    return kind, _record(kind)[1]


def _filled(kind: Any, fields: tuple[str, ...], values: Iterable[Any]) -> Any:
    """Return a record without calling `__init__`, which is slow in a frozen one and has run on these values before."""
    record = object.__new__(kind)
    vars(record).update(zip(fields, values, strict=True))
    return record


def encode(value: Any) -> bytes:
    """Return the value as bytes. In the header, a container is a list whose first entry names its kind."""
    buffers: list[Any] = []

    def describe(item: Any) -> Any:
        kind: Any = type(item)
        if kind in _PLAIN:
            return item
        if kind is np.ndarray and item.dtype.kind in "biufc":
            buffers.append(np.ascontiguousarray(item))
            return ["array", item.dtype.str, item.shape]
        if kind is list:
            return ["list", *map(describe, item)]
        if isinstance(item, list | tuple):
            return ["tuple", *map(describe, item)]
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, IntEnum):
            return int(item)
        if kind is bytes:
            buffers.append(item)
            return ["bytes", len(item)]
        if kind is dict:
            return ["dict", *(describe(part) for pair in item.items() for part in pair)]
        if kind is ResultWarning:
            return ["warning", item.code, item.message]
        tag, fields = _record(kind)
        return [tag, *[describe(getattr(item, field)) for field in fields]]

    header = json.dumps(describe(value), separators=(",", ":"), check_circular=False).encode()
    return b"".join([len(header).to_bytes(8, "little"), header, *buffers])


def copied(item: Any) -> Any:
    """Return what `decode(encode(item))` would, without the bytes."""
    kind: Any = type(item)
    if kind in _PLAIN or kind is bytes:
        return item
    if kind is np.ndarray and item.dtype.kind in "biufc":
        return item.copy()
    if kind is list:
        return [*map(copied, item)]
    if isinstance(item, list | tuple):
        return tuple(map(copied, item))
    if isinstance(item, np.generic):
        return item.item()
    if isinstance(item, IntEnum):
        return int(item)
    if kind is dict:
        return {copied(key): copied(value) for key, value in item.items()}
    if kind is ResultWarning:
        return item.model_copy()
    fields = _record(kind)[1]
    return _filled(kind, fields, [copied(getattr(item, field)) for field in fields])


def decode(data: bytes) -> Any:
    position = 8 + int.from_bytes(data[:8], "little")

    def build(item: list[Any]) -> Any:
        nonlocal position
        tag = item[0]
        if tag == "array":
            array = np.ndarray(item[2], _dtype(item[1]), data, position).copy()
            position += array.nbytes
            return array
        if tag == "bytes":
            position += item[1]
            return data[position - item[1] : position]
        parts = [build(part) if type(part) is list else part for part in item[1:]]
        if tag == "list":
            return parts
        if tag == "tuple":
            return tuple(parts)
        if tag == "dict":
            return dict(zip(parts[::2], parts[1::2], strict=True))
        if tag == "warning":
            return ResultWarning(code=parts[0], message=parts[1])
        return _filled(*_record_class(tag), parts)

    return build(["tuple", json.loads(data[8:position].decode())])[0]
