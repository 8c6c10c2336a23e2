"""Job files as people save them, and the data files beside them. The service never opens a path that a job names."""

import os
from pathlib import Path
from typing import Any

from integray.service.job_files.documents import parse_document
from integray.service.job_files.references import Read, Show, print_reading, with_data
from integray.service.job_files.text import decode, read_bytes

__all__ = ["parse_job", "read_job"]


def read_job(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the job or experiment in a JSON, YAML or TOML file, with the data files that it names read in.

    The columns and rows that were read are named on standard error.

    Raises:
        InvalidJob: The file cannot be read. The message names it, and the line.

    Examples:
        >>> import pathlib, integray
        >>> _ = pathlib.Path("job.yaml").write_text("{integrand: 2*x, variables: {x: [0, 1]}, evaluations: 4096}")
        >>> round(integray.integrate(**integray.read_job("job.yaml")).estimate, 2)
        1.0
    """
    return parse_job(read_bytes(Path(path)), Path(path))


def parse_job(content: bytes, path: Path, read: Read = read_bytes, show: Show = print_reading) -> dict[str, Any]:
    """Return the document in a file's content. `read` opens the data files that it names."""
    return with_data(parse_document(decode(content), path), path.parent, read, show)
