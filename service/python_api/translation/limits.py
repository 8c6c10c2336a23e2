"""The limits of an integral in any of SciPy's forms, as named variables."""

import inspect
import keyword
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.methods.problem.python.calling import BY_POSITION, RNG, declared_arguments
from integray.service.python_api.translation.distributions import is_distribution
from integray.service.python_api.translation.symbolic import is_symbolic, is_symbolic_range, symbol_names

_SHOWN_RANGES = 4


@dataclass(frozen=True)
class Limits:
    """The variables of a call, by name, each as it was given."""

    variables: dict[str, Any]
    args: tuple[Any, ...] = ()
    order: tuple[str, ...] | None = None
    """If they were given without names, the order in which the function takes them."""
    is_scipys: bool = False
    """Whether the call has the form of one of SciPy's."""


class _Code(str):
    """Python to be shown whole."""


def read_limits(target: Any, given: Sequence[Any], args: tuple[Any, ...], parameters: Collection[str]) -> Limits:
    """Return the variables that the arguments after the integrand stand for."""
    if len(given) == 1 and isinstance(given[0], Mapping):
        return Limits({str(name): value for name, value in given[0].items()}, args)
    if len(given) == 1 and isinstance(given[0], list) and given[0] and all(map(is_symbolic_range, given[0])):
        given = given[0]
    if all(map(is_symbolic_range, given)):
        return Limits({str(symbol): (low, high) for symbol, low, high in given}, args)
    if len(given) == 3 and not args:  # quad's fourth argument
        args = as_arguments(given[2])
        given = given[:2]
    if len(given) > 2:
        _refuse_nested(target, given)
    if len(given) == 1:
        return _named(target, _listed(given[0]), args, parameters)
    low, high = given
    if not (_is_sequence(low) or _is_sequence(high)):
        return _named(target, [(low, high)], args, parameters)
    return _between_corners(target, low, high, args, parameters)


def as_arguments(args: Any) -> tuple[Any, ...]:
    """Return `args` as a tuple. As in quad, anything else is one argument."""
    return args if isinstance(args, tuple) else (args,)


def required_names(function: Callable[..., Any]) -> list[str]:
    """Return the arguments that a function takes by position and has no default for."""
    return [slot.name for slot in _slots(function) if slot.default is slot.empty]


def _slots(function: Callable[..., Any]) -> list[inspect.Parameter]:
    return [argument for argument in declared_arguments(function) if argument.kind in BY_POSITION]


def _listed(ranges: Any) -> list[Any]:
    if is_distribution(ranges):
        return [ranges]
    if not _is_sequence(ranges) or not len(ranges):
        _refuse("Give both limits, as in integrate(f, 0, 1), or a list of ranges: integrate(f, [(0, 1), (0, 2)]).")
    if any(_is_sequence(each) or isinstance(each, Mapping) or _is_function(each) for each in ranges):
        return list(ranges)
    if all(map(is_distribution, ranges)):
        return list(ranges)
    return [ranges]


def _named(target: Any, ranges: list[Any], args: tuple[Any, ...], parameters: Collection[str]) -> Limits:
    """Give each range to one argument, as nquad does, or all of them to one vector, as vegas does."""
    if is_symbolic(target) and not hasattr(target, "signature"):
        return _for_expression(target, ranges, parameters)
    if not callable(target):
        return Limits({"x": ranges[0] if len(ranges) == 1 else _box(ranges)}, args, is_scipys=True)
    slots = [slot for slot in _slots(target) if slot.name not in parameters]
    if len(slots) != len(ranges) + len(args):  # then the job supplies the generator
        slots = [slot for slot in slots if slot.name != RNG]
    required = [slot.name for slot in slots if slot.default is slot.empty]
    takes_any = any(each.kind is each.VAR_POSITIONAL for each in declared_arguments(target))
    has_room = takes_any or len(slots) >= len(ranges) + len(args)
    if len(ranges) > 1 and len(slots) - len(args) >= 1 >= len(required) - len(args) and not takes_any:
        if has_room and not args:
            _refuse_both_readings(ranges, [slot.name for slot in slots])
        if not has_room:
            ranges = [_box(ranges)]
    if len(required) > len(ranges) + len(args):
        _refuse_unfilled(ranges, required, len(args))
    names = _names(slots, len(ranges), parameters)
    by_name = [slot.name for slot in _slots(target)[: len(names)]] != names and set(names) <= set(required)
    return Limits(dict(zip(names, ranges, strict=True)), args, None if by_name else tuple(names), is_scipys=True)


def _names(slots: list[inspect.Parameter], count: int, taken: Collection[str]) -> list[str]:
    """Return the function's own names for its first arguments, or else x0, x1, ..."""
    own = [slot.name for slot in slots[:count]]
    if len(own) == count and not any(map(keyword.iskeyword, own)):
        return own
    names = ["x"] if count == 1 else [f"x{index}" for index in range(count)]
    return [f"{name}_" if name in taken else name for name in names]


