"""A function's failure, as its author wants to read it."""

import traceback
from pathlib import Path

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain.argument import Scope
from integray.methods.problem.nonfinite import describe_point
from integray.methods.problem.python.conventions import Evaluated, Raised, find_raising_point
from integray.methods.problem.python.returns import BadReturn
from integray.methods.problem.python.trial import Choice

_MOST_TRACEBACK = 6000  # characters
_ROOT = Path(__file__).parents[3]
_OWN_FRAMES = (str(_ROOT / "methods"), str(_ROOT / "workers"), "<frozen ")
_ADVICE = {
    "cannot be interpreted as an integer": " To get a parameter as an integer, annotate it: `n: int`.",
    "invalid index to scalar variable": ' For a vector of one coordinate, write {"x": {"ranges": [[0, 1]]}}.',
}


class CallFailed(JobFailed):
    """The function raised when it was called."""


def evaluate_or_fail(choice: Choice, variables: Scope, count: int, subject: str = "The function") -> Evaluated:
    """Call the function on a block, or raise JobFailed with its traceback and the point at fault."""
    parts = [_evaluate_portion(choice, *portion, subject) for portion in choice.portions(variables, count)]
    if len(parts) == 1:
        return parts[0]
    if len({len(part.rows) for part in parts}) > 1:
        raise JobFailed("integrand_error", f"{subject} returned more outputs in one call than in another.")
    return Evaluated(np.hstack([part.rows for part in parts]))


def _evaluate_portion(choice: Choice, variables: Scope, count: int, subject: str) -> Evaluated:
    try:
        return choice.convention(choice.call, variables, count)
    except BadReturn as bad:
        raise JobFailed("integrand_error", f"{subject} returned {bad}") from None
    except Raised as raised:
        error = raised.error
        point = raised.point
    if point is None:
        point = find_raising_point(choice.convention, choice.call, variables, count, type(error))
    raise failure_at(f"{subject} raised", error, variables, point) from error


def failure_at(what: str, error: BaseException, variables: Scope, point: int | None) -> JobFailed:
    """Return the failure for an error, naming the point if there is one."""
    where = "" if point is None else f" at {describe_point(variables, point)}"
    general = failure(what, error, where)
    return CallFailed(general.code, general.message)


def failure(what: str, error: BaseException, where: str = "") -> JobFailed:
    """Return the failure for an error, with the user's part of its traceback."""
    report = traceback.TracebackException.from_exception(error)
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_OWN_FRAMES)]
    text = "".join(report.format()).rstrip()
    advice = "".join(mend for sign, mend in _ADVICE.items() if sign in text)
    if len(text) > _MOST_TRACEBACK:
        text = f"{text[: _MOST_TRACEBACK // 2]}\n...\n{text[-_MOST_TRACEBACK // 2 :]}"
    message = f"{what} {type(error).__name__}{where}.{advice}\n{text}"
    return JobFailed("integrand_error", message.replace("\0", "\\0").encode(errors="backslashreplace").decode())
