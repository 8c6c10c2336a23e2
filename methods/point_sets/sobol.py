"""Sobol' points with a nested scramble (Owen 1997), any stretch of any number of sets in one call.

The digits are kept in reverse order, where the carries of integer sums and products run from a digit to
all finer ones. A few such steps with random constants then act as the nested scramble (the device is
Laine and Karras's), and a random first addend makes every point exactly uniform.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import kernel

_DIGITS = 44
_RUN = 256  # points that share the high digits of their index
Words = NDArray[np.uint64]
_word = np.uint64


@dataclass(frozen=True)
class SobolPoints:
    name = "sobol"
    most_dimensions = 21_201
    largest_size = 2**40

    def uniforms(self, dimension: int, seed: int, stretches: Ints, set_sizes: Ints) -> Floats:
        stretches = np.require(stretches, np.int64, ["C", "W"])
        out = np.empty((dimension, int((stretches[:, 2] - stretches[:, 1]).sum())))
        _fill(out, reversed_directions(dimension), stretches, _word(seed), np.zeros(_RUN, np.uint64))
        return out


@functools.cache
def _tables() -> tuple[Ints, Ints]:
    """Return Joe and Kuo's (2008) polynomials and first direction numbers, as SciPy ships them."""
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as tables:
        return tables["poly"], tables["vinit"]


@functools.lru_cache(maxsize=16)
def reversed_directions(dimension: int) -> Words:
    polynomials, initial = (table[:dimension].astype(np.uint64) for table in _tables())
    degrees = np.frexp(polynomials.astype(float))[1] - 1
    rows = np.arange(dimension)
    directions = np.zeros((dimension, _DIGITS), np.uint64)
    for digit in range(_DIGITS):
        value = directions[rows, digit - degrees] << degrees.astype(np.uint64)
        for back in range(1, min(digit, int(degrees.max())) + 1):
            used = (back <= degrees) & ((polynomials >> np.maximum(degrees - back, 0).astype(np.uint64)) & 1 == 1)
            value ^= np.where(used, directions[:, digit - back], 0)
        if digit < initial.shape[1]:
            first = sum(((initial[:, digit] >> _word(bit)) & 1) << _word(digit - bit) for bit in range(digit + 1))
            value = np.where(digit < degrees, first, value)
        directions[:, digit] = value
        directions[0, digit] = 1 << digit
    return directions


@kernel
def _mixed(state: np.uint64) -> np.uint64:
    """Apply the output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> _word(30))) * _word(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> _word(27))) * _word(0x94D049BB133111EB)
    return state ^ (state >> _word(31))


@kernel
def _scramble_run(out: Floats, digits: Words, high: np.uint64, key: np.uint64) -> None:
    step = _word(0x9E3779B97F4A7C15)
    shift = _mixed(key + step)
    first = _mixed(key + step * _word(2)) | _word(1)
    second = _mixed(key + step * _word(3)) << _word(1)
    addend = _mixed(key + step * _word(4))
    third = _mixed(key + step * _word(5)) | _word(1)
    for i in range(out.size):
        x = ((digits[i] ^ high) + shift) * first
        x = ((x ^ (x * second)) + addend) * third
        x = ((x >> _word(1)) & _word(0x5555555555555555)) | ((x & _word(0x5555555555555555)) << _word(1))
        x = ((x >> _word(2)) & _word(0x3333333333333333)) | ((x & _word(0x3333333333333333)) << _word(2))
        x = ((x >> _word(4)) & _word(0x0F0F0F0F0F0F0F0F)) | ((x & _word(0x0F0F0F0F0F0F0F0F)) << _word(4))
        x = ((x >> _word(8)) & _word(0x00FF00FF00FF00FF)) | ((x & _word(0x00FF00FF00FF00FF)) << _word(8))
        x = ((x >> _word(16)) & _word(0x0000FFFF0000FFFF)) | ((x & _word(0x0000FFFF0000FFFF)) << _word(16))
        x = (x >> _word(32)) | (x << _word(32))
        out[i] = (np.int64(x >> _word(12)) + 0.5) * 2.0**-52


@kernel
def _fill(out: Floats, directions: Words, stretches: Ints, seed: np.uint64, low_digits: Words) -> None:
    for row in range(out.shape[0]):
        for digit in range(8):
            for i in range(1 << digit):
                low_digits[(1 << digit) + i] = low_digits[i] ^ directions[row, digit]
        column = 0
        for stretch in range(stretches.shape[0]):
            key = _mixed(_mixed(seed + _word(stretches[stretch, 0])) + _word(row))
            index, stop = stretches[stretch, 1], stretches[stretch, 2]
            while index < stop:
                high = _word(0)
                digit = 8
                while index >> digit:
                    if (index >> digit) & 1:
                        high ^= directions[row, digit]
                    digit += 1
                offset = index % _RUN
                count = min(_RUN - offset, stop - index)
                _scramble_run(out[row, column : column + count], low_digits[offset:], high, key)
                index += count
                column += count


def fill_budget(budget: int, fewest_sets: int = 16) -> tuple[int, int]:
    """Return (sets, points a set): from `fewest_sets` to twice as many of power-of-two size, in the budget."""
    size = 1 << max((budget // fewest_sets).bit_length() - 1, 0)
    return budget // size, size
