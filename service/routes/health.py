"""How the service itself is doing."""

import contextlib
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import PlainTextResponse

from integray.api_schemas.results import Status
from integray.api_schemas.status import Health, ServiceStatus
from integray.service.context import Caller, Service
from integray.service.openapi import refusals
from integray.service.store.errors import StoreUnavailable

router = APIRouter(tags=["health"])
FewestWorkers = Annotated[int, Query(ge=0, description="With 0, it is enough that the service has joined Ray.")]


@router.get("/healthz")
async def alive() -> Health:
    """Answers for as long as the process does."""
    return Health(status="alive")


@router.get("/readyz", responses=refusals(503))
async def ready(service: Service, workers: FewestWorkers = 1) -> Health:
    """200 when the database works and Ray has a worker; otherwise 503, with the reason."""
    if obstacle := service.scheduler.obstacle_to(workers):
        raise HTTPException(503, obstacle)
    return Health(status="ready")


@router.get("/v1/status")
def get_status(service: Service, caller: Caller, request: Request) -> ServiceStatus:
    """The workers and the queue at a glance."""
    heartbeat = service.scheduler.heartbeat
    return ServiceStatus(
        ready=service.scheduler.obstacle is None,
        workers=heartbeat.workers,
        busy_workers=heartbeat.busy_workers,
        gpus=heartbeat.gpus,
        busy_gpus=heartbeat.busy_gpus,
        pending=service.store.count("pending"),
        running=service.store.count("running"),
        version=request.app.version,
        user=caller.name,
        admin=caller.admin,
    )


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(service: Service) -> PlainTextResponse:
    """Prometheus metrics."""
    jobs: dict[Status, int] = {}
    with contextlib.suppress(StoreUnavailable):  # the other metrics matter most during an outage
        jobs = {"pending": service.store.count("pending"), "running": service.store.count("running")}
    text = service.metrics.render(service.scheduler.obstacle is None, service.scheduler.heartbeat, jobs)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")
