"""What to make of the errors that a function raises where a formula would give an infinity or a NaN.

Any error becomes NaN beside a face of the cube, and an arithmetic one at an isolated pole too.
The rule for formulas then takes over. Anywhere else they are faults of the function, and keep their traceback.
"""

import numpy as np

from integray.methods.domain import Domain
from integray.methods.domain.argument import Scope, select
from integray.methods.problem.fringes import Fringes
from integray.methods.problem.python.conventions import Evaluated
from integray.methods.problem.python.failures import evaluate_or_fail, failure_at
from integray.methods.problem.python.time_limit import CallTimedOut
from integray.methods.problem.python.trial import Choice

_NUDGE = 1e-9
_NUMERICAL = (ArithmeticError, ValueError, RuntimeError)  # as of a matrix that is singular, or a solver that gives up


def is_excused(domain: Domain, takes_nan: bool, error: BaseException, point: Scope) -> bool:
    """Return whether an error at a point may count as a NaN. `takes_nan` says that a NaN would be no fault anywhere."""
    if takes_nan and isinstance(error, _NUMERICAL):
        return True
    return isinstance(error, Exception | CallTimedOut) and bool(domain.outlying(point).all())


def refuse_faults(choice: Choice, domain: Domain, fringes: Fringes, variables: Scope, evaluated: Evaluated) -> None:
    """Raise JobFailed, with its traceback, for an error that neither rounding nor a negligible tail explains."""
    points = np.array(
        [point for point, error in evaluated.exceptions.items() if not isinstance(error, OverflowError)], int
    )
    if not points.size or (len(points) == 1 and _is_isolated(choice, select(variables, points))):
        return
    tails = np.array(domain.locate(select(variables, points)).tails())
    is_open = np.ones(len(points), bool)
    while isinstance(index := fringes.boundary_and_beyond(tails, is_open), int):
        if not _is_isolated(choice, select(variables, points[[index]])):
            error = evaluated.exceptions[points[index]]
            raise failure_at("The function raised", error, variables, points[index]) from error
        is_open[index] = False


def _is_isolated(choice: Choice, point: Scope) -> bool:
    """Return whether the function can be computed right beside a point, each coordinate moved by its own step."""
    rng = np.random.default_rng(0)
    beside = {
        name: values + _NUDGE * rng.uniform(0.5, 1, values.shape) * np.maximum(abs(values), _NUDGE)
        for name, values in point.items()
    }
    return not evaluate_or_fail(choice, beside, 1, excuses=lambda *_: True).exceptions
