"""What to make of the errors that a function raises where a formula would give an infinity or a NaN.

Any error becomes NaN at the edge of the domain and in a negligible tail, and an arithmetic one at an isolated pole too.
The rule for formulas then takes over. Anywhere else they are faults of the function, and keep their traceback.
"""

import numpy as np

from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope, select
from integray.methods.domain.interval import Interval
from integray.methods.numerics.arrays import Bools, Floats, Ints
from integray.methods.problem.python.conventions import Evaluated
from integray.methods.problem.python.failures import evaluate_or_fail, failure_at
from integray.methods.problem.python.time_limit import CallTimedOut
from integray.methods.problem.python.trial import Choice

_NUDGE = 1e-9
_HALVINGS = 6
_NEGLIGIBLE = 1e-150
_REMOTE = 1e-9  # the share of the cube that lies beyond a point of an infinite range
_NUMERICAL = (ArithmeticError, ValueError, RuntimeError)  # as of a matrix that is singular, or a solver that gives up


def is_excused(domain: Domain, takes_nan: bool, error: BaseException, point: Scope) -> bool:
    """Return whether an error at a point counts as a NaN. `takes_nan` says that a NaN would be no fault anywhere."""
    if takes_nan and isinstance(error, _NUMERICAL):
        return True
    return isinstance(error, Exception | CallTimedOut) and bool(_are_negligible(domain, point).all())


def _are_negligible(domain: Domain, points: Scope) -> Bools:
    """Return which points lie at an edge, or so far out that only a method's own proposals go there."""
    near, far = domain.extremes(points)
    is_remote = (np.minimum(*domain.locate(points).tails()) < _REMOTE).any(axis=0)
    return near | (far & is_remote) | domain.improbable(points)


def refuse_faults(choice: Choice, domain: Domain, variables: Scope, evaluated: Evaluated) -> None:
    """Raise JobFailed for an error that neither rounding nor a negligible tail explains."""
    points = np.array([point for point, error in evaluated.slips.items() if not isinstance(error, OverflowError)], int)
    if not points.size:
        return
    at_points = select(variables, points)
    far = domain.extremes(at_points)[1]
    underflowed = far & [isinstance(evaluated.slips[point], ZeroDivisionError) for point in points]
    for point in points[~(underflowed | _are_negligible(domain, at_points))]:
        nudged = {name: values[..., [point]] for name, values in variables.items()}
        if not _is_isolated(choice, nudged):
            error = evaluated.slips[point]
            raise failure_at("The function raised", error, variables, point) from error


def vanishing_overflows(choice: Choice, domain: Domain, variables: Scope, evaluated: Evaluated) -> Ints:
    """Return the points that overflowed on an infinite range, beyond a place where the function has died away.

    How far out `1/cosh(k*x)` overflows depends on k. Each such point is followed inwards, by bisection, to the last
    values that can be computed. If those are negligible and falling, so is its own.
    """
    points = np.array([point for point, error in evaluated.slips.items() if isinstance(error, OverflowError)], int)
    if points.size:
        points = points[~domain.extremes(select(variables, points))[1]]  # the rule for formulas covers these
    if not points.size:
        return points
    outer = select(variables, points)
    inner = _innermost(domain, outer)
    if not inner:
        return points[:0]

    def size_at(share: Floats) -> Floats:
        moved = {name: start + share * (outer[name] - start) for name, start in inner.items()}
        return abs(evaluate_or_fail(choice, outer | moved, len(points)).rows).max(axis=0)

    reach = np.zeros(len(points))
    for halving in range(1, _HALVINGS + 1):
        further = reach + 0.5**halving
        reach = np.where(np.isfinite(size_at(further)), further, reach)
    last = size_at(reach)
    falling: Bools = last <= size_at(0.9 * reach)
    return points[(reach > 0) & (last < _NEGLIGIBLE) & falling]


def _is_isolated(choice: Choice, point: Scope) -> bool:
    """Return whether the function can be computed right beside a point, each coordinate moved by its own step."""
    rng = np.random.default_rng(0)
    beside = {
        name: values + _NUDGE * rng.uniform(0.5, 1, values.shape) * np.maximum(abs(values), _NUDGE)
        for name, values in point.items()
    }
    return not evaluate_or_fail(choice, beside, 1).slips


def _innermost(domain: Domain, variables: Scope) -> dict[str, Floats]:
    """Return, for each variable with an infinite range, its values with those coordinates brought nearest to 0."""
    inner = {}
    for name, variable in domain.variables.items():
        if isinstance(variable, Interval) and variable.infinite_ends.any():
            low, high = variable.bounds(variables)
            nearest = np.clip(0.0, np.minimum(low, high), np.maximum(low, high))
            values = np.where(variable.infinite_ends[:, None] > 0, nearest, variables[name])
            inner[name] = values.reshape(variables[name].shape)
    return inner
