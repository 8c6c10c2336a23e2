"""Posting, reading, cancelling and removing jobs."""

import logging
from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from integray.api_schemas.batch import Batch, Jobs
from integray.api_schemas.errors import Fault, InvalidJob, validated
from integray.api_schemas.job import Job
from integray.api_schemas.results import JobList, JobView, StageList
from integray.api_schemas.status import ProgressEvent
from integray.service.admission import admit
from integray.service.body import JsonBody
from integray.service.context import Caller, Parts, Service, check_may_change
from integray.service.openapi import refusals, takes
from integray.service.prefix import location
from integray.service.route_inputs import Filters, IdempotencyKey, PageSize, PageToken, Wait, idempotency_of
from integray.service.store.jobs import Idempotency, in_lots
from integray.service.waiting import wait_for_the_end
from integray.workers.assignment import Assignment

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])
_NO_SUCH_JOB = "There is no job with this id. GET /v1/jobs lists them."
_log = logging.getLogger(__name__)

Added = tuple[list[JobView], bool]
"""The jobs, and whether they are new."""


def _answer(body: BaseModel | None, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Rendered by the caller's thread, since FastAPI would hold up the event loop with a large job."""
    if body is None:
        raise HTTPException(404, _NO_SUCH_JOB)
    return Response(body.model_dump_json(), status, headers, "application/json")


def standing_of(service: Parts, job_id: str) -> ProgressEvent:
    if standing := service.store.standing(job_id):
        return standing
    raise HTTPException(404, _NO_SUCH_JOB)


def _add(service: Parts, admitted: Callable[[], list[Assignment]], owner: str | None, keys: list[Idempotency]) -> Added:
    if keys and (earlier := service.store.repeated(keys)):
        return earlier, False
    jobs, are_new = service.store.add(admitted(), owner, keys)
    if are_new:
        for job in jobs:
            _log.info("job accepted", extra={"job_id": job.id, "owner": owner})
        service.scheduler.note_added(*(job.id for job in jobs))
    return jobs, are_new


def _add_one(service: Parts, body: Any, owner: str | None, key: str | None) -> Added:
    idempotency = idempotency_of(key, body, owner)
    return _add(service, lambda: [admit(body, service)], owner, [idempotency] if idempotency else [])


def _add_batch(service: Parts, body: Any, owner: str | None, key: str | None) -> Added:
    bodies, most = validated(Batch, body).jobs, service.settings.limits.experiment_size
    if len(bodies) > most:
        raise InvalidJob.at("/jobs", f"A batch holds at most {most:,} jobs. Split it, or raise --max-experiment-size.")

    def admit_at(index: int) -> Assignment:
        try:
            return admit(bodies[index], service)
        except InvalidJob as invalid:
            faults = [Fault(pointer=f"/jobs/{index}{each.pointer}", detail=each.detail) for each in invalid.errors]
            raise InvalidJob(faults) from None

    idempotency, indices = idempotency_of(key, body, owner), range(len(bodies))
    keys = [idempotency.within(index) for index in indices] if idempotency else []
    return _add(service, lambda: list(map(admit_at, indices)), owner, keys)


async def _after_waiting(service: Parts, jobs: list[JobView], seconds: float) -> list[JobView]:
    if not seconds:
        return jobs
    await wait_for_the_end(service, [job.id for job in jobs], seconds)
    return await run_in_threadpool(lambda: [service.store.get(job.id) or job for job in jobs])


@router.post(
    "",
    status_code=201,
    response_model=JobView,
    responses={200: {"model": JobView, "description": "The job posted earlier under this key."}, **refusals(429, 507)},
    openapi_extra=takes(Job),
)
async def post_job(
    body: JsonBody, service: Service, caller: Caller, request: Request, key: IdempotencyKey = None, wait: Wait = 0
) -> Response:
    """Check a job, store it and queue it."""
    jobs, is_new = await run_in_threadpool(_add_one, service, body, caller.name, key)
    (job,) = await _after_waiting(service, jobs, wait)
    return await run_in_threadpool(_answer, job, 201 if is_new else 200, location(request, f"/v1/jobs/{job.id}"))


@router.post(
    "/batch",
    status_code=201,
    response_model=Jobs,
    responses={
        200: {"model": Jobs, "description": "The jobs posted earlier under this key."},
        **refusals(409, 429, 507),
    },
    openapi_extra=takes(Batch),
)
async def post_batch(
    body: JsonBody, service: Service, caller: Caller, key: IdempotencyKey = None, wait: Wait = 0
) -> Response:
    """Queue several jobs, and answer with them in that order. If any is invalid, none is stored."""
    jobs, are_new = await run_in_threadpool(_add_batch, service, body, caller.name, key)
    batch = Jobs(jobs=await _after_waiting(service, jobs, wait))
    return await run_in_threadpool(_answer, batch, 201 if are_new else 200)


@router.post("/cancel", response_model=Jobs)
def cancel_jobs(service: Service, caller: Caller, selection: Filters) -> Response:
    """Stop the caller's jobs that the filters select, and list them. An admin names another user with `owner`."""
    if not (selection.statuses or selection.labelled or selection.owner):
        raise InvalidJob.at(
            "/query", "Give a filter, such as ?label=scan=a, or ?status=pending&status=running for all."
        )
    owner = selection.owner or caller.name
    check_may_change(caller, owner)
    has_users = bool(service.settings.users)
    own = [job_id for job_id, theirs in service.store.unended(selection) if theirs == owner or not has_users]
    cancelled = set(service.scheduler.cancel(*own))
    lots = in_lots([job_id for job_id in own if job_id in cancelled])
    return _answer(Jobs(jobs=[job for some in lots for job in service.store.briefs(some)]))


@router.get("")
def list_jobs(service: Service, selection: Filters, page_size: PageSize = 50, page_token: PageToken = "") -> JobList:
    """Newest first. Large parts of a request or result are left out, and named in the job's `omitted`."""
    return service.store.page(page_size, int(page_token) if page_token else None, selection)


@router.get("/{job_id}", response_model=JobView)
async def get_job(job_id: str, service: Service, wait: Wait = 0) -> Response:
    """The job, in whatever state it is."""
    await wait_for_the_end(service, [job_id], wait)
    return await run_in_threadpool(lambda: _answer(service.store.get(job_id)))


@router.get("/{job_id}/stages")
def get_stages(job_id: str, service: Service) -> StageList:
    """The stages that have finished so far."""
    standing_of(service, job_id)
    return StageList(stages=service.store.stages(job_id))


@router.post("/{job_id}/cancel", response_model=JobView)
def cancel_job(job_id: str, service: Service, caller: Caller) -> Response:
    """Stop the job. One that has already ended is left as it is."""
    check_may_change(caller, standing_of(service, job_id).owner)
    service.scheduler.cancel(job_id)
    return _answer(service.store.get(job_id))


@router.delete("/{job_id}", status_code=204, responses=refusals(409))
def delete_job(job_id: str, service: Service, caller: Caller) -> None:
    """Remove a job that has ended, with all that is stored for it."""
    check_may_change(caller, standing_of(service, job_id).owner)
    if not service.store.delete(job_id):
        raise HTTPException(409, f"The job is {standing_of(service, job_id).status}. Cancel it first, or let it end.")
    _log.info("job deleted", extra={"job_id": job_id})
