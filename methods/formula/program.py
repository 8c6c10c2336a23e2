"""Running a formula's steps on a block of samples, and finding out where a NaN came from."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from integray.methods.formula import kernels
from integray.methods.formula.functions import Function
from integray.methods.numerics.arrays import Array, Bools

_ROUNDING = 1e-13
_NEGLIGIBLE = 1e-150
_TINIEST = 1e-300


class Step(NamedTuple):
    function: Function
    arguments: tuple[int, ...]
    result: int
    spent: tuple[int, ...] = ()
    """Slots that no later step reads."""
    overwrites: int | None = None
    """A spent slot whose array can take the result."""


class Program:
    def __init__(
        self, steps: Sequence[Step], constants: list[Array | None], inputs: Mapping[str, int], results: Sequence[int]
    ) -> None:
        self._steps = steps
        self._constants = constants
        self._inputs = inputs
        self._results = results

    def run(self, values: Mapping[str, Array]) -> list[Array]:
        slots = self._load(values)
        for function, arguments, result, spent, overwrites in self._steps:
            if overwrites is None:
                slots[result] = function(*[slots[slot] for slot in arguments])
            else:
                slots[result] = function(*[slots[slot] for slot in arguments], out=slots[overwrites])
            for slot in spent:  # freeing at once lets the allocator reuse memory that is still in cache
                slots[slot] = None
        return [slots[slot] for slot in self._results]

    def leaves_domain(self, values: Mapping[str, Array]) -> bool:
        """Return whether some point is NaN only through steps like sqrt(-1), and not through ones like inf*0."""

        def mend(function: Function, arguments: list[Array]) -> Array:
            result = function(*arguments)
            if function in (np.add, np.subtract):  # what is left after total cancellation has no sign to trust
                return np.where(abs(result) < _ROUNDING * abs(arguments[0]), 0.0, result)
            if function is kernels.exp:  # a scale that has underflowed is not truly 0
                return np.where(result == 0, _TINIEST, result)
            if function in (np.multiply, np.divide) or not np.isnan(result).any():
                return result
            faulty = np.isnan(result) & np.isnan(function(*(a * (1 - _ROUNDING) for a in arguments)))
            for argument in arguments:
                ordinary: Any = np.isfinite(argument)
                if not isinstance(function, np.ufunc):  # it may mix the entries of one point
                    ordinary = _each_point(ordinary).all(axis=0)
                faulty &= ordinary
            healed[...] |= _each_point(faulty).any(axis=0)
            return np.where(faulty, 0.5, result)

        broken = np.isnan(self._replay(values, _plainly)).any(axis=0)
        healed = np.zeros(broken.shape, bool)
        mended = ~np.isnan(self._replay(values, mend)).any(axis=0)
        return bool((broken & healed & mended).any())

    def vanishes(self, values: Mapping[str, Array]) -> Bools:
        """Return where extended precision, if the processor has it, shows results that overflow to be as good as 0."""

        def extended(function: Function, arguments: list[Array]) -> Array:
            try:
                return function(*(argument * np.longdouble(1) for argument in arguments))
            except TypeError:  # SciPy's functions take doubles only
                return function(*(a.astype(complex if np.iscomplexobj(a) else float) for a in arguments))

        overflowed = ~np.isfinite(self._replay(values, _plainly)).all(axis=0)
        return np.logical_and(overflowed, (abs(self._replay(values, extended)) < _NEGLIGIBLE).all(axis=0))

    def _replay(self, values: Mapping[str, Array], apply: Callable[[Function, list[Array]], Array]) -> Array:
        slots = self._load(values)
        count = next(iter(values.values())).shape[-1]
        with np.errstate(all="ignore"):
            for step in self._steps:
                slots[step.result] = apply(step.function, [slots[slot] for slot in step.arguments])
                for slot in step.spent:
                    slots[slot] = None
        return as_rows([slots[slot] for slot in self._results], count)

    def _load(self, values: Mapping[str, Array]) -> list[Any]:
        slots = self._constants.copy()
        for name, slot in self._inputs.items():
            slots[slot] = values[name]
        return slots


def _plainly(function: Function, arguments: list[Array]) -> Array:
    return function(*arguments)


def _each_point(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])


def as_rows(results: Sequence[Array], count: int) -> Array:
    """Return the results as the rows of one array, with constants repeated for every point."""
    parts = list(map(_each_point, results))
    if len(parts) == 1 and parts[0].shape[1] == count:
        return parts[0]
    return np.concatenate([np.broadcast_to(part, (len(part), count)) for part in parts])
