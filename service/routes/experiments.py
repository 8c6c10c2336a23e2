"""Posting, reading, cancelling and removing experiments."""

import logging
import uuid
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from integray.api_schemas.errors import validated
from integray.api_schemas.experiments import Experiment, ExperimentList, ExperimentView
from integray.service.admission import admit
from integray.service.body import JsonBody
from integray.service.context import Caller, Parts, Service, check_may_change
from integray.service.experiments.expansion import accept_all, expand, title
from integray.service.experiments.spreadsheet import to_csv
from integray.service.openapi import refusals, takes
from integray.service.prefix import location
from integray.service.route_inputs import IdempotencyKey, PageSize, PageToken, Wait, idempotency_of
from integray.service.store.experiments import ExperimentStore, NewExperiment
from integray.service.users import User
from integray.service.waiting import wait_for_the_end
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


def _create(body: Any, service: Parts, owner: str | None, key: str | None) -> tuple[str, bool]:
    """The experiment's id, and whether it is new."""
    store, new_id = ExperimentStore(service.store), uuid.uuid4().hex
    idempotency = idempotency_of(key, body, owner)
    if idempotency and (earlier := store.repeated(idempotency)):
        return earlier, False
    experiment = validated(Experiment, body)
    trials = expand(experiment, service.settings.limits)

    def admit_member(job: dict[str, Any]) -> Assignment:
        return admit(job | {"labels": job["labels"] | {"experiment_id": new_id}}, service)

    assignments = accept_all(trials, lambda trial: admit_member(trial.job))
    new = NewExperiment(new_id, title(experiment), experiment.model_dump_json(), owner)
    stored_id = store.add(new, [trial.combination for trial in trials], assignments, idempotency)
    if stored_id == new_id:
        _log.info("experiment accepted", extra={"experiment_id": new_id, "owner": owner})
        service.scheduler.note_added(*store.unended_jobs(new_id))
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
    if seconds:
        job_ids = await run_in_threadpool(ExperimentStore(service.store).unended_jobs, experiment_id)
        await wait_for_the_end(service, job_ids, seconds)


def _to_change(service: Parts, experiment_id: str, caller: User) -> ExperimentStore:
    store = ExperimentStore(service.store)
    if head := store.head(experiment_id):
        check_may_change(caller, head.owner)
    return store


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
    body: JsonBody,
    service: Service,
    caller: Caller,
    request: Request,
    key: IdempotencyKey = None,
    wait: Wait = 0,
    format: Format = "json",
) -> Response:
    """Queue a job for every method at every point of the grid. If any is invalid, none is stored."""
    experiment_id, is_new = await run_in_threadpool(_create, body, service, caller.name, key)
    await _wait_for_the_end(service, experiment_id, wait)
    response = await run_in_threadpool(_answer, service, experiment_id, format, 201 if is_new else 200)
    response.headers.update(location(request, f"/v1/experiments/{experiment_id}"))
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
def cancel_experiment(experiment_id: ExperimentId, service: Service, caller: Caller) -> Response:
    """Stop the jobs that have not ended. The results of the others are kept."""
    service.scheduler.cancel(*_to_change(service, experiment_id, caller).unended_jobs(experiment_id))
    return _answer(service, experiment_id)


@router.delete("/{experiment_id}", status_code=204, responses=refusals(409))
def delete_experiment(experiment_id: ExperimentId, service: Service, caller: Caller) -> None:
    """Remove an experiment that has ended, with all its jobs."""
    store = _to_change(service, experiment_id, caller)
    if store.unended_jobs(experiment_id):
        raise HTTPException(409, "Some of the experiment's jobs have not ended. Cancel it first, or let it end.")
    if not store.delete(experiment_id):
        raise HTTPException(404, _NO_SUCH_EXPERIMENT)
    _log.info("experiment deleted", extra={"experiment_id": experiment_id})
