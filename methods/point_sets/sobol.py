"""Sobol' points with a nested scramble (Owen 1997), any stretch of any number of sets in one call.

The digits are kept in reverse order, where the carries of integer sums and products run from a digit to
all finer ones. A few such steps with random constants then act as the nested scramble (the device is
Laine and Karras's), and a random first addend makes every point exactly uniform.
"""

import functools
import operator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import NDArray

from integray.methods.graph import Graph, Node, Op
from integray.methods.kernels.writer import Index, Value, Writer
from integray.methods.numerics.arrays import Array, Floats, Ints
from integray.methods.numerics.jit import inlined, kernel
from integray.methods.point_sets.random import GOLDEN, fraction_code, mixed

_DIGITS = 44
_RUN = 256  # points that share the high digits of their index
_DIGITS_A_TABLE = 5
RUN_IN_A_KERNEL = 2**_DIGITS_A_TABLE
"""A kernel's call must begin at a multiple of this."""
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

    def record(self, graph: Graph, dimension: int, set_size: int) -> Node:
        return graph.record(_SOBOL, (), (dimension,), attributes=(_table_count(set_size),))

    def arguments(self, dimension: int, seed: int, stretches: Ints, set_size: int) -> list[dict[str, Array]]:
        tables = _digit_tables(dimension, _table_count(set_size))
        return [
            {
                "digits": tables,
                "first": np.array([first], np.uint64),
                "scrambles": _scrambles(_word(seed), own, dimension),
            }
            for own, first, _ in stretches.tolist()
        ]


def _table_count(set_size: int) -> int:
    return -(-(set_size - 1).bit_length() // _DIGITS_A_TABLE)


@functools.lru_cache(maxsize=16)
def _digit_tables(dimension: int, count: int) -> Words:
    """Return, for each axis and each group of an index's digits, the sum of the directions for each of its values."""
    directions = reversed_directions(dimension)[:, : count * _DIGITS_A_TABLE].reshape(dimension, count, -1)
    tables = np.zeros((dimension, count, RUN_IN_A_KERNEL), np.uint64)
    for digit in range(_DIGITS_A_TABLE):
        tables[..., 1 << digit : 2 << digit] = tables[..., : 1 << digit] ^ directions[..., digit, None]
    return tables


def _sobol_code(w: Writer, axis: Index, tables: int) -> Value:
    """Write `_scramble_run`. Points that run in step share all but the lowest digits."""
    index = w.first + w.load("first", 0, "int")
    low, *high = (
        (index >> table * _DIGITS_A_TABLE & RUN_IN_A_KERNEL - 1) + (axis * tables + table) * RUN_IN_A_KERNEL
        for table in range(tables)
    )
    x = functools.reduce(operator.xor, [w.load("digits", at, "int") for at in high])
    x = x ^ w.load_along("digits", low - w.first, "int")
    shift, first, second, addend, third = (w.load("scrambles", axis * 5 + at, "int") for at in range(5))
    x = (x + shift) * first
    x = ((x ^ (x * second)) + addend) * third
    return fraction_code(w, w.operate("reverse_bits", "int", x))


_SOBOL = Op.generator("sobol", _sobol_code)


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


@inlined
def _scramble(seed: np.uint64, which_set: int, axis: int) -> tuple[np.uint64, ...]:
    """Return the constants of one axis of one set."""
    key = mixed(mixed(seed + _word(which_set)) + _word(axis))
    step = _word(GOLDEN)
    shift = mixed(key + step)
    first = mixed(key + step * _word(2)) | _word(1)
    second = mixed(key + step * _word(3)) << _word(1)
    addend = mixed(key + step * _word(4))
    third = mixed(key + step * _word(5)) | _word(1)
    return shift, first, second, addend, third


@kernel
def _scrambles(seed: np.uint64, which_set: int, dimension: int) -> Words:
    constants = np.empty((dimension, 5), np.uint64)
    for axis in range(dimension):
        for at, constant in enumerate(_scramble(seed, which_set, axis)):
            constants[axis, at] = constant
    return constants


@kernel
def _scramble_run(out: Floats, digits: Words, high: np.uint64, scramble: tuple[np.uint64, ...]) -> None:
    shift, first, second, addend, third = scramble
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
            scramble = _scramble(seed, stretches[stretch, 0], row)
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
                _scramble_run(out[row, column : column + count], low_digits[offset:], high, scramble)
                index += count
                column += count


def fill_budget(budget: int, fewest_sets: int = 16) -> tuple[int, int]:
    """Return (sets, points a set): from `fewest_sets` to twice as many of power-of-two size, in the budget."""
    size = 1 << max((budget // fewest_sets).bit_length() - 1, 0)
    return budget // size, size
