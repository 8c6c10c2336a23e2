"""A job as it travels to a worker, and the problem and method that the worker builds from it."""

import functools
import json
import uuid
from collections.abc import Hashable
from dataclasses import dataclass, field

from integray.api_schemas.errors import InvalidJob, validated
from integray.api_schemas.job import Job, PythonFunction, UmBridgeModel
from integray.api_schemas.limits import UNLIMITED, Limits
from integray.methods.algorithms import build_method
from integray.methods.domain import Domain
from integray.methods.method import AnyMethod
from integray.methods.numerics import codec
from integray.methods.problem import Problem
from integray.methods.problem.integrand import Integrand
from integray.methods.problem.posterior import coordinate_names
from integray.methods.problem.python import PythonIntegrand, UserCode
from integray.methods.problem.python.own_draws import with_own_draws
from integray.methods.problem.python.traced import read
from integray.workers import rounds
from integray.workers.umbridge import check_model, model_code
from integray.workers.user_code.loading import Workspace, named_code, packed_code, workspace_for
from integray.workers.user_code.naming import check_function


@dataclass(frozen=True)
class Assignment:
    """Everything that a result depends on. Workers cache what they build from it under `key`."""

    request: str = field(compare=False)
    """The accepted job, as JSON."""
    proposal: bytes | None = field(default=None, compare=False, repr=False)
    """What the `warm_start` job learned."""
    code: bytes | None = field(default=None, compare=False, repr=False)
    """The `--integrands` folder as it was when the job was accepted. An unchanged folder gives the same bytes."""
    packed_callable: bytes | None = field(default=None, compare=False, repr=False, kw_only=True)
    """What was passed to `integray.integrate`. The service never sets or stores it."""
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, job: Job, proposal: bytes | None = None, code: bytes | None = None) -> "Assignment":
        return cls(job.model_dump_json(), proposal, code)

    def job(self) -> Job:
        return validated(Job, json.loads(self.request))

    def function_key(self, job: Job) -> Hashable:
        """Return what jobs that call the same Python function have in common. It is None for all formulas."""
        if isinstance(job.target, UmBridgeModel):
            return job.target.umbridge
        if not isinstance(job.target, PythonFunction):
            return None
        return job.target.function, job.target.source, self.code


def method_for(assignment: Assignment) -> AnyMethod:
    target = job_of(assignment).target
    if isinstance(target, PythonFunction) and not assignment.packed_callable:
        return _method_in(assignment, workspace_for(target, assignment.code, assignment.key))
    return _method_in(assignment, None)


@functools.lru_cache(maxsize=32)
def job_of(assignment: Assignment) -> Job:
    return assignment.job()


@functools.lru_cache(maxsize=32)
def _method_in(assignment: Assignment, workspace: Workspace | None) -> AnyMethod:
    job, packed = job_of(assignment), assignment.packed_callable
    if workspace and isinstance(job.target, PythonFunction):
        return _build(job, UNLIMITED, named_code(job.target, lambda: workspace), reads=True)
    return _build(job, UNLIMITED, packed_code(packed) if packed else None, reads=True)


def check(
    job: Job,
    limits: Limits = UNLIMITED,
    proposal: bytes | None = None,
    code: bytes | UserCode | None = None,
    reads: bool = False,
) -> AnyMethod:
    """The job's method, or InvalidJob if it cannot start. Quick, and runs no user code unless it `reads` it.

    A model server is asked for its sizes. `code` is a snapshot of the integrands folder, or the function itself.
    """
    if job.replicates > limits.replicates:
        raise InvalidJob.at(
            "/replicates", f"The limit is {limits.replicates:,}. Use fewer, with more evaluations each."
        )
    if isinstance(job.target, PythonFunction) and not isinstance(code, UserCode):
        check_function(job.target, code, f"/{job.target_field}")
    method = _build(job, limits, code, reads)
    if isinstance(job.target, UmBridgeModel):
        check_model(job, len(coordinate_names(method.problem.domain)))
    rounds.first_round(method)
    method.plan(
        method.start_from(codec.decode(proposal), job.evaluations) if proposal else method.start(job.evaluations)
    )
    return method


def method_with(job: Job, code: UserCode | None) -> AnyMethod:
    """Return the method that runs a job in this process. Building it runs the user's function."""
    return _build(job, UNLIMITED, code, reads=True)


def _build(job: Job, limits: Limits, code: bytes | UserCode | None, reads: bool = False) -> AnyMethod:
    attached = code.attached if isinstance(code, UserCode) else None
    if isinstance(job.target, UmBridgeModel):
        return build_method(Problem(job, limits, functools.partial(_model_integrand, job), attached))
    if not isinstance(job.target, PythonFunction):
        return build_method(Problem(job, limits, attached=attached))
    user_code = code
    if not isinstance(user_code, UserCode):
        workspace = functools.partial(workspace_for, job.target, user_code, uuid.uuid4().hex)
        user_code = named_code(job.target, functools.cache(workspace))
    if reads:
        job, user_code = with_own_draws(job, user_code)
    return build_method(Problem(job, limits, functools.partial(_python_integrand, user_code, job, reads), attached))


def _python_integrand(code: UserCode, job: Job, reads: bool, domain: Domain) -> Integrand:
    function = PythonIntegrand(code, job, domain)
    return read(function, job, domain) if reads else function


def _model_integrand(job: Job, domain: Domain) -> Integrand:
    return _python_integrand(model_code(job, len(coordinate_names(domain))), job, True, domain)
