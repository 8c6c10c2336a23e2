"""Posting, reading, cancelling and removing experiments."""

import asyncio
import logging
import uuid
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool

from integray.api_schemas.errors import InvalidJob, validated
from integray.api_schemas.experiments import Experiment, ExperimentList, ExperimentView
from integray.service.admission import admit
from integray.service.body import JsonBody
from integray.service.context import Parts, Service
from integray.service.experiments.expansion import accept_all, expand, title
from integray.service.experiments.spreadsheet import to_csv
from integray.service.openapi import refusals, takes
from integray.service.route_inputs import IdempotencyKey, PageSize, PageToken, Wait, idempotency_of
from integray.service.store.errors import KeyReused
from integray.service.store.experiments import ExperimentStore, NewExperiment
from integray.service.store.jobs import Idempotency
from integray.workers.assignment import Assignment

router = APIRouter(prefix="/v1/experiments", tags=["experiments"])
_NO_SUCH_EXPERIMENT = "There is no experiment with this id. GET /v1/experiments lists them."
_OR_CSV: dict[str, Any] = {"model": ExperimentView, "content": {"text/csv": {"schema": {"type": "string"}}}}
_log = logging.getLogger(__name__)

Format = Annotated[Literal["json", "csv"], Query(description="`csv` gives the rows alone, for a spreadsheet.")]


async def _possible_id(experiment_id: str) -> str:
    if not (experiment_id.isascii() and experiment_id.isalnum()):  # PostgreSQL refuses some texts outright
        raise HTTPException(404, _NO_SUCH_EXPERIMENT)
    return experiment_id


ExperimentId = Annotated[str, Depends(_possible_id)]


def _create(body: Any, service: Parts, idempotency: Idempotency | None) -> tuple[str, bool]:
    """The experiment's id, and whether it is new."""
    store, new_id = ExperimentStore(service.store), uuid.uuid4().hex
    if idempotency and (earlier := store.repeated(idempotency)):
        return earlier, False
    experiment = validated(Experiment, body)
    trials = expand(experiment, service.settings.limits)

    def admit_member(job: dict[str, Any]) -> Assignment:
        return admit(job | {"labels": job["labels"] | {"experiment_id": new_id}}, service)

    assignments = accept_all(trials, lambda trial: admit_member(trial.job))
    new = NewExperiment(new_id, title(experiment), experiment.model_dump_json())
    stored_id = store.add(new, [trial.combination for trial in trials], assignments, idempotency)
    return stored_id, stored_id == new_id


def _answer(service: Parts, experiment_id: str, format: str = "json", status: int = 200) -> Response:
    view = ExperimentStore(service.store).get(experiment_id)
    if view is None:
        raise HTTPException(404, _NO_SUCH_EXPERIMENT)
    if format == "json":
        return Response(view.model_dump_json(), status, media_type="application/json")
    download = {"Content-Disposition": f'attachment; filename="experiment-{view.id}.csv"'}
    return Response(to_csv(view.rows, view.name), status, download, "text/csv")


async def _wait_for_the_end(service: Parts, experiment_id: str, seconds: float) -> None:
    if not seconds:
        return
    store, deadline = ExperimentStore(service.store), asyncio.get_running_loop().time() + seconds
    with service.watchers.watch(*await run_in_threadpool(store.unended_jobs, experiment_id)) as changed:
        while await run_in_threadpool(store.unended_jobs, experiment_id):
            if not await service.watchers.next_change(changed, deadline):
                return


@router.post(
    "",
    status_code=201,
    response_model=ExperimentView,
    responses={
        201: _OR_CSV,
        200: _OR_CSV | {"description": "The experiment posted earlier under this key."},
        **refusals(429, 507),
    },
    openapi_extra=takes(Experiment),
)
async def post_experiment(
    body: JsonBody, service: Service, key: IdempotencyKey = None, wait: Wait = 0, format: Format = "json"
) -> Response:
    """Queue a job for every method at every point of the grid. If any is invalid, none is stored."""
    try:
        experiment_id, is_new = await run_in_threadpool(lambda: _create(body, service, idempotency_of(key, body)))
    except KeyReused:
        detail = "This key came with another experiment. Use a new key."
        raise InvalidJob.at("/header/Idempotency-Key", detail) from None
    if is_new:
        _log.info("experiment accepted", extra={"experiment_id": experiment_id})
        service.scheduler.start_pending()
    await _wait_for_the_end(service, experiment_id, wait)
    response = await run_in_threadpool(_answer, service, experiment_id, format, 201 if is_new else 200)
    response.headers["Location"] = f"/v1/experiments/{experiment_id}"
    return response


@router.get("")
def list_experiments(service: Service, page_size: PageSize = 50, page_token: PageToken = "") -> ExperimentList:
    """Newest first, without their requests and rows."""
    return ExperimentStore(service.store).page(page_size, int(page_token) if page_token else None)


@router.get("/{experiment_id}", response_model=ExperimentView, responses={200: _OR_CSV})
async def get_experiment(
    experiment_id: ExperimentId, service: Service, wait: Wait = 0, format: Format = "json"
) -> Response:
    """The experiment and its table, in whatever state they are."""
    await _wait_for_the_end(service, experiment_id, wait)
    return await run_in_threadpool(_answer, service, experiment_id, format)


@router.post("/{experiment_id}/cancel", response_model=ExperimentView)
def cancel_experiment(experiment_id: ExperimentId, service: Service) -> Response:
    """Stop the jobs that have not ended. The results of the others are kept."""
    service.scheduler.cancel(*ExperimentStore(service.store).unended_jobs(experiment_id))
    return _answer(service, experiment_id)


@router.delete("/{experiment_id}", status_code=204, responses=refusals(409))
def delete_experiment(experiment_id: ExperimentId, service: Service) -> None:
    """Remove an experiment that has ended, with all its jobs."""
    store = ExperimentStore(service.store)
    if store.unended_jobs(experiment_id):
        raise HTTPException(409, "Some of the experiment's jobs have not ended. Cancel it first, or let it end.")
    if not store.delete(experiment_id):
        raise HTTPException(404, _NO_SUCH_EXPERIMENT)
    _log.info("experiment deleted", extra={"experiment_id": experiment_id})
