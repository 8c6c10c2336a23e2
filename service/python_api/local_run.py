"""One job run without a service, and what a service would have stored of it."""

import functools
import sys
from collections.abc import Callable, Iterable
from typing import Any

from integray.api_schemas.errors import JobFailed
from integray.api_schemas.results import Progress, Result, StageRow
from integray.methods.method import AnyMethod
from integray.methods.numerics.arrays import Array
from integray.service.cpus import usable_cpus
from integray.service.display.progress import ProgressBar
from integray.service.python_api.compiling import announcing_compilation
from integray.service.python_api.origin import unpack_samples
from integray.workers.assignment import Assignment
from integray.workers.local import run_locally
from integray.workers.messages import Update
from integray.workers.one_job import callers_ray_cpus, run_on_callers_ray, run_on_private_ray
from integray.workers.run import Conclusion, Run


class LocalRun:
    def __init__(self, request: dict[str, Any]) -> None:
        self.request = request
        self.progress = Progress()
        self.artifacts: dict[str, bytes] = {}
        self._stages: dict[tuple[int, int], StageRow] = {}
        self._run: Run | None = None

    def in_process(
        self, method: AnyMethod, proposal: bytes | None, bar: ProgressBar, watch: Callable[[Run], None] | None = None
    ) -> Result:
        def follow(run: Run) -> None:
            self._follow_run(bar, run)
            if watch:
                watch(run)

        with announcing_compilation(bar.say):
            return self._keep(run_locally(method, proposal, follow))

    def on_ray(self, assignment: Assignment, cpus: int | None, bar: ProgressBar) -> Result:
        try:
            if available := callers_ray_cpus():
                follow = functools.partial(self._follow_run, bar)
                return self._keep(run_on_callers_ray(assignment, cpus or available, follow))
            hear = functools.partial(self._follow_update, bar)
            return self._keep(run_on_private_ray(assignment, cpus or usable_cpus(), hear))
        except KeyboardInterrupt as interrupt:
            vars(interrupt)["calls"] = self.calls()
            raise
        finally:
            if printed := self.artifacts.pop("log", None):
                print(printed.decode(), end="", file=sys.stderr)

    def keep_failure(self, failure: JobFailed | KeyboardInterrupt) -> None:
        self.artifacts["calls"] = (vars(failure).get("calls") or "").encode()
        self._run = None

    def stages(self) -> list[StageRow]:
        return [self._stages[key] for key in sorted(self._stages)]

    def samples(self) -> dict[str, Array]:
        return unpack_samples(self.artifacts.get("samples"))

    def proposal(self) -> bytes | None:
        return self.artifacts.get("proposal")

    def calls(self) -> str | None:
        artifacts = self._run.records() if self._run else self.artifacts
        return artifacts.get("calls", b"").decode() or None

    def _follow_run(self, bar: ProgressBar, run: Run) -> None:
        self._run = run
        self._record(run.take_rows())
        if bar.due or (bar.shown and run.ended):
            self.progress = run.progress()
            bar.show(self.progress)

    def _follow_update(self, bar: ProgressBar, update: Update) -> None:
        self._record(update.rows)
        self.artifacts |= update.artifacts
        self.progress = update.progress
        bar.show(self.progress)

    def _record(self, rows: Iterable[StageRow]) -> None:
        self._stages.update({(row.replicate, row.stage): row for row in rows})

    def _keep(self, conclusion: Conclusion) -> Result:
        self.artifacts = conclusion.artifacts
        self._run = None
        self.progress = self.progress.model_copy(update={"fraction": 1.0})
        return conclusion.result
