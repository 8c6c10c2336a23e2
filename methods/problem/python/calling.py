"""Handing a function the variables and parameters that it asks for."""

import hashlib
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from inspect import Parameter
from typing import Any

import numpy as np

from integray.api_schemas.base import suggestion
from integray.api_schemas.errors import JobFailed
from integray.methods.domain import Domain
from integray.methods.formula import Names
from integray.methods.problem.python.copies import FixedArguments
from integray.methods.problem.python.generator import Generator, Randomness
from integray.methods.problem.python.tensors import Tensors, as_arrays, is_tensor, ways_for
from integray.methods.problem.python.time_limit import time_limit
from integray.methods.tracing.jaxpr import is_of_jax

RNG = "rng"
BY_POSITION = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_BY_KEYWORD = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
_TRUTH = np.dtype(bool)
_UNKNOWN_SIGNATURE = [Parameter("variables", Parameter.VAR_POSITIONAL)]


@dataclass(frozen=True)
class Passed:
    """A function, with those of its arguments that only a caller in the same program can give."""

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    """Further arguments, of any type."""
    order: tuple[str, ...] | None = None
    """The variables to give by position, before `args`. Without it they go by name."""
    tables: Mapping[str, Any] = field(default_factory=dict)
    """Parameters that stay pandas tables, and are not made arrays."""
    integers: Mapping[str, Any] = field(default_factory=dict)
    """Parameters that were given as integers, for a function that fails on them as floats."""
    columns: frozenset[str] = frozenset()
    """Parameters that came as the columns of a table, of which the function may want only some."""
    most_seconds: float | None = None
    """For one call."""
    randomness: Randomness | None = None
    """For a function that takes a generator."""


def declared_arguments(function: Callable[..., Any]) -> list[Parameter]:
    """Return a function's arguments. A ufunc's are its inputs, which it takes by position only."""
    if isinstance(function, np.vectorize):
        function = function.pyfunc
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = _UNKNOWN_SIGNATURE
    inputs = getattr(function, "nin", None)
    if not isinstance(inputs, int):
        return arguments
    names = [argument.name for argument in arguments if argument.kind in BY_POSITION]
    if len(names) < inputs:
        names = [f"x{index + 1}" for index in range(inputs)]
    return [Parameter(name, Parameter.POSITIONAL_ONLY) for name in names[:inputs]]


def wants_a_generator(passed: Passed, names: Collection[str]) -> bool:
    declared = declared_arguments(passed.function)
    known = {*names, *passed.tables}
    slots = [argument.name for argument in declared if argument.kind in BY_POSITION]
    free = [name for name in slots if name not in known] if passed.order is None else slots[len(passed.order) :]
    is_given = RNG in known or RNG in free[: len(passed.args)] or RNG in slots[: len(passed.order or ())]
    return not is_given and any(argument.name == RNG for argument in declared)


