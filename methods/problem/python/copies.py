"""Handing every call its arguments as they were given, whatever earlier calls did to them."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from integray.methods.numerics.arrays import Array

_MOST_COPIED_BYTES = 2**16  # copying more would cost a function of one point more than its call does
_SIGNS_OF_A_WRITE = ("read-only", "readonly", "writeable", "writable")

_Supply = Callable[[Array], Array]


class FixedArguments:
    """Each call gets its own copy of every array, pandas object and container of data. Other objects are shared.

    Large arrays are lent read-only instead, until the function is seen to write to one. Compiled code can ignore that
    mark, so the first, second, fourth, eighth call and so on get copies, which are compared afterwards.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = dict(values)
        self._copy = _copier(self.values) or (lambda _: {})
        self._has_large_arrays = True
        self._is_written = False
        self._calls = 0

    def call(self, function: Callable[[dict[str, Any]], Any], variables: Mapping[str, Any]) -> Any:
        """Return what the function gives for these values and the variables, all in one mapping."""
        self._calls += 1
        if self._has_large_arrays and not self._is_written and self._calls.bit_count() > 1:
            # The variables are kept whole for a second attempt.
            spare = {name: own.copy() if isinstance(own, np.ndarray) else own for name, own in variables.items()}
            try:
                return function({**self._copy(_read_only), **spare})
            except Exception as error:
                if not any(sign in str(error).lower() for sign in _SIGNS_OF_A_WRITE):
                    raise
            self._is_written = True
        pairs: list[tuple[Array, Array]] = []

        def watched(array: Array) -> Array:
            pairs.append((array, array.copy("K")))
            return pairs[-1][1]

        try:
            return function({**self._copy(watched), **variables})
        finally:
            self._has_large_arrays = bool(pairs)
            self._is_written = self._is_written or any(given.tobytes() != own.tobytes() for given, own in pairs)


def _copier(value: Any) -> Callable[[_Supply], Any] | None:
    """Return what makes a copy of the value, given where to get its large arrays. None shares it."""
    if isinstance(value, np.ndarray):
        return (lambda _: value.copy("K")) if value.nbytes <= _MOST_COPIED_BYTES else (lambda supply: supply(value))
    if hasattr(value, "to_numpy") and hasattr(value, "copy"):
        return lambda _: value.copy()
    if type(value) not in (list, tuple, dict) or not value:  # an empty one is there to be filled: a log or a cache
        return None
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    return functools.partial(_container, value, {key: copy for key, entry in entries if (copy := _copier(entry))})


def _container(value: Any, copiers: dict[Any, Callable[[_Supply], Any]], supply: _Supply) -> Any:
    own: Any = dict(value) if isinstance(value, dict) else list(value)
    for key, copy in copiers.items():
        own[key] = copy(supply)
    return tuple(own) if isinstance(value, tuple) else own


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
