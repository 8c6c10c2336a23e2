"""Quantiles straight from SciPy's functions, for shapes that may differ from point to point."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from integray.methods.domain.families import has_own, has_sharp, is_discrete
from integray.methods.numerics import normal
from integray.methods.numerics.arrays import Bools, Floats
from integray.methods.numerics.settings import QUIETLY

_BLUNT_BELOW = 1e-5  # a smaller tail loses too many digits in 1 − tail
_LARGEST = 1e300
_MOST_BISECTIONS = 1100  # whole numbers up to that may need them all; other doubles need 64


def scipy_quantiles(family: Any, lower: Floats, upper: Floats, shapes: Sequence[Any]) -> Floats:
    """Return quantiles by the family's own inverse where that is sharp, and else by bisection."""
    left = lower <= upper
    tail = np.maximum(np.minimum(lower, upper), normal.SMALLEST_TAIL)
    values = np.full(tail.shape, np.nan)

    def chosen(points: Bools) -> list[Any]:
        return [np.ravel(s)[0] if np.size(s) == 1 else np.broadcast_to(s, points.shape)[points] for s in shapes]

    with QUIETLY, np.errstate(all="ignore"):
        for side, inverse, is_upper in ((left, "ppf", False), (~left, "isf", True)):
            direct = side
            if not has_sharp(family, inverse):
                direct = side & (tail > _BLUNT_BELOW) & has_own(family, "ppf")
            if direct.any():
                try:
                    values[direct] = getattr(family, inverse)(tail[direct], *chosen(direct))
                except (ArithmeticError, RuntimeError, ValueError):  # its root finder can give up in a far tail
                    values[direct] = np.nan
            if (rest := side & ~np.isfinite(values)).any():
                values[rest] = _search(family, tail[rest], is_upper, chosen(rest))
    return values


def _search(family: Any, tail: Floats, is_upper: bool, shapes: list[Any]) -> Floats:
    def falls_short(x: Floats) -> Bools:
        if is_upper:
            return family.sf(x, *shapes) > tail
        return family.cdf(x, *shapes) < tail

    least, most = (np.broadcast_to(np.clip(end, -_LARGEST, _LARGEST), tail.shape) for end in family.support(*shapes))
    whole = is_discrete(family)
    low, high = _bracket(falls_short, least - whole, most)
    for _ in range(_MOST_BISECTIONS):
        middle = _midway(low, high, whole)
        if not (undecided := (low < middle) & (middle < high)).any():
            break
        short = falls_short(middle)
        low = np.where(undecided & short, middle, low)
        high = np.where(undecided & ~short, middle, high)
    return high


def _midway(low: Floats, high: Floats, whole: bool) -> Floats:
    if whole:
        return np.floor(low / 2 + high / 2)
    return _unrank(_rank(low) // 2 + _rank(high) // 2)


def _bracket(falls_short: Callable[[Floats], Bools], least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Step outwards from 0, since few distribution functions can be trusted far beyond their mass."""
    near = np.clip(0.0, least, most)
    rising = falls_short(near)
    step = 1.0
    far = near
    going = np.ones(near.shape, bool)
    while going.any():
        near = np.where(going, far, near)
        far = np.where(going, np.clip(near + np.where(rising, step, -step), least, most), far)
        going &= (falls_short(far) == rising) & (least < far) & (far < most)
        step *= 2 if step < 2**20 else 2**10
    return np.minimum(near, far), np.maximum(near, far)


def _rank(x: Floats) -> Any:
    """Return a double's place among all doubles: bisecting it finds every digit at any magnitude."""
    return np.where(x < 0, -1, 1) * np.abs(x).view(np.int64)


def _unrank(rank: Any) -> Floats:
    return np.copysign(np.abs(rank).view(np.float64), rank)
