"""Every error, as RFC 9457 problem details."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from integray.api_schemas.errors import Fault, InvalidJob, ProblemDetails, pointer_to
from integray.service.store.errors import KeyReused, PartlyDeleted, QueueFull, StoreUnavailable, TooLarge

PROBLEM_JSON = "application/problem+json"
_RETRY_AFTER = {"Retry-After": "5"}
_log = logging.getLogger(__name__)


def problem(
    status: int, detail: str, errors: list[Fault] | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    if status == 422 and errors is None:
        errors = [Fault(pointer="", detail=detail)]
    body = ProblemDetails(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)
    headers = {**(_RETRY_AFTER if status in (429, 503) else {}), **(headers or {})}
    return Response(body.model_dump_json(exclude_none=True), status, headers, PROBLEM_JSON)


def _allowed_methods(request: Request) -> str:
    """Starlette names only the methods of the first route that matches."""
    return ", ".join(
        method
        for method in ("GET", "POST", "DELETE")
        if any(route.matches({**request.scope, "method": method})[0] == Match.FULL for route in request.app.routes)
    )


def answer_errors_as_problems(app: FastAPI) -> None:
    @app.exception_handler(InvalidJob)
    async def invalid(_: Request, error: InvalidJob) -> Response:
        return problem(422, str(error), error.errors)

    @app.exception_handler(RequestValidationError)
    async def invalid_parameter(request: Request, error: RequestValidationError) -> Response:
        faults = [Fault(pointer=pointer_to(*fault["loc"][:2]), detail=fault["msg"]) for fault in error.errors()]
        return await invalid(request, InvalidJob(faults))

    @app.exception_handler(HTTPException)
    async def refused(request: Request, error: HTTPException) -> Response:
        if error.status_code == 405:
            allowed = _allowed_methods(request) or "GET"
            return problem(405, f"This route takes {allowed}.", headers={"Allow": allowed})
        if error.detail == HTTPStatus.NOT_FOUND.phrase:
            return problem(404, "There is no such route. /docs lists them.")
        return problem(error.status_code, error.detail, headers=error.headers)

    @app.exception_handler(KeyReused)
    async def key_reused(request: Request, _: KeyReused) -> Response:
        detail = "This key came with another body. Use a new key."
        return await invalid(request, InvalidJob.at("/header/Idempotency-Key", detail))

    @app.exception_handler(PartlyDeleted)
    async def partly_deleted(*_: object) -> Response:
        return problem(409, "The batch was stored under this key, and some of its jobs are deleted. Use a new key.")

    @app.exception_handler(QueueFull)
    async def queue_full(_: Request, error: QueueFull) -> Response:
        return problem(429, str(error))

    @app.exception_handler(TooLarge)
    async def too_large(_: Request, error: TooLarge) -> Response:
        return problem(507, f"{error} Send less, or delete jobs that are no longer needed.")

    @app.exception_handler(StoreUnavailable)
    async def unavailable(request: Request, error: StoreUnavailable) -> Response:
        _log.warning("request refused", extra={"path": request.url.path, "cause": str(error)})
        return problem(503, "The database is unreachable or its disk is full. Try again shortly.")

    @app.exception_handler(Exception)
    async def unexpected(_: Request, error: Exception) -> Response:
        detail = "This is a fault in Integray. The service's log has the details; please report it."
        return problem(500, detail, headers={"Connection": "close"})  # uvicorn drops the connection after this
