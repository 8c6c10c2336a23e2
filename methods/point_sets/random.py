"""Independent uniform points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from integray.methods.graph import Graph, Op
from integray.methods.graph.points import PointNodes
from integray.methods.kernels.device import Call
from integray.methods.kernels.writer import Index, Value, Writer
from integray.methods.numerics.arrays import Floats, Ints
from integray.methods.numerics.jit import inlined, kernel
from integray.methods.numerics.points import UniformPoints
from integray.methods.problem.source import Recorded, Sample, Source

GOLDEN = 0x9E3779B97F4A7C15
_FIRST, _SECOND = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_ONE_BITS = 1023 << 52
_BELOW_ONE = 1 - 2.0**-53
_word = np.uint64


@dataclass(frozen=True)
class RandomPoints:
    """The stream is keyed by where the stretches begin, so the same cut of a stage gives the same points."""

    name = "random"
    most_dimensions = 2**31
    largest_size = 2**62

    def uniforms(self, dimension: int, seed: int, stretches: Ints, set_sizes: Ints) -> Floats:
        key = np.random.SeedSequence(seed, spawn_key=stretches[0, :2].tolist())
        count = int((stretches[:, 2] - stretches[:, 1]).sum())
        return np.random.Generator(np.random.SFC64(key)).random((dimension, count))


@inlined
def mixed(state: np.uint64) -> np.uint64:
    """Apply the output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    state = (state ^ (state >> _word(30))) * _word(_FIRST)
    state = (state ^ (state >> _word(27))) * _word(_SECOND)
    return state ^ (state >> _word(31))


@inlined
def uniform(key: np.uint64, counter: int) -> float:
    """Return one number of the stream. It depends only on its counter, so loops vectorise."""
    # Most vector units cannot convert 64-bit integers, so the bits become the fraction of a number from 1 to 2.
    bits = mixed(key + _word(counter) * _word(GOLDEN)) >> _word(12) | _word(_ONE_BITS)
    return _word(bits).view(np.float64) - _BELOW_ONE


def fraction_code(w: Writer, word: Value) -> Value:
    """Write the number in (0, 1) that has a word's leading bits."""
    return w.from_bits(word >> 12 | _ONE_BITS) - _BELOW_ONE


def uniform_code(w: Writer, axis: Index, dimension: int) -> Value:
    """Write `uniform` for the counter point × dimension + axis. The kernel needs `key_argument`."""
    state = w.point * (dimension * GOLDEN) + (w.load("key", 0, "int") + axis * GOLDEN)
    state = (state ^ (state >> 30)) * _FIRST
    state = (state ^ (state >> 27)) * _SECOND
    return fraction_code(w, state ^ (state >> 31))


def key_argument(key: int, first_point: int, dimension: int) -> dict[str, Any]:
    return {"key": np.array([(key + first_point * dimension * GOLDEN) % 2**64], np.uint64)}


@kernel
def _fill(out: Floats, key: np.uint64, indices: Ints) -> None:
    dimension = len(out)
    for axis in range(dimension):
        row = out[axis]
        for i in range(row.size):
            row[i] = uniform(key, indices[i] * dimension + axis)


_RANDOM = Op.generator("random", uniform_code)


@dataclass(frozen=True)
class RandomSource(Source):
    dimension: int
    key: int
    start: int
    stop: int

    @property
    def structure(self) -> str:
        return "random"

    def sample(self, columns: Ints | None = None) -> Sample:
        indices = self.indices(columns)
        uniforms = np.empty((self.dimension, len(indices)))
        _fill(uniforms, _word(self.key), indices)
        return Sample(UniformPoints(uniforms))

    def record(self, graph: Graph) -> Recorded:
        return Recorded(PointNodes.of_tails(graph.record(_RANDOM, (), (self.dimension,), attributes=(self.dimension,))))

    def calls(self) -> list[Call]:
        return [Call(self.count, key_argument(self.key, self.start, self.dimension))]
