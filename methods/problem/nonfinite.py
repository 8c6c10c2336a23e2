"""Finding a NaN or an infinity, and naming the point at which a job fails on one."""

import functools

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain import Placement
from integray.methods.domain.argument import Scope
from integray.methods.numerics.arrays import Array, Bools, Floats

_SHOWN_COORDINATES = 20
TOLERATING = 'To go on past such points, set "model_errors" to "failure" or "safe".'


def bad_entries(rows: Floats, log_factor: Floats | float, margins: Floats | None) -> Bools | None:
    """Return which entries of the rows are NaN or infinite, or None if a quick sum shows that none has."""
    highest = log_factor if isinstance(log_factor, float) else log_factor.max()
    has_nan_margin = margins is not None and np.isnan(margins.min())
    if np.isfinite(rows.sum()) and highest < np.inf and not has_nan_margin:
        return None
    bad = ~(np.isfinite(rows) & (log_factor < np.inf))
    if margins is not None:
        bad |= np.isnan(margins).any(axis=0)
    return bad


def describe_point(variables: Scope, point: int) -> str:
    parts = [f"{name} = {_written(values[..., point])}" for name, values in variables.items()]
    return ", ".join(parts[:_SHOWN_COORDINATES])


def _written(value: Floats) -> str:
    if not value.ndim:
        return repr(value.item())
    entries = list(map(repr, value[:_SHOWN_COORDINATES].tolist()))
    if value.size > _SHOWN_COORDINATES:
        entries.append("...")
    return f"[{', '.join(entries)}]"


def joined_doubts(first: Array | None, second: Array | None, rows: int) -> Array | None:
    """Return the share of each entry's mass in doubt: all of it on a boundary, or where it stands for a pole."""
    given = [own if len(own) == rows else own.max(axis=0, keepdims=True) for own in (first, second) if own is not None]
    return functools.reduce(np.maximum, given) if given else None


def failure_at(point: int, target_field: str, raw: Array, rows: Floats, placement: Placement) -> JobFailed:
    """Return the failure that blames the first thing that is not finite at this point."""
    log_jacobian = np.broadcast_to(placement.log_jacobian, placement.count)[[point]]
    suspects = [  # each with whether -inf is a fault in it
        ("A bound or a distribution's argument", log_jacobian, False),
        (f"The {target_field}", raw[:, point], target_field == "integrand"),
        ("An expectation or control", rows[:, point], True),
    ]
    for what, values, must_be_bounded in suspects:
        for value in values:
            if not np.isfinite(value) and (must_be_bounded or value != -np.inf):
                return failure(what, value, placement.values, point)
    return failure("The sampling weight", np.nan, placement.values, point)


def failure(what: str, value: complex, variables: Scope, point: int) -> JobFailed:
    if what in ("The event", "The limit_state"):
        return JobFailed("nonfinite", f"{what} is {value} at {describe_point(variables, point)}. Mend it. {TOLERATING}")
    return JobFailed(
        "nonfinite",
        f"{what} is {value} at {describe_point(variables, point)}. Mend it or the bounds, guard it with "
        "where(condition, value, 0), use log_integrand if it overflows, "
        'or set "nonfinite": "zero" to count such points as 0.',
    )
