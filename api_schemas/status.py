"""What the service says about itself, and about a job under way."""

from integray.api_schemas.base import Answer
from integray.api_schemas.results import Progress, Status


class Health(Answer):
    status: str


class ServiceStatus(Answer):
    ready: bool
    """Whether jobs can run now."""
    workers: int
    busy_workers: int
    gpus: int = 0
    """That Ray has now."""
    busy_gpus: int = 0
    pending: int
    """Jobs waiting to start."""
    running: int
    version: str
    user: str | None = None
    """Whose token the request came with, on a service with `--users`."""
    admin: bool = True
    """Whether the caller may cancel and delete everyone's jobs."""


class ProgressEvent(Answer):
    id: str
    status: Status
    owner: str | None = None
    progress: Progress
