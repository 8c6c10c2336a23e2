"""Bisection of many brackets in step. It needs only a test, so it finds steps and failures as well as roots."""

from collections.abc import Callable

import numpy as np

from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.solvers.asking import Asking, at_hand, result_of


def bisecting(
    is_short: Callable[[Floats], Asking[Bools]], low: Floats, high: Floats, steps: int
) -> Asking[tuple[Floats, Floats]]:
    """Return brackets 2^-steps as wide, around a place where `is_short` turns false on the way from low to high."""
    for _ in range(steps):
        middle = (low + high) / 2
        short = yield from is_short(middle)
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return low, high


def bisect(is_short: Callable[[Floats], Bools], low: Floats, high: Floats, steps: int) -> tuple[Floats, Floats]:
    return result_of(bisecting(at_hand(is_short), low, high, steps))
