"""Server-sent events, of one job or of all."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from integray.api_schemas.results import ENDED
from integray.service.context import Parts, Service
from integray.service.route_inputs import Filters
from integray.service.routes.jobs import standing_of
from integray.service.store.errors import StoreUnavailable
from integray.service.store.filters import Selection
from integray.service.store.jobs import in_lots

router = APIRouter(tags=["jobs"])
_STREAM: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {200: {"content": {"text/event-stream": {}}}},
}
_KEEP_ALIVE_SECONDS = 15
_QUEUE_SECONDS = 1  # a job moves up the queue with no change of its own
_GATHERING_SECONDS = 0.05
_ALIVE = ": alive\n\n"


def _event(name: str, data: str) -> str:
    return f"event: {name}\ndata: {data}\n\n"


def _stream(events: AsyncIterator[str]) -> StreamingResponse:
    unbuffered = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return StreamingResponse(events, headers=unbuffered, media_type="text/event-stream")


async def _events_of_one(service: Parts, job_id: str) -> AsyncIterator[str]:
    told, clock = None, asyncio.get_running_loop().time
    with service.watchers.watch(job_id) as changed:
        while not service.watchers.closed:
            try:
                standing = await run_in_threadpool(service.store.standing, job_id)
                if standing is None or standing.status in ENDED:
                    if job := await run_in_threadpool(service.store.get, job_id):
                        yield _event("end", job.model_dump_json())
                    return
            except StoreUnavailable:
                standing = told
            yield _event("progress", standing.model_dump_json()) if standing and standing != told else _ALIVE
            told = standing
            patience = _QUEUE_SECONDS if told and told.status == "pending" else _KEEP_ALIVE_SECONDS
            await service.watchers.next_change(changed, clock() + patience)


def _news(service: Parts, job_ids: Sequence[str], selection: Selection) -> str:
    events = []
    for some in in_lots(job_ids):
        for job in service.store.briefs(some, selection):
            events.append(_event("end" if job.status in ENDED else "progress", job.model_dump_json()))
        events += [_event("deleted", f'{{"id":"{gone}"}}') for gone in set(some) - service.store.statuses(some).keys()]
    return "".join(events)


async def _events_of_all(service: Parts, selection: Selection) -> AsyncIterator[str]:
    """A reader that lags is sent each job's latest state, so nothing piles up for it but ids."""
    clock = asyncio.get_running_loop().time
    with service.watchers.watch_all() as (changed, changed_ids):
        yield _ALIVE
        quiet_until = clock() + _KEEP_ALIVE_SECONDS
        while await service.watchers.next_change(changed, quiet_until) or not service.watchers.closed:
            job_ids = list(changed_ids)
            changed_ids.clear()
            try:
                news = await run_in_threadpool(_news, service, job_ids, selection)
            except StoreUnavailable:
                news = ""
                changed_ids.update(job_ids)
            if news or clock() >= quiet_until:
                yield news or _ALIVE
                quiet_until = clock() + _KEEP_ALIVE_SECONDS
            await asyncio.sleep(_GATHERING_SECONDS)


@router.get("/v1/jobs/{job_id}/events", **_STREAM)
def follow_job(job_id: str, service: Service) -> StreamingResponse:
    """Server-sent events: `progress` holds `id`, `status` and `progress`; the last, `end`, holds the whole job."""
    standing_of(service, job_id)
    return _stream(_events_of_one(service, job_id))


@router.get("/v1/events", **_STREAM)
async def follow_jobs(service: Service, selection: Filters) -> StreamingResponse:
    """Server-sent changes from now on: `progress` and `end` hold a job as lists show it, and `deleted` its `id`."""
    return _stream(_events_of_all(service, selection))
