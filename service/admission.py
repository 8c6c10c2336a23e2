"""Turns a posted body into work that the service is willing to run."""

from typing import TYPE_CHECKING, Any

from integray.api_schemas.errors import InvalidJob, validated
from integray.api_schemas.job import Job, PythonFunction
from integray.methods.kernels.gpu import absence
from integray.service.settings import Settings
from integray.workers.assignment import Assignment, check
from integray.workers.umbridge import check_listed
from integray.workers.user_code.snapshot import FolderError, take_snapshot

if TYPE_CHECKING:  # the command line admits jobs too, without loading the web framework
    from integray.service.context import Parts


def admit(body: Any, service: "Parts") -> Assignment:
    """Raises InvalidJob."""
    job = validated(Job, body)
    proposal = None if job.warm_start is None else _learned_by(job.warm_start, service)
    settings = service.settings
    if job.device == "gpu" and settings.ray_address and settings.gpus is None and service.scheduler.has_no_gpu:
        advice = "Add a node that has one or, if the autoscaler can, start the service with --gpus N"
        raise InvalidJob.at("/device", f'The Ray cluster has no GPU. {advice}. Or use "device": "cpu".')
    return assign(job, settings, proposal)


def assign(job: Job, settings: Settings, proposal: bytes | None = None) -> Assignment:
    """Raises InvalidJob."""
    check_listed(job, settings.model_servers)
    if job.device == "gpu":
        _check_gpus(settings)
    code = _code_for(job, settings)
    check(job, settings.limits, proposal, code)
    return Assignment.of(job, proposal, code)


def _check_gpus(settings: Settings) -> None:
    if settings.gpus == 0:
        raise InvalidJob.at("/device", 'The service runs with --gpus 0. Raise that, or use "device": "cpu".')
    if not settings.ray_address and (reason := absence()):
        raise InvalidJob.at("/device", reason)


def _code_for(job: Job, settings: Settings) -> bytes | None:
    target, pointer = job.target, f"/{job.target_field}"
    if not isinstance(target, PythonFunction):
        return None
    if target.source is not None and not settings.allow_code:
        raise InvalidJob.at(
            f"{pointer}/source",
            "Source is run only under --allow-code. Or put the module in the --integrands folder and name it.",
        )
    if target.source is not None or settings.integrands is None:
        return None
    try:
        return take_snapshot(settings.integrands, leave_out=[*filter(None, (settings.data_dir, settings.users_file))])
    except FolderError as error:
        raise InvalidJob.at(f"{pointer}/function", f"The integrands folder {error}") from None


def _learned_by(job_id: str, service: "Parts") -> bytes:
    if proposal := service.store.artifact(job_id, "proposal"):
        return proposal
    earlier = service.store.get(job_id)
    if earlier is None:
        reason = "There is no job with this id. GET /v1/jobs lists them."
    elif earlier.result is None:
        reason = f"That job's status is {earlier.status}. Name one that has succeeded."
    else:
        reason = f"That job ({earlier.result.method}) learned no proposal. Name one that auto ran on a larger budget."
    raise InvalidJob.at("/warm_start", reason)
