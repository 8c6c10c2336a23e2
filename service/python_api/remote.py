"""Handles on a service's jobs and experiments."""

import io
import math
import time
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar
from urllib.parse import quote

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.experiments import ExperimentRow, ExperimentView
from integray.api_schemas.results import ENDED, JobError, JobView, StageList, StageRow
from integray.service.display.progress import ProgressBar
from integray.service.display.tables import Table, experiment_table
from integray.service.python_api.connection import Connection, ServiceError
from integray.service.python_api.result import Result
from integray.service.python_api.warning import issue_warnings

if TYPE_CHECKING:
    from integray.methods.numerics.arrays import Array

View = TypeVar("View", JobView, ExperimentView)
_HOLD_SECONDS, _HOLD_SECONDS_WITH_BAR = 20.0, 0.4


class _Remote(ABC, Generic[View]):
    route: ClassVar[str]

    def __init__(self, connection: Connection, view: View) -> None:
        self._connection, self._path = connection, self.path_of(view.id)
        self.id = view.id
        self.view: View = view
        """What the service last said."""

    @classmethod
    def path_of(cls, identity: str) -> str:
        return f"{cls.route}/{quote(identity, safe='').replace('.', '%2E')}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id} {self.view.status}>"

    def refresh(self) -> View:
        return self._fetch("GET")

    def wait(self, timeout: float | None = None, progress: bool | None = None) -> View:
        """Wait for any ending. After TimeoutError or Ctrl-C the work goes on, and can be waited for again."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with ProgressBar(progress) as bar:
            hold = _HOLD_SECONDS_WITH_BAR if bar.shown else _HOLD_SECONDS
            while self.view.status not in ENDED:
                self._show(bar)
                self._fetch("GET", wait=round(min(hold, max(deadline - time.monotonic(), 0)), 3))
                if self.view.status not in ENDED and time.monotonic() >= deadline:
                    raise TimeoutError(f"{self.id} is still {self.view.status} after {timeout:g} s.")
        return self.view

    def cancel(self) -> View:
        """Harmless after the end."""
        return self._fetch("POST", "/cancel")

    def delete(self) -> None:
        """Only after the end."""
        self._connection.send("DELETE", self._path)

    def _fetch(self, method: str, action: str = "", **query: Any) -> View:
        self.view = self._connection.fetch(type(self.view), method, self._path + action, **query)
        return self.view

    @abstractmethod
    def _show(self, bar: ProgressBar) -> None: ...


class RemoteJob(_Remote[JobView]):
    route = "/v1/jobs"

    @property
    def request(self) -> dict[str, Any]:
        return self.view.request

    def result(self, timeout: float | None = None, progress: bool | None = None) -> Result:
        """Wait, and issue the result's warnings. Raises JobFailed if the job failed or was cancelled."""
        view = self.wait(timeout, progress)
        if view.result is not None:
            issue_warnings(view.result.warnings)
            return Result.of(view.result, self)
        error = view.error or JobError(code="cancelled", message=f"Job {self.id} was cancelled.")
        failure = JobFailed(error.code, error.message)
        failure.calls = self.calls()
        raise failure

    def stages(self) -> list[StageRow]:
        return self._connection.fetch(StageList, "GET", f"{self._path}/stages").stages

    def samples(self) -> dict[str, "Array"]:
        """The weighted samples of a job that asked for `samples`."""
        import numpy as np

        answer = self._connection.send("GET", f"{self._path}/samples", format="npz")
        with np.load(io.BytesIO(answer.content), allow_pickle=False) as arrays:
            return dict(arrays)

    def proposal(self) -> bytes | None:
        """Return what the job learned, for a warm start elsewhere, or None if it learned nothing."""
        return self._artifact("proposal")

    def calls(self) -> str | None:
        """Return every point evaluated so far and its value, as CSV, or None if the job keeps none."""
        return (self._artifact("calls") or b"").decode() or None

    def log(self) -> str:
        """Return the last 64 KiB of what the job's function has printed so far."""
        return (self._artifact("log") or b"").decode()

    def _artifact(self, name: str) -> bytes | None:
        try:
            return self._connection.send("GET", f"{self._path}/{name}").content
        except ServiceError as error:
            if error.status != 404:
                raise
        return None

    def _show(self, bar: ProgressBar) -> None:
        bar.show(self.view.progress, waiting=self.view.status == "pending")


class RemoteExperiment(_Remote[ExperimentView]):
    route = "/v1/experiments"

    def rows(self, timeout: float | None = None, progress: bool | None = None) -> list[ExperimentRow]:
        """Wait. A job that failed is a row with an `error`."""
        return self.wait(timeout, progress).rows

    def table(self, timeout: float | None = None, progress: bool | None = None) -> Table:
        """Wait. The table prints in a terminal and a notebook."""
        return experiment_table(self.rows(timeout, progress), self.view.request["job"])

    def csv(self) -> str:
        """The rows as they stand, for a spreadsheet."""
        return self._connection.send("GET", self._path, format="csv").content.decode()

    def _show(self, bar: ProgressBar) -> None:
        ended, total = sum(self.view.jobs.get(status, 0) for status in ENDED), sum(self.view.jobs.values())
        bar.show_fraction(self.view.fraction, f"{ended} of {total} jobs")
