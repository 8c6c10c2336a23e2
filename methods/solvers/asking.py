"""Solvers as generators, so that one serves both a function at hand and a search whose points go to the workers."""

from collections.abc import Callable, Generator
from typing import Any, TypeVar

from integray.methods.numerics.arrays import Floats

Result = TypeVar("Result")
Asking = Generator[Any, Any, Result]
"""It yields whatever its function does, and returns the result."""
Function = Callable[[Floats], Asking[Floats]]


def at_hand(function: Callable[[Floats], Result]) -> Callable[[Floats], Asking[Result]]:
    def asking(points: Floats) -> Asking[Result]:
        yield from ()
        return function(points)

    return asking


def result_of(solver: Asking[Result]) -> Result:
    """Run a solver whose function is `at_hand`."""
    try:
        next(solver)
    except StopIteration as end:
        return end.value
    raise AssertionError("its function needs someone to answer it")


def mapped(function: Callable[[Floats], Result], asking: Asking[Floats]) -> Asking[Result]:
    return function((yield from asking))
