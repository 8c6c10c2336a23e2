"""Several jobs in one request."""

from pydantic import Field, SkipValidation

from integray.api_schemas.base import Answer, Request
from integray.api_schemas.job import Job
from integray.api_schemas.results import JobView


class Batch(Request):
    jobs: list[SkipValidation[Job]] = Field(min_length=1)
    """All are stored, or none."""


class Jobs(Answer):
    jobs: list[JobView]
