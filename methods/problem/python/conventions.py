"""The ways of handing points to a function. Each takes the variables with their sample axis last."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from integray.api_schemas.errors import ModelUnavailable
from integray.methods.domain.argument import Scope, select
from integray.methods.numerics.arrays import Array
from integray.methods.problem.python.calling import Call
from integray.methods.problem.python.returns import rows_of_block, rows_of_columns, rows_of_points

_LENGTHS = (16, 128, 1024, 8192)
_DOMAIN_ERRORS = ("math domain error", "expected a ")  # how `math` words them, before and since Python 3.14


class Raised(Exception):
    """The function raised `error`. Called point by point, it had given `before` at the points that came first."""

    def __init__(self, error: BaseException, before: "Evaluated | None" = None) -> None:
        self.error = error
        self.before = before


@dataclass(frozen=True)
class Evaluated:
    """What a function gave for a block of points."""

    rows: Array
    """Of shape (outputs, count)."""
    exceptions: dict[int, BaseException] = field(default_factory=dict)
    """The points at which it raised where NumPy gives no finite value, or was excused. Their rows hold NaN."""


Convention = Callable[[Call, Scope, int], Evaluated]


def in_rows(call: Call, variables: Scope, count: int) -> Evaluated:
    """Call once, with a row for each point."""

    def rows(variables: Scope, count: int) -> Array:
        return rows_of_block(_guarded(call, _sample_axis_first(call, variables)), count)

    is_compiled = (call.uses_jax or call.uses_torch) and count > 1
    return Evaluated(in_few_shapes(rows, variables, count) if is_compiled else rows(variables, count))


def in_few_shapes(rows: Callable[[Scope, int], Array], variables: Scope, count: int) -> Array:
    """Evaluate in batches of a few lengths, since JAX and `torch.compile` compile for each. The last point pads."""
    parts, start = [], 0
    while start < count:
        length = max((own for own in _LENGTHS if own <= 2 * (count - start)), default=_LENGTHS[0])
        places = np.minimum(np.arange(start, start + length), count - 1)
        parts.append(rows(select(variables, places), length)[:, : count - start])
        start += length
    return np.hstack(parts)


def in_columns(call: Call, variables: Scope, count: int) -> Evaluated:
    """Call once, with a column for each point, so that `x[0]` is a coordinate as it is for one point."""
    copies = {name: values.copy() for name, values in _laid_out(call, variables).items()}
    return Evaluated(rows_of_columns(_guarded(call, copies), count))


def point_by_point(call: Call, variables: Scope, count: int) -> Evaluated:
    """Call for each point, with numbers and vectors."""
    copies = _sample_axis_first(call, variables)
    points = (dict(zip(copies, values, strict=True)) for values in zip(*copies.values(), strict=True))
    return _one_at_a_time(call, points, count, _unshared)


def row_by_row(call: Call, variables: Scope, count: int) -> Evaluated:
    """Call for each point, with arrays of one row."""
    copies = _sample_axis_first(call, variables)
    points = ({name: values[index : index + 1] for name, values in copies.items()} for index in range(count))
    return _one_at_a_time(call, points, count, lambda returned: rows_of_block(returned, 1)[:, 0])


IN_BATCHES = (in_rows, in_columns)


def find_raising_point(
    convention: Convention, call: Call, variables: Scope, count: int, kind: type[BaseException]
) -> int | None:
    """Return, by halving a batch, a point on which the function alone raises this kind of error."""

    def raises(points: Array) -> bool:
        try:
            convention(call, select(variables, points), len(points))
        except Raised as raised:
            return isinstance(raised.error, kind)
        except ValueError:  # a wrong shape
            pass
        return False

    points = np.arange(count)
    while len(points) > 1:
        half = next(filter(raises, np.array_split(points, 2)), None)
        if half is None:
            return None
        points = half
    return int(points[0])


def _one_at_a_time(call: Call, points: Iterable[Scope], count: int, keep: Callable[[Any], Any]) -> Evaluated:
    returned: dict[int, Any] = {}
    exceptions: dict[int, BaseException] = {}
    for index, point in enumerate(points):
        try:
            returned[index] = keep(_guarded(call, point))
        except Raised as raised:
            if not (isinstance(raised.error, Exception) and _is_arithmetic(raised.error)):
                raise Raised(raised.error, _gathered(returned, exceptions, index)) from None
            exceptions[index] = raised.error
    return _gathered(returned, exceptions, count)


def _gathered(returned: dict[int, Any], exceptions: dict[int, BaseException], count: int) -> Evaluated:
    if not returned:
        return Evaluated(np.full((1, count), np.nan), exceptions)
    found = rows_of_points(list(returned.values()))
    rows = np.full((len(found), count), np.nan, found.dtype)
    rows[:, list(returned)] = found
    return Evaluated(rows, exceptions)


def _guarded(call: Call, variables: Scope) -> Any:
    try:
        return call(variables)
    except (KeyboardInterrupt, ModelUnavailable):
        raise
    except BaseException as error:  # sys.exit too must fail the job, not end the process
        raise Raised(error) from None


def _is_arithmetic(error: Exception) -> bool:
    if isinstance(error, OverflowError | ZeroDivisionError):
        return True
    return type(error) is ValueError and str(error).startswith(_DOMAIN_ERRORS)


def _unshared(returned: Any) -> Any:
    """Return a copy of a list or an array, which the function may fill again at the next point."""
    if isinstance(returned, list | np.ndarray):
        return returned.copy()
    return returned


def _laid_out(call: Call, variables: Scope) -> dict[str, Array]:
    return {
        name: values.reshape(*call.layouts[name], -1) if name in call.layouts else values
        for name, values in variables.items()
    }


def _sample_axis_first(call: Call, variables: Scope) -> dict[str, Array]:
    """Return copies, which the function may change."""
    return {name: np.moveaxis(values, -1, 0).copy() for name, values in _laid_out(call, variables).items()}
