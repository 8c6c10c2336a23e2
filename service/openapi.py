"""Keeping the OpenAPI document true to what the routes take and answer."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from integray.api_schemas.errors import ProblemDetails
from integray.service.guards import is_open
from integray.service.problems import PROBLEM_JSON

_REFERENCE = "#/components/schemas/{model}"
_MEANINGS = {
    401: "The bearer token is missing or wrong.",
    403: "It is another user's; or the service has no token, and the Host or Origin is foreign.",
    404: "There is no such thing.",
    409: "It is not in a state that allows this.",
    413: "The body is too large.",
    422: "The request is invalid; `errors` points at the fields.",
    429: "The queue is full; try again after `Retry-After` seconds.",
    503: "The service cannot do this now; try again after `Retry-After` seconds.",
    507: "The service's disk has no room for it.",
}
_bodies: list[type[BaseModel]] = []


def _content(media_type: str, model: type[BaseModel]) -> dict[str, Any]:
    return {media_type: {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}}}


def takes(model: type[BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route whose `JsonBody` is validated as `model`."""
    _bodies.append(model)
    return {"requestBody": {"required": True, "content": _content("application/json", model)}}


def refusals(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`. 401, 403, 413, 422 and 503 are added wherever they can occur."""
    content = _content(PROBLEM_JSON, ProblemDetails)
    return {status: {"description": _MEANINGS[status], "content": content} for status in statuses}


def _describe_refusals(path: str, operation: dict[str, Any]) -> None:
    applies = {
        401: not is_open(path),
        403: True,
        404: "{" in path,
        413: "requestBody" in operation,
        422: True,
        503: path.startswith("/v1/"),
    }
    added = refusals(*(status for status, possible in applies.items() if possible))
    operation["responses"] |= {str(status): response for status, response in added.items()}


def describe(app: FastAPI, needs_token: bool) -> dict[str, Any]:
    document = get_openapi(title=app.title, version=app.version, summary=app.summary, routes=app.routes)
    models: dict[type[BaseModel], None] = dict.fromkeys([*_bodies, ProblemDetails])
    _, defined = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
    schemas = defined["$defs"] | document["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    document["components"] = {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            _describe_refusals(path, operation)
            if needs_token and not is_open(path):
                operation["security"] = [{"token": []}]
    return document