class Call:
    """A function, ready to be called on the values of the variables.

    Arguments go by name. A function that takes no keywords, such as `math.sin`, gets the variables in order.
    The variables in `counts` are handed over as integers.
    """

    def __init__(
        self,
        passed: Passed,
        names: Names,
        keep_integers: bool = False,
        counts: Collection[str] = (),
        tensors: Tensors | None = None,
    ) -> None:
        self.tensors = tensors
        self.function = passed.function
        self.layouts = names.layouts
        self._most_seconds = passed.most_seconds
        self.has_returned_truth = False
        """Whether the latest call gave booleans."""
        self.uses_jax = False
        self.uses_torch = False
        """Whether it gave these libraries' arrays."""
        self._declared = declared_arguments(passed.function)
        self._randomness = passed.randomness
        self.stream = np.random.PCG64(0)
        """Of the draws that are no coordinates."""
        if randomness := passed.randomness:
            visible = {name: shape for name, shape in names.variables.items() if name not in randomness.variables}
            names = names.with_variables(visible)
        known = [*names.variables, *dict.fromkeys([*names.parameters, *passed.tables]), *[RNG] * bool(randomness)]
        extras = {f"args[{index}]": value for index, value in enumerate(passed.args)}
        self._positional = self._plan_positional(passed, names, known, list(extras))
        remaining = self._declared[self._count_filled() :]
        self._keywords = _plan_keywords(remaining, [name for name in known if name not in self._positional])
        self.taken = {*self._positional, *self._keywords}
        """The variables and parameters that the function is given."""
        self.defaulted = {
            argument.name: argument.default
            for argument in remaining
            if argument.default is not Parameter.empty and argument.name not in self.taken
        }
        """The arguments that are left to their defaults."""
        _check_supplied(remaining, self.taken, known)
        values = self._parameter_values(names) | dict(passed.tables) | extras
        if keep_integers:
            values |= {name: _like(given, names.parameters[name]) for name, given in passed.integers.items()}
        if tensors:
            values = {name: tensors.of(value) for name, value in values.items() if name in self.taken}
        self._fixed = FixedArguments({name: value for name, value in values.items() if name in self.taken})
        self._counts = [name for name in counts if name in self.taken]

    def __call__(self, variables: Mapping[str, Any]) -> Any:
        """Call the function, which may change whatever it is given."""
        return self._fixed.call(self._call_with, variables)

    def raw(self, variables: Mapping[str, Any]) -> Any:
        """Call the function on another library's arrays, and return what it gives."""
        return self.call_copy(lambda own: own, variables)

    def call_copy(self, copy: Callable[[Any], Any], variables: Mapping[str, Any]) -> Any:
        """Call a copy of the function, with copies of its fixed arguments."""
        given = {name: copy(value) for name, value in self._fixed.values.items()} | dict(variables)
        self._add_generator(given)
        return copy(self.function)(
            *(given[name] for name in self._positional), **{name: given[name] for name in self._keywords}
        )

    def seed(self, variables: Mapping[str, Any]) -> None:
        """Make the stream depend on these points alone, so that a job repeats and resumes."""
        if self._randomness and self._randomness.variables:
            digest = hashlib.sha256(variables[self._randomness.variables[0]].tobytes()).digest()
            self.stream = np.random.PCG64(int.from_bytes(digest))

    def _add_generator(self, given: dict[str, Any]) -> None:
        if self._randomness:
            given[RNG] = Generator(self.stream, self._randomness, given)

    def _call_with(self, given: dict[str, Any]) -> Any:
        self._add_generator(given)
        for name in self._counts:
            given[name] = _as_integers(given[name])
        if self.tensors:
            given = {name: self.tensors.of(value) for name, value in given.items()}
        positional = [given[name] for name in self._positional]
        keywords = {name: given[name] for name in self._keywords}
        if self._most_seconds is None:
            returned = self.function(*positional, **keywords)
        else:
            with time_limit(self._most_seconds):
                returned = self.function(*positional, **keywords)
        first = returned[0] if type(returned) in (list, tuple) and returned else returned
        self.uses_jax, self.uses_torch = is_of_jax(first), is_tensor(first)
        if self.uses_torch:
            returned = as_arrays(returned)
        self.has_returned_truth = isinstance(returned, bool) or getattr(returned, "dtype", None) is _TRUTH
        return returned

    @property
    def fixed_arguments(self) -> list[Any]:
        """The values that are the same in every call."""
        return [*self._fixed.values.values(), *self.defaulted.values()]

    def declares(self, name: str) -> bool:
        """Return whether the function asks for this name, and does not just collect it among `**kwargs`."""
        return name in self._positional or any(argument.name == name for argument in self._declared)

    def _plan_positional(self, passed: Passed, names: Names, known: list[str], extras: list[str]) -> list[str]:
        if passed.order is not None:
            return [*passed.order, *extras]
        slots = [argument for argument in self._declared if argument.kind in BY_POSITION]
        nameless = [slot.name for slot in slots if slot.kind is slot.POSITIONAL_ONLY and slot.default is slot.empty]
        takes_any = {argument.kind for argument in self._declared} == {Parameter.VAR_POSITIONAL}
        fits_in_order = len(nameless) == len(names.variables) + len(extras) and not set(nameless) & set(known)
        if takes_any or fits_in_order:
            return [*names.variables, *extras]
        if not extras:
            _check_supplied(slots[: len(nameless)], set(known), known)
            return nameless
        return _fill_slots([slot.name for slot in slots], known, extras)

    def _count_filled(self) -> int:
        """Return how many of the declared arguments the positional values fill."""
        slots = sum(argument.kind in BY_POSITION for argument in self._declared)
        has_room = any(argument.kind is Parameter.VAR_POSITIONAL for argument in self._declared)
        if len(self._positional) > slots and not has_room:
            raise JobFailed(
                "integrand_error",
                f"The function takes {slots} arguments by position, and would be given {len(self._positional)}: "
                f"{', '.join(self._positional)}. Give one range or one of args for each.",
            )
        return min(len(self._positional), slots)

    def _parameter_values(self, names: Names) -> dict[str, Any]:
        by_name = {argument.name: argument for argument in self._declared}
        values: dict[str, Any] = dict(names.parameters)
        for name, value in names.parameters.items():
            if not value.ndim:
                values[name] = _as_declared(float(value), by_name.get(name))
        return values


