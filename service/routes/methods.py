"""The catalogue of methods."""

from fastapi import APIRouter

from integray.api_schemas.results import MethodList
from integray.service.display.catalogue import installed_methods

router = APIRouter(tags=["methods"])


@router.get("/v1/methods")
def list_methods() -> MethodList:
    """Every method, with its options as JSON Schema."""
    return MethodList(methods=installed_methods())
