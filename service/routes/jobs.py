"""Posting, reading, following and removing jobs."""

import asyncio
import logging
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from integray.api_schemas.errors import InvalidJob
from integray.api_schemas.job import Job
from integray.api_schemas.results import ENDED, JobList, JobView, StageList, Status
from integray.api_schemas.status import ProgressEvent
from integray.service.admission import admit
from integray.service.body import JsonBody
from integray.service.context import Parts, Service
from integray.service.openapi import refusals, takes
from integray.service.route_inputs import IdempotencyKey, PageSize, PageToken, Wait, idempotency_of
from integray.service.store.errors import KeyReused, StoreUnavailable

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])
_KEEP_ALIVE_SECONDS = 15
_NO_SUCH_JOB = "There is no job with this id. GET /v1/jobs lists them."
_log = logging.getLogger(__name__)


def _answer(job: JobView | None, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Rendered by the caller's thread, since FastAPI would hold up the event loop with a large job."""
    if job is None:
        raise HTTPException(404, _NO_SUCH_JOB)
    return Response(job.model_dump_json(), status, headers, "application/json")


def _standing(service: Parts, job_id: str) -> ProgressEvent:
    if standing := service.store.standing(job_id):
        return standing
    raise HTTPException(404, _NO_SUCH_JOB)


def _add(body: Any, service: Parts, key: str | None) -> tuple[JobView, bool]:
    idempotency = idempotency_of(key, body)
    try:
        if idempotency and (earlier := service.store.repeated(idempotency)):
            return earlier, False
        return service.store.add(admit(body, service), idempotency)
    except KeyReused:
        raise InvalidJob.at("/header/Idempotency-Key", "This key came with another job. Use a new key.") from None


@router.post(
    "",
    status_code=201,
    response_model=JobView,
    responses={200: {"model": JobView, "description": "The job posted earlier under this key."}, **refusals(429, 507)},
    openapi_extra=takes(Job),
)
def post_job(body: JsonBody, service: Service, key: IdempotencyKey = None) -> Response:
    """Check a job, store it and queue it."""
    job, is_new = _add(body, service, key)
    if is_new:
        _log.info("job accepted", extra={"job_id": job.id})
        service.scheduler.start_pending()
    return _answer(job, 201 if is_new else 200, {"Location": f"/v1/jobs/{job.id}"})


@router.get("")
def list_jobs(
    service: Service,
    status: Annotated[list[Status], Query(default_factory=list, description="Any of these.")],
    label: Annotated[list[str], Query(default_factory=list, max_length=16, description="`key=value` or `key`; all.")],
    page_size: PageSize = 50,
    page_token: PageToken = "",
) -> JobList:
    """Newest first. Large parts of a request or result are left out, and named in the job's `omitted`."""
    return service.store.page(page_size, int(page_token) if page_token else None, status, label)


@router.get("/{job_id}", response_model=JobView)
async def get_job(job_id: str, service: Service, wait: Wait = 0) -> Response:
    """The job, in whatever state it is."""

    def answer_if_ended() -> Response | None:
        return _answer(service.store.get(job_id)) if _standing(service, job_id).status in ENDED else None

    deadline = asyncio.get_running_loop().time() + wait
    with service.watchers.watch(job_id) as changed:
        while wait:
            if answer := await run_in_threadpool(answer_if_ended):
                return answer
            if not await service.watchers.next_change(changed, deadline):
                break
    return await run_in_threadpool(lambda: _answer(service.store.get(job_id)))


@router.get("/{job_id}/stages")
def get_stages(job_id: str, service: Service) -> StageList:
    """The stages that have finished so far."""
    _standing(service, job_id)
    return StageList(stages=service.store.stages(job_id))


async def _events(service: Parts, job_id: str) -> AsyncIterator[str]:
    told, clock = None, asyncio.get_running_loop().time
    with service.watchers.watch(job_id) as changed:
        while not service.watchers.closed:
            try:
                standing = await run_in_threadpool(service.store.standing, job_id)
                if standing is None or standing.status in ENDED:
                    if job := await run_in_threadpool(service.store.get, job_id):
                        yield f"event: end\ndata: {job.model_dump_json()}\n\n"
                    return
            except StoreUnavailable:
                standing = told
            is_news = standing != told
            yield f"event: progress\ndata: {standing.model_dump_json()}\n\n" if standing and is_news else ": alive\n\n"
            told = standing
            await service.watchers.next_change(changed, clock() + _KEEP_ALIVE_SECONDS)


@router.get(
    "/{job_id}/events",
    response_class=StreamingResponse,
    responses={200: {"content": {"text/event-stream": {}}}},
)
def follow_job(job_id: str, service: Service) -> StreamingResponse:
    """Server-sent events: `progress` holds `id`, `status` and `progress`; the last, `end`, holds the whole job."""
    _standing(service, job_id)
    unbuffered = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(_events(service, job_id), headers=unbuffered, media_type="text/event-stream")


@router.post("/{job_id}/cancel", response_model=JobView)
def cancel_job(job_id: str, service: Service) -> Response:
    """Stop the job. One that has already ended is left as it is."""
    service.scheduler.cancel(job_id)
    return _answer(service.store.get(job_id))


@router.delete("/{job_id}", status_code=204, responses=refusals(409))
def delete_job(job_id: str, service: Service) -> None:
    """Remove a job that has ended, with all that is stored for it."""
    if not service.store.delete(job_id):
        raise HTTPException(409, f"The job is {_standing(service, job_id).status}. Cancel it first, or let it end.")
    _log.info("job deleted", extra={"job_id": job_id})