def calls_of(passed: Passed, domain: Domain) -> list[Call]:
    """Return the calls to try: with floats, with integer parameters, with integer variables, and with tensors."""
    calls = [Call(passed, domain.names)]
    taken = calls[0].taken
    if not taken.isdisjoint(passed.integers):
        calls.append(Call(passed, domain.names, keep_integers=True))
    if counts := [name for name, variable in domain.variables.items() if variable.is_discrete and name in taken]:
        calls.append(Call(passed, domain.names, keep_integers=True, counts=counts))
    ways = ways_for(passed.function, passed.args)
    return calls + [Call(passed, domain.names, tensors=way) for way in ways]


def _like(given: Any, value: Any) -> Any:
    """Return a parameter that was given as integers. Derivatives and refinement give it other values."""
    return given if np.array_equal(np.asarray(given, float), value) else _as_integers(value[()])


def _as_integers(values: Any) -> Any:
    """Return a discrete variable as integers, unless it was shifted off them or is too large for them."""
    if not np.all((abs(values) < 2**62) & (values % 1 == 0)):
        return values
    return values.astype(np.int64) if np.ndim(values) else int(values)


def _fill_slots(slots: list[str], known: list[str], extras: list[str]) -> list[str]:
    """Return what goes in each position: the job's own names where they match, and `args` in the gaps."""
    filled = []
    waiting = list(extras)
    for slot in slots:
        if not waiting:
            break
        filled.append(slot if slot in known else waiting.pop(0))
    return filled + waiting


def _plan_keywords(remaining: list[Parameter], available: list[str]) -> list[str]:
    if any(argument.kind is Parameter.VAR_KEYWORD for argument in remaining):
        return available
    wanted = {argument.name for argument in remaining if argument.kind in _BY_KEYWORD}
    return [name for name in available if name in wanted]


def _check_supplied(arguments: list[Parameter], supplied: set[str], known: list[str]) -> None:
    for argument in arguments:
        is_required = argument.default is Parameter.empty and argument.kind in (*BY_POSITION, *_BY_KEYWORD)
        if is_required and argument.name not in supplied:
            message = f"The function takes '{argument.name}', which is neither a variable nor a parameter of the job."
            mend = f"Rename the argument, or add '{argument.name}' to the variables or the parameters."
            raise JobFailed("integrand_error", f"{message} {suggestion(argument.name, known)} {mend}")


def _as_declared(value: float, argument: Parameter | None) -> float:
    """Return an int only where one is declared: else `np.full(n, spot)` would be an integer array, and truncate."""
    if argument is None or not value.is_integer():
        return value
    implied = argument.annotation is Parameter.empty and type(argument.default) is int
    if implied or argument.annotation in (int, "int"):
        return int(value)
    return value
