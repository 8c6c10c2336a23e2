"""Query parameters and headers that the routes for jobs and for experiments share."""

import json
from typing import Annotated, Any

from fastapi import Depends, Header, Query, Request

from integray.api_schemas.base import suggestion
from integray.api_schemas.errors import InvalidJob, pointer_to
from integray.api_schemas.results import Status
from integray.service.store.blobs import digest_of
from integray.service.store.filters import Selection
from integray.service.store.jobs import Idempotency

Wait = Annotated[float, Query(ge=0, le=3600, description="Hold the answer until the end, for at most these seconds.")]
PageSize = Annotated[int, Query(ge=1, le=1000)]
PageToken = Annotated[str, Query(pattern=r"^[0-9]{0,18}$", description="The last `next_page_token`.")]
IdempotencyKey = Annotated[
    str | None, Header(alias="Idempotency-Key", max_length=255, description="Makes it safe to post again.")
]


async def _selection(
    status: Annotated[list[Status], Query(default_factory=list, description="Any of these.")],
    label: Annotated[list[str], Query(default_factory=list, max_length=16, description="`key=value` or `key`; all.")],
    owner: Annotated[str | None, Query(min_length=1, description="A user's name.")] = None,
) -> Selection:
    return Selection(status, label, owner)


Filters = Annotated[Selection, Depends(_selection)]


async def refuse_unknown_parameters(request: Request) -> None:
    """A misspelt filter would otherwise select everything. Pages are not in the schema, and take any query."""
    operation = request.app.openapi()["paths"].get(request.scope["route"].path, {}).get(request.method.lower())
    if operation is None:
        return
    known = [parameter["name"] for parameter in operation.get("parameters", []) if parameter["in"] == "query"]
    for name in request.query_params:
        if name not in known:
            detail = f"Unknown query parameter '{name[:80]}'. {suggestion(name, known)}"
            raise InvalidJob.at(pointer_to("query", name[:80]), detail)


def idempotency_of(key: str | None, body: Any, owner: str | None) -> Idempotency | None:
    """Each owner has their own keys. The body is compared as posted, because the accepted one has a fresh seed."""
    if not key:
        return None
    idempotency = Idempotency(key, digest_of(json.dumps(_canonical(body), sort_keys=True)))
    return idempotency.within(owner) if owner else idempotency


def _canonical(body: Any) -> Any:
    """The order of keys means nothing, except among the variables and in a grid."""
    if not isinstance(body, dict):
        return body
    if isinstance(body.get("jobs"), list):
        return [body, *map(_canonical, body["jobs"])]
    orders = [list(body[field]) for field in ("variables", "grid") if isinstance(body.get(field), dict)]
    return [body, orders, _canonical(body.get("job"))]
