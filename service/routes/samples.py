"""Downloading what a job kept: its weighted samples, calls and printed output, and the proposal that it learned."""

from typing import Literal

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse

from integray.api_schemas.results import ENDED
from integray.methods.results import samples
from integray.service.context import Service
from integray.service.openapi import refusals
from integray.service.routes.jobs import standing_of

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])
_MEDIA_TYPES = {"csv": "text/csv", "npz": "application/octet-stream"}


def _check_succeeded(service: Service, job_id: str) -> None:
    status = standing_of(service, job_id).status
    if status not in ENDED:
        raise HTTPException(409, f"The job is {status}. What it keeps can be had once it has succeeded.")
    if status != "succeeded":
        raise HTTPException(404, f"The job's status is {status}. Only one that succeeded keeps this.")


@router.get(
    "/{job_id}/samples",
    response_class=Response,
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}, **refusals(409)},
)
def get_samples(
    job_id: str, service: Service, format: Literal["csv", "npz"] = "csv", unweighted: int | None = None
) -> Response:
    """The points that a job with `samples` kept, weighted in proportion to the integrand; or so many `unweighted`."""
    _check_succeeded(service, job_id)
    stored = service.store.artifact(job_id, "samples")
    if stored is None:
        raise HTTPException(404, 'The job kept no samples. Post it again with its seed and "samples": 1000.')
    if unweighted is not None:
        try:
            stored = samples.as_npz(samples.unweighted(samples.read_npz(stored), unweighted))
        except ValueError as error:
            raise HTTPException(422, str(error)) from None
    headers = {"Content-Disposition": f'attachment; filename="samples-{job_id}.{format}"'}
    return Response(
        samples.as_csv(stored) if format == "csv" else stored, headers=headers, media_type=_MEDIA_TYPES[format]
    )


@router.get("/{job_id}/calls", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def get_calls(job_id: str, service: Service) -> Response:
    """Every point that the job has evaluated so far, with its value. A job that failed or was cancelled keeps them."""
    standing_of(service, job_id)
    stored = service.store.artifact(job_id, "calls")
    if stored is None:
        raise HTTPException(
            404, 'The job has kept no call. It keeps them as they are made if it has "keep_calls": true.'
        )
    headers = {"Content-Disposition": f'attachment; filename="calls-{job_id}.csv"'}
    return Response(stored, headers=headers, media_type=_MEDIA_TYPES["csv"])


@router.get("/{job_id}/log", response_class=PlainTextResponse)
def get_log(job_id: str, service: Service) -> Response:
    """The last 64 KiB of what the job's function, and the programs that it started, have printed so far."""
    standing_of(service, job_id)
    return PlainTextResponse(service.store.artifact(job_id, "log") or b"")


@router.get(
    "/{job_id}/proposal",
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {}}}, **refusals(409)},
)
def get_proposal(job_id: str, service: Service) -> Response:
    """What the job learned, as opaque bytes. A saved result holds them, to warm-start a job without this service."""
    _check_succeeded(service, job_id)
    stored = service.store.artifact(job_id, "proposal")
    if stored is None:
        raise HTTPException(404, "The job learned no proposal. Run it with auto.")
    return Response(stored, media_type="application/octet-stream")
