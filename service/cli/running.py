"""The three places where `integray run` can run a job: a service, this process, or a private service."""

import contextlib
import json
import os
import sys
import uuid
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from integray.api_schemas.errors import InvalidJob, JobFailed, validated
from integray.api_schemas.job import Job, PythonFunction
from integray.api_schemas.results import JobError, JobView, StageRow
from integray.service.cli.output import note
from integray.service.cli.private_service import private_service
from integray.service.display.progress import ProgressBar
from integray.service.python_api import saved
from integray.service.python_api.client import Client
from integray.service.python_api.origin import Origin
from integray.service.settings import Settings

if TYPE_CHECKING:
    from integray.workers.assignment import Assignment
    from integray.workers.run import Run

_TRIAL_SECONDS = 2.0
_WORTH_RAY_SECONDS = 20.0  # Ray takes several seconds to start


@dataclass(frozen=True)
class Ending:
    job: JobView
    stages: list[StageRow]
    interrupted: bool = False
    unsaved: bool = False
    """Whether the result was to be saved, and could not be."""


@dataclass(frozen=True)
class Files:
    """Where the result and the calls are to be written."""

    result: Path | None
    calls: Path | None


class _Outgrown(Exception):
    """The job is big enough to be worth starting again on every core."""


def run_on(client: Client, body: dict[str, Any], files: Files) -> Ending:
    job = client.submit(body)
    try:
        note(f"Job {job.id}")
        job.wait(progress=True)
    except KeyboardInterrupt:
        return replace(_ended(job.cancel(), job, files), stages=[], interrupted=True)
    if printed := job.log():
        note(printed.removesuffix("\n"))
    return _ended(job.view, job, files)


def run_without_server(body: dict[str, Any], settings: Settings, use_ray: bool, files: Files) -> Ending:
    """A job's size shows only by running it. A second start gives the same bits, so nothing hangs on the choice."""
    from integray.service.admission import assign

    job = validated(Job, body)
    if job.warm_start is not None:
        # A service cannot be sent a proposal, so the job stays here.
        assignment = assign(job, settings, _saved_proposal(job.warm_start))
        return _run_locally(assignment, files, cpus=settings.cpus if use_ray else None)
    assignment = assign(job, settings)
    may_move = settings.cpus > 1
    if not (use_ray or (may_move and not job.tolerance and (job.max_seconds or 0) >= _WORTH_RAY_SECONDS)):
        with contextlib.suppress(_Outgrown):
            return _run_locally(assignment, files, may_move)
    with private_service(settings) as client:
        return run_on(client, json.loads(assignment.request), files)


def _saved_proposal(path: str) -> bytes | None:
    from integray.service.python_api.prepared import learned_by

    if not os.path.isfile(path):
        advice = "Name a file that --save wrote, or send the job with --url to the service that has the earlier one."
        raise InvalidJob.at("/warm_start", f"There is no file '{path}'. {advice}")
    try:
        return learned_by(path)
    except InvalidJob:
        raise
    except (OSError, ValueError) as error:
        raise InvalidJob.at("/warm_start", str(error)) from None


def _ended(view: JobView, origin: Origin, files: Files) -> Ending:
    ending = Ending(view, list(origin.stages()))
    try:
        if files.calls and (calls := origin.calls()):
            files.calls.write_bytes(calls.encode())
        if files.result and view.result:
            saved.write(view.result, origin, files.result)
    except OSError as error:  # the answer is still printed
        note(f"Error: The result could not be saved at {error.filename}: {error.strerror}.")
        return replace(ending, unsaved=True)
    return ending


def _run_locally(assignment: "Assignment", files: Files, may_move: bool = False, cpus: int | None = None) -> Ending:
    from integray.methods.problem.python.programs import end_programs_with_process
    from integray.service.python_api.local_run import LocalRun
    from integray.workers.assignment import method_for
    from integray.workers.process import keep_blocks_in_memory

    keep_blocks_in_memory()
    if isinstance(assignment.job().target, PythonFunction):
        end_programs_with_process()
    local = LocalRun(json.loads(assignment.request))
    began = datetime.now(UTC)
    ending: dict[str, Any]
    try:
        with ProgressBar(shown=True) as bar, contextlib.redirect_stdout(sys.stderr):  # the integrand may print
            if cpus:
                result = local.on_ray(assignment, cpus, bar)
            else:
                trial = _Trial() if may_move else None
                result = local.in_process(method_for(assignment), assignment.proposal, bar, trial)
        ending = {"status": "succeeded", "result": result}
    except JobFailed as failure:
        local.keep_failure(failure)
        ending = {"status": "failed", "error": JobError(code=failure.code, message=failure.message)}
    except KeyboardInterrupt as interrupt:
        local.keep_failure(interrupt)
        ending = {"status": "cancelled"}
    ending |= {"created_at": began, "started_at": began, "finished_at": datetime.now(UTC)}
    view = JobView(id=uuid.uuid4().hex, request=local.request, progress=local.progress, **ending)
    return replace(_ended(view, local, files), interrupted=view.status == "cancelled")


class _Trial:
    """Raises _Outgrown. The pace is taken after the first task, which also pays for loading code."""

    def __init__(self) -> None:
        self._start: tuple[float, float] | None = None

    def __call__(self, run: "Run") -> None:
        if run.has_calls:  # starting again would pay for them twice
            return
        if self._start is None:
            self._start = run.clock, run.progress().fraction
        elif (seconds := run.clock - self._start[0]) > _TRIAL_SECONDS and not run.ended:
            done = run.progress().fraction
            gained = done - self._start[1]
            if gained > 0 and seconds * (1 - done) / gained > max(_WORTH_RAY_SECONDS, 3 * run.clock):
                raise _Outgrown
