"""A call's parameters: as the numbers that a job holds, and as the objects that a function may want."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.service.python_api.translation.symbolic import is_symbolic


@dataclass
class Parameters:
    """`numbers` goes in the job. The others are as in `Passed`."""

    numbers: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, Any] = field(default_factory=dict)
    integers: dict[str, Any] = field(default_factory=dict)
    columns: frozenset[str] = frozenset()

    @property
    def names(self) -> set[str]:
        return {*self.numbers, *self.tables}


def read_parameters(given: Any) -> Parameters:
    """Return the parameters in a mapping, in the columns of a pandas table, or in a row of one."""
    parameters = Parameters()
    if given is None:
        return parameters
    if not hasattr(given, "items"):
        raise InvalidJob.at(
            "/parameters", f'Name them, as in {{"a": 2}}, or pass them by position: args={given!r:.60}.'
        )
    if hasattr(given, "to_numpy"):
        parameters.columns = frozenset(map(str, given.keys()))
    for key, value in given.items():
        if _is_table(given) and not _holds_numbers(np.asarray(value)):
            parameters.tables[str(key)] = np.asarray(value)
        else:
            _add(parameters, str(key), value)
    return parameters


def _add(parameters: Parameters, name: str, value: Any) -> None:
    if _is_table(value):
        parameters.tables[name] = value
        # A formula sees a table as a matrix, which it can only if every cell is a number.
        matrix = np.asarray(value)
        if _holds_numbers(matrix) and np.isfinite(matrix).all():
            parameters.numbers[name] = matrix.astype(float)
        return
    if is_symbolic(value) and value.is_number:
        value = int(value) if value.is_Integer else float(value)
    if hasattr(value, "to_numpy"):
        value = _column(value)
    if _is_object(value):
        raise InvalidJob.at(
            pointer_to("parameters", name),
            f"A parameter holds real numbers, and this is a {type(value).__name__}. Pass it after the function's "
            f"variables, as it is: args=({name},).",
        )
    parameters.numbers[name] = value
    if (integers := _as_integers(value)) is not None:
        parameters.integers[name] = integers
        parameters.numbers[name] = np.asarray(integers, float)


def _column(series: Any) -> Any:
    """Return a pandas column as an array, with NaN for the missing values that its own types mark otherwise."""
    values = series.to_numpy()
    if values.dtype == object and getattr(series.dtype, "kind", "O") in "biuf":
        return series.to_numpy(float, na_value=np.nan)
    return values


def _as_integers(value: Any) -> Any:
    """Return an integer, or an array of integers or booleans, if that is what the value is."""
    if isinstance(value, numbers.Integral | np.bool_):
        return value if abs(int(value)) < 2**63 else None
    try:
        array = np.asarray(value)
    except ValueError:  # the job's own check words this better
        return None
    return array if array.dtype.kind in "biu" else None


def _is_object(value: Any) -> bool:
    """Return whether the value cannot be meant as numbers. Job files spell some numbers as text."""
    if isinstance(value, str):
        return value.isidentifier() and value.lower() not in ("inf", "nan")
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "c" or value.ndim > 2
    if value is None or isinstance(value, numbers.Real | list | tuple | np.bool_):
        return False
    return isinstance(value, Mapping) or not hasattr(value, "tolist") or isinstance(value, numbers.Complex)


def _is_table(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def _holds_numbers(array: Any) -> bool:
    return array.dtype.kind in "biuf"
