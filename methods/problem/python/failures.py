"""A function's failure, as its author wants to read it."""

import itertools
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from integray.api_schemas.errors import JobFailed
from integray.methods.domain.argument import Scope, select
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


Excuse = Callable[[BaseException, Scope], bool]
"""Says whether an error at one point is to count as a NaN."""


def evaluate_or_fail(
    choice: Choice, variables: Scope, count: int, subject: str = "The function", excuses: Excuse | None = None
) -> Evaluated:
    """Call the function on a block, or raise JobFailed with its traceback and the point at fault."""
    try:
        parts = [part for own in choice.portions(variables, count) for part in _parts(choice, *own, subject, excuses)]
    except BadReturn as bad:
        raise JobFailed("integrand_error", f"{subject} returned {bad}") from None
    return parts[0] if len(parts) == 1 else _joined(parts, subject)


def _parts(choice: Choice, variables: Scope, count: int, subject: str, excuses: Excuse | None) -> Iterator[Evaluated]:
    """Yield the values of consecutive runs of points. A batch that raises is tried again around the point."""
    while count:
        try:
            yield choice.convention(choice.call, variables, count)
            return
        except Raised as raised:
            error = raised.error
            before = raised.before
        if before:
            point: int | None = before.rows.shape[1]
        else:
            point = find_raising_point(choice.convention, choice.call, variables, count, type(error))
        if point is None or not (excuses and excuses(error, select(variables, np.array([point])))):
            raise failure_at(f"{subject} raised", error, variables, point) from error
        if before:
            yield before
        elif point:
            yield from _parts(choice, select(variables, np.arange(point)), point, subject, excuses)
        yield Evaluated(np.full((1, 1), np.nan), {0: error})
        rest = np.arange(point + 1, count)
        if not before:  # in halves, so that many such points do not take quadratic time
            half, rest = np.array_split(rest, 2)
            yield from _parts(choice, select(variables, half), len(half), subject, excuses)
        variables = select(variables, rest)
        count = len(rest)


def _joined(parts: list[Evaluated], subject: str) -> Evaluated:
    """A part with nothing but exceptions does not know the number of outputs."""
    outputs = {len(part.rows) for part in parts if len(part.exceptions) < part.rows.shape[1]} or {1}
    if len(outputs) > 1:
        raise JobFailed("integrand_error", f"{subject} returned more outputs in one call than in another.")
    counts = [part.rows.shape[1] for part in parts]
    starts = itertools.accumulate(counts, initial=0)
    exceptions = {
        start + point: error
        for start, part in zip(starts, parts, strict=False)
        for point, error in part.exceptions.items()
    }
    rows = [np.broadcast_to(part.rows, (*outputs, count)) for part, count in zip(parts, counts, strict=True)]
    return Evaluated(np.hstack(rows), exceptions)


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
