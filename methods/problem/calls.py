"""Calls of a model that is costly or may break: each is recorded, and an error counts as the job says."""

from dataclasses import dataclass

import numpy as np

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import Job
from integray.methods.domain.argument import Scope, select
from integray.methods.numerics.arrays import Array, Bools, Floats
from integray.methods.problem.integrand import Integrand
from integray.methods.problem.nonfinite import TOLERATING
from integray.methods.problem.python import PythonIntegrand
from integray.methods.problem.python.failures import CallFailed

MOST_KEPT_NUMBERS = 2_000_000
_FEW_CALLS = 10_000


def keeps_calls(job: Job, dimension: int) -> bool:
    """Return whether the job's calls are recorded. Unasked they are if few, which is the sign of a costly model."""
    calls = job.evaluations * job.replicates
    has_room = calls * dimension <= MOST_KEPT_NUMBERS
    if job.keep_calls and not has_room:
        raise InvalidJob.at(
            "/keep_calls",
            f"At most {MOST_KEPT_NUMBERS // dimension:,} calls of {dimension:,} coordinates can be kept, and the job "
            f"may make {calls:,}. Lower evaluations, or ask for samples.",
        )
    if job.keep_calls is None:
        return has_room and calls <= _FEW_CALLS and not isinstance(job.target, str)
    return job.keep_calls


@dataclass(frozen=True)
class Calls:
    """One column for each call."""

    points: Floats
    values: Array
    """What the function gave, NaN if it raised. For an event written as a formula, 1 or 0."""


class Caller:
    """Stands between a problem and its integrand."""

    def __init__(self, integrand: Integrand, job: Job, dimension: int) -> None:
        self._integrand = integrand
        self._job = job
        self.keeps_calls = keeps_calls(job, dimension)
        self.kept: list[Calls] = []
        self.errors: Bools | None = None
        """Which of the latest points met an error that the job tolerates."""

    def rows(self, variables: Scope, count: int, probe: bool = False) -> Array:
        """Do as `Integrand.rows` does."""
        tolerates = self._job.model_errors != "stop"
        if not (count and (tolerates or self.keeps_calls)):
            self.errors = None
            return self._integrand.rows(variables, count, probe)
        blocks = [np.arange(count)]
        if isinstance(self._integrand, PythonIntegrand) and not self._integrand.choice.takes_batches:
            blocks = list(np.arange(count)[:, None])
        rows = np.hstack([self._rows_at(variables, block, probe) for block in blocks])
        if tolerates:
            self.errors = np.isnan(rows).any(axis=0)
            fails = self._job.model_errors == "failure"
            rows[0, self.errors] = fails
            rows[1:, self.errors] = np.inf if fails else -np.inf
        return rows

    def take_calls(self) -> list[Calls]:
        """Return the calls since it was last asked."""
        kept = self.kept
        self.kept = []
        return kept

    def _rows_at(self, variables: Scope, points: Array, probe: bool) -> Array:
        chosen = select(variables, points)
        try:
            rows = self._integrand.rows(chosen, len(points), probe)
        except CallFailed as failure:
            stops = self._job.model_errors == "stop"
            if len(points) > 1 and not stops:
                return np.hstack([self._rows_at(variables, half, probe) for half in np.array_split(points, 2)])
            rows = np.full((2 if self._integrand.event else 1, len(points)), np.nan)
            if stops:
                self._keep(chosen, rows)
                if self._job.is_event:
                    raise CallFailed(failure.code, f"{failure.message}\n{TOLERATING}") from failure.__cause__
                raise
        self._keep(chosen, rows)
        return rows

    def _keep(self, variables: Scope, rows: Array) -> None:
        if not self.keeps_calls:
            return
        values = rows.copy()
        if self._job.limit_state is not None and len(rows) == 2:
            values = -rows[1:]
        elif self._job.is_event and getattr(self._integrand, "is_score", isinstance(self._integrand, PythonIntegrand)):
            values = values[1:]
        elif self._job.is_event:
            values = np.where(np.isnan(rows).any(axis=0), np.nan, rows[:1])
        self.kept.append(Calls(np.vstack(list(variables.values())), values))
