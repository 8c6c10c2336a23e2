"""What to do about a NaN or an infinity: blame rounding at the domain's edge, or fail and name the point."""

import functools

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.job import Job
from integray.methods.domain import Domain, Placement
from integray.methods.domain.argument import Scope, select
from integray.methods.domain.variable import Variable
from integray.methods.numerics.arrays import Array, Bools, Floats
from integray.methods.numerics.normal import quantile
from integray.methods.problem.fringes import fringes
from integray.methods.problem.integrand import Integrand

_SHOWN_COORDINATES = 20
TOLERATING = 'To go on past such points, set "model_errors" to "failure" or "safe".'
_RIM_WIDTH = 0.5  # in normal scores


def bad_entries(rows: Floats, log_factor: Floats | float, margins: Floats | None) -> Bools | None:
    """Return which entries of the rows are NaN or infinite, or None if a quick sum shows that none has."""
    has_nan_margin = margins is not None and np.isnan(margins.min())
    if np.isfinite(rows.sum()) and np.max(log_factor) < np.inf and not has_nan_margin:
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


def caused_by_rounding(domain: Domain, integrand: Integrand, variables: Scope, bad: Bools) -> Bools:
    """Return which of the bad points lie so near an end, or so far out, that double precision is at fault."""
    points = np.flatnonzero(bad)
    at_points = select(variables, points)
    near, far = domain.extremes(at_points)
    sure = near | domain.improbable(at_points)
    if (far & ~sure).any():
        # Far out, a NaN may come from overflow, or from a true fault such as the root of a negative number.
        doubtful = select(at_points, far & ~sure)
        far &= not (
            integrand.leaves_domain(doubtful) or any(v.leaves_domain(doubtful) for v in domain.variables.values())
        )
    excused = np.zeros_like(bad)
    excused[points] = sure | far
    return excused


def measured_fringes(job: Job, domain: Domain, integrand: Integrand, variables: Scope, bad: Bools) -> Bools | None:
    """Do as `fringes` does, if the limits of doubles may be at fault at the first bad point."""
    if not (bad.any() and integrand.exceeds_doubles(select(variables, np.flatnonzero(bad)[:1]))):
        return None
    return fringes(job, domain, functools.partial(integrand.rows, probe=True), variables, bad)


def rims(domain: Domain, variables: Scope, excused: Bools) -> Bools:
    """Return each row's rim, given the entries of each row that were excused."""
    patterns = {row.tobytes(): row for row in excused}
    found = {key: _rim(domain, variables, row) if row.any() else row for key, row in patterns.items()}
    return np.array([found[row.tobytes()] for row in excused])


def joined_doubts(first: Array | None, second: Array | None, rows: int) -> Array | None:
    """Return the share of each entry's mass that is in doubt: all of it on a rim, or where it stands for a pole."""
    given = [own if len(own) == rows else own.max(axis=0, keepdims=True) for own in (first, second) if own is not None]
    return functools.reduce(np.maximum, given) if given else None


def _rim(domain: Domain, variables: Scope, excused: Bools) -> Bools:
    """Return the points almost as extreme as the excused ones, in the same direction.

    Their mass gauges what was lost.
    """
    below, above = _rim_limits(domain, select(variables, np.flatnonzero(excused)))
    beside = np.zeros_like(excused)
    for name, rows in domain.rows.items():
        if np.isfinite(below[rows]).any() or np.isfinite(above[rows]).any():
            scores = _scores(domain.variables[name], variables[name], variables)
            beside |= ((-scores > below[rows, None]) | (scores > above[rows, None])).any(axis=0)
    return beside


def _rim_limits(domain: Domain, excused: Scope) -> Floats:
    """Return how far out the rim begins, in normal scores, below and above in each coordinate: (2, dimension).

    Each excused point is blamed on its most extreme coordinate.
    """
    scores = np.concatenate([_innermost_scores(v, excused[name], excused) for name, v in domain.variables.items()])
    extremity = np.where(np.logical_or(*domain.extreme_coordinates(excused)), abs(scores), -np.inf)
    points = np.flatnonzero(extremity.max(axis=0) > -np.inf)
    culprits = extremity.argmax(axis=0)[points]
    blamed = scores[culprits, points]
    limits = np.full((2, domain.dimension), np.inf)
    np.minimum.at(limits, (np.where(blamed < 0, 0, 1), culprits), abs(blamed) - _RIM_WIDTH)
    return limits


def _scores(variable: Variable, values: Floats, scope: Scope) -> Floats:
    with np.errstate(all="ignore"):
        tails = variable.locate(np.atleast_2d(values), scope)
    return quantile(*(np.nan_to_num(tail, nan=0.5).clip(0, 1) for tail in tails))


def _innermost_scores(variable: Variable, values: Floats, scope: Scope) -> Floats:
    """Return the least extreme scores that round to these values.

    A value on an end such as 10¹³ stands for every point that rounds to it, and those reach well inside.
    """
    below, above = (_scores(variable, np.nextafter(values, towards), scope) for towards in (-np.inf, np.inf))
    return np.where(abs(below) < abs(above), below, above)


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
