"""A job file and its data files, sent to the service to be read."""

from typing import Any

from pydantic import Base64Bytes, Field

from integray.api_schemas.base import Answer, Request


class UploadedFile(Request):
    name: str = Field(min_length=1, max_length=255)
    """Its suffix tells the format."""
    content: Base64Bytes = Field(min_length=1)
    """Its bytes, in Base64."""


class Upload(Request):
    """A JSON, YAML or TOML job file, and the sheets and NPY files that it names."""

    file: UploadedFile
    data: list[UploadedFile] = Field(default=[], max_length=100)
    """A file is matched by its name, whatever folder the job puts before that."""


class Reading(Answer):
    summary: str
    """Which columns and rows of a data file were read, in a sentence or two."""
    left_out: list[str] = Field(default_factory=list)
    """The columns that did not become parameters, because they are not all numbers."""


class ReadUpload(Answer):
    request: dict[str, Any]
    """The job or experiment, with numbers in place of the files' names. It has not been checked."""
    readings: list[Reading]
