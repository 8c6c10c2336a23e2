"""A job from Python that has been checked, and can be run in this process or on Ray."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from integray.api_schemas.errors import InvalidJob, JobFailed, validated
from integray.api_schemas.job import Job, PythonFunction
from integray.methods.method import AnyMethod
from integray.methods.numerics.arrays import power_of_two_below
from integray.methods.problem.python import PythonIntegrand, UserCode
from integray.methods.problem.python.integrand import NOT_VECTORIZED
from integray.methods.problem.python.traced import TracedIntegrand
from integray.methods.problem.python.unused import refuse_unused_names
from integray.service.display.progress import ProgressBar
from integray.service.python_api.local_run import LocalRun
from integray.service.python_api.result import Result, load
from integray.service.python_api.translation.job import Translated
from integray.workers.assignment import Assignment, check, method_with
from integray.workers.user_code.loading import pack_code

_POINT_BUDGET = 2**16
_POINT_BUDGET_WITH_A_GOAL = 2**22  # a tolerance or a time limit usually ends the run long before
_LEAST_POINT_BUDGET = 2**10
_PATIENCE_SECONDS = 10.0

WarmStart = Result | str | os.PathLike[str]


@dataclass(frozen=True)
class Prepared:
    """Building one raises InvalidJob if the job cannot start."""

    job: Job
    code: UserCode | None
    proposal: bytes | None
    checked: AnyMethod
    is_read: bool
    """Whether `checked` has read its Python function, if there is one."""
    unpacks: bool

    @classmethod
    def of(cls, translated: Translated, warm_start: WarmStart | None = None) -> Self:
        job = validated(Job, translated.body)
        proposal = learned_by(warm_start)
        has_budget = "evaluations" in translated.body
        # With no budget, one is chosen by trying the function.
        method = check(job, proposal=proposal, code=translated.code, reads=not has_budget)
        prepared = cls(job, translated.code, proposal, method, not has_budget, translated.is_scipys)
        # A name that misses its function is refused here, as InvalidJob, before a worker can fail on it.
        integrand = method.problem.integrand
        if not isinstance(integrand, PythonIntegrand | TracedIntegrand):
            refuse_unused_names(job, method.problem.domain.names, None, translated.columns)
        elif translated.code and isinstance(integrand, PythonIntegrand):
            integrand.calls  # noqa: B018
        return prepared if has_budget else prepared._on_a_suitable_budget(is_seeded="seed" in translated.body)

    @functools.cached_property
    def method(self) -> AnyMethod:
        """The one that runs here. Making it tries a Python function, and reads it as a graph if it can."""
        if self.is_read or not isinstance(self.job.target, PythonFunction):
            return self.checked
        return method_with(self.job, self.code)

    def run(self, ray: bool = False, cpus: int | None = None, progress: bool | None = None) -> Result:
        """Return the result, starting again point by point if batches turn out to change the function's values."""
        if cpus is not None and cpus < 1:
            raise ValueError("cpus must be at least 1.")
        try:
            return self._run_once(ray or bool(cpus), cpus, progress)
        except JobFailed as failure:
            target = self.job.target
            if failure.code != "not_vectorized" or not isinstance(target, PythonFunction):
                raise
        again = self._with({self.job.target_field: target.model_copy(update={"vectorized": False})})
        result = again._run_once(ray or bool(cpus), cpus, progress)
        result.warnings = [*result.warnings, NOT_VECTORIZED]
        return result

    def _run_once(self, on_ray: bool, cpus: int | None, progress: bool | None) -> Result:
        run = LocalRun(self.job.model_dump(mode="json"))
        with ProgressBar(progress) as bar:
            if on_ray:
                assignment = replace(Assignment.of(self.job, self.proposal), packed_callable=self._packed())
                found = run.on_ray(assignment, cpus, bar)
            else:
                found = run.in_process(self.method, self.proposal, bar)
        return Result.of(found, run, self.unpacks)

    def _on_a_suitable_budget(self, is_seeded: bool) -> Self:
        """Return the job with fewer evaluations than the default, if its function proves to take one point a call."""
        integrand = self.method.problem.integrand
        target = self.job.target
        if not (isinstance(integrand, PythonIntegrand) and isinstance(target, PythonFunction) and target.vectorized):
            return self
        if integrand.choice.takes_batches:
            return self
        budget = _POINT_BUDGET
        if self.job.tolerance or self.job.max_seconds:
            budget = min(_POINT_BUDGET_WITH_A_GOAL, self.job.evaluations)
        elif not is_seeded:  # a seed promises the same result every time, which rules out the clock
            affordable = power_of_two_below(_PATIENCE_SECONDS / max(integrand.seconds_a_point(), 1e-9))
            budget = min(max(affordable, _LEAST_POINT_BUDGET), budget)
        try:
            return self._with({"evaluations": budget})
        except InvalidJob:  # the method needs more
            return self

    def _with(self, changes: Mapping[str, Any]) -> Self:
        job = self.job.model_copy(update=changes)
        return replace(self, job=job, checked=check(job, proposal=self.proposal, code=self.code), is_read=False)

    def _packed(self) -> bytes | None:
        try:
            return None if self.code is None else pack_code(self.code)
        except Exception as error:
            advice = "Open files, locks and connections inside the function, or run it without Ray."
            pointer = f"/{self.job.target_field}"
            raise InvalidJob.at(pointer, f"It cannot be sent to a worker: {error}. {advice}") from error


def take_running_options(keywords: dict[str, Any]) -> tuple[dict[str, Any], WarmStart | None]:
    """Remove from a call's keywords, and return, the arguments of `Prepared.run` and the warm start."""
    where = {name: keywords.pop(name) for name in ["ray", "cpus", "progress"] if name in keywords}
    return where, keywords.pop("warm_start", None)


def learned_by(earlier: WarmStart | None) -> bytes | None:
    """Return the proposal that a result, or the one saved at a path, has learned."""
    if earlier is None:
        return None
    if isinstance(earlier, str | os.PathLike) and os.path.isfile(earlier):
        earlier = load(earlier)
    if not isinstance(earlier, Result):
        advice = "Give an earlier result, or the path of a saved one. A job's id works only on its service."
        raise InvalidJob.at("/warm_start", advice)
    if proposal := earlier._origin.proposal():
        return proposal
    raise InvalidJob.at("/warm_start", f"That run ({earlier.method}) learned no proposal. Use auto.")
