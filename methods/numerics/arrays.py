"""Array types. Throughout, the sample is the last axis: n points in d dimensions are (d, n)."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Array = NDArray[Any]
_KEPT_BYTES = 2**25


@functools.cache
def reuse_freed_memory() -> None:
    """Keep glibc from returning each block's arrays to the system: faulting them in again takes a fifth of the time.

    It keeps twice the size of the largest array that has been freed, so this frees one that it never touches.
    """
    np.empty(_KEPT_BYTES // 2, np.uint8)


def on_host(array: Any) -> Any:
    """Fetch an array that lies on a GPU. NumPy's functions work on those too, but do not mix them with its own."""
    return array.get() if is_on_a_gpu(array) else array


def is_on_a_gpu(array: Any) -> bool:
    return hasattr(array, "get")


def run_sums(rows: Floats, lengths: Ints) -> Floats:
    """Return the sums of consecutive runs of columns, none empty, on the host."""
    ends = np.cumsum(lengths)
    if is_on_a_gpu(rows):
        return on_host(
            np.stack([rows[:, end - own : end].sum(axis=1) for own, end in zip(lengths, ends, strict=True)], 1)
        )
    return np.add.reduceat(rows, ends - lengths, axis=1)


def power_of_two_below(value: float) -> int:
    """Return the largest power of two that does not exceed `value`, and at least 1."""
    return 1 << max(int(value).bit_length() - 1, 0)


def uneven_centre(dimension: int) -> Floats:
    """Return a point well inside the unit cube, off its centre and its diagonals."""
    return 0.2 + 0.6 * uneven_fractions(dimension)


def uneven_fractions(count: int) -> Floats:
    """Return numbers in [0, 1) of which no two are close: the golden ratio's multiples stay as far apart as any can."""
    return np.arange(count) * (5**0.5 - 1) / 2 % 1


def highest(values: Floats, count: int) -> Ints:
    """Return the places of the `count` highest values, highest first and ties in order, without sorting the rest."""
    negated = -values
    contenders = np.arange(len(values))
    if 0 < count < len(values):
        bar = np.partition(negated, count - 1)[count - 1]
        contenders = np.flatnonzero(~(negated > bar))  # so written, a NaN bars nothing
    return contenders[np.argsort(negated[contenders], kind="stable")[:count]]


def log_sum_exp(logs: Floats, axis: int = 0) -> Floats:
    """Do as scipy.special.logsumexp does, at a fraction of its cost on small blocks."""
    top = logs.max(axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - top).sum(axis=axis)) + top.squeeze(axis)