def _for_expression(expression: Any, ranges: list[Any], parameters: Collection[str]) -> Limits:
    names = [name for name in symbol_names(expression) if name not in parameters] or ["x"]
    if len(names) > 1 or len(ranges) > 1:
        written = ", ".join(f"({name}, low, high)" for name in names)
        _refuse(f"An expression's symbols have no order. Name each: integrate(expression, {written}).")
    return Limits({names[0]: ranges[0]}, is_scipys=True)


def _between_corners(target: Any, low: Any, high: Any, args: tuple[Any, ...], parameters: Collection[str]) -> Limits:
    """Read arrays as qmc_quad does: all the lower limits, then all the upper ones, of one vector."""
    if callable(target) and len(set(required_names(target)) - set(parameters)) > 1 + len(args):
        _refuse(
            "Two arrays are read as the lower and the upper limits of one vector, and the function takes several "
            f"arguments. For a range each, put them in a list: integrate(f, [{_written(low)}, {_written(high)}])."
        )
    try:
        lows, highs = np.broadcast_arrays(np.asarray(low, float), np.asarray(high, float))
    except (TypeError, ValueError):
        _refuse("Give the lower and upper limits as numbers, equally many, or a list of ranges: [(0, 1), (0, 2)].")
    return _named(target, [{"ranges": list(zip(lows.tolist(), highs.tolist(), strict=True))}], args, parameters)


def _box(ranges: list[Any]) -> dict[str, Any]:
    if not all(_is_sequence(each) and len(each) == 2 and not any(map(_is_function, each)) for each in ranges):
        _refuse(
            "The coordinates of one vector need a fixed (low, high) each. Otherwise give each a name and an argument: "
            'integrate(lambda x, y: f([x, y]), {"x": (0, 1), "y": (0, lambda x: x)}).'
        )
    return {"ranges": ranges}


def _refuse_nested(target: Any, given: Sequence[Any]) -> NoReturn:
    """Answer the form of dblquad and tplquad, whose function takes its arguments in the reverse order of the limits."""
    ranges = list(zip(given[::2], given[1::2], strict=False))
    names = ["z", "y", "x"][-len(ranges) :]
    if callable(target) and len(_slots(target)) >= len(ranges):
        names = [slot.name for slot in _slots(target)[: len(ranges)]]
    args = f", args={given[-1]!r:.60}" if len(given) % 2 else ""
    outermost_first = names[::-1]
    ranges = [
        (_by_position(low, outermost_first[:depth]), _by_position(high, outermost_first[:depth]))
        for depth, (low, high) in enumerate(ranges)
    ]
    _refuse(
        "dblquad and tplquad give their first limits to the function's last variable. Here each range is named, so "
        f"that none can be swapped. Their call is integrate(f, {_by_name(outermost_first, ranges)}{args})."
    )


def _by_position(bound: Any, outer: list[str]) -> Any:
    """Return a bound as one must write it to be given the outer variables in order, whatever its arguments' names."""
    if not _is_function(bound) or required_names(bound) == outer:
        return bound
    return _Code(f"lambda {', '.join(outer)}: ({_written(bound)})({', '.join(outer)})")


def _refuse_both_readings(ranges: list[Any], names: list[str]) -> NoReturn:
    listed = ", ".join(map(_written, ranges[:_SHOWN_RANGES])) + ", ..." * (len(ranges) > _SHOWN_RANGES)
    _refuse(
        f"The function could take the ranges as one vector or one by one, since '{names[1]}' has a default. Write "
        f'integrate(f, {{"{names[0]}": {{"ranges": [{listed}]}}}}) or integrate(f, {_by_name(names, ranges)}).'
    )


def _refuse_unfilled(ranges: list[Any], required: list[str], given_args: int) -> NoReturn:
    listed = ", ".join(map(_written, ranges))
    further = required[len(ranges) :]
    _refuse(
        f"The function takes {', '.join(required)}, and nothing is given for {', '.join(further[given_args:])}. "
        f"Pass values, as in integrate(f, [{listed}], args=({', '.join(further)},)), "
        f"or more ranges: integrate(f, [{listed}, (low, high)])."
    )


def _by_name(names: Sequence[str], ranges: Sequence[Any]) -> str:
    entries = [f'"{name}": {_written(each)}' for name, each in zip(names, ranges, strict=False)]
    return f"{{{', '.join(entries)}}}"


def _written(value: Any) -> str:
    """Return a limit, or a range, much as the caller wrote it."""
    if isinstance(value, _Code):
        return value
    if _is_sequence(value):
        return f"({', '.join(map(_written, value))})"
    if _is_function(value):
        name = getattr(value, "__name__", "limit")
        return f"lambda {', '.join(required_names(value))}: ..." if name == "<lambda>" else name
    if isinstance(value, float) and np.isinf(value):
        return "np.inf" if value > 0 else "-np.inf"
    return f"{value!s:.40}"


def _is_function(value: Any) -> bool:
    return callable(value) and not is_symbolic(value) and not is_distribution(value)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (hasattr(value, "__len__") and getattr(value, "ndim", 0) > 0)


def _refuse(reason: str) -> NoReturn:
    raise InvalidJob.at("/variables", reason)
