"""What the service and its Ray driver say to each other, over a private socket pair."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the driver is launched before anything slow is imported
    from integray.api_schemas.results import JobError, Progress, Result, StageRow
    from integray.workers.assignment import Assignment


@dataclass(frozen=True)
class DriverSettings:
    cpus: int
    ray_address: str | None = None
    task_seconds: float = 1e8
    model_servers: tuple[str, ...] | None = None
    """The UM-Bridge servers that jobs may call. None trusts every job."""
    most_model_calls: int | None = None
    """In flight at one server, over all jobs."""
    gpus: int | None = None
    """Of a private Ray, or the most to use of a cluster's. None takes all that there are."""


@dataclass(frozen=True)
class Start:
    job_id: str
    assignment: Assignment
    checkpoint: bytes | None = None
    owner: str | None = None
    lane: str = ""
    """The owner's jobs that have the same lane run in order."""
    device: str = "cpu"


@dataclass(frozen=True)
class Cancel:
    job_id: str


@dataclass(frozen=True)
class Heartbeat:
    """The first says that the driver takes jobs. The counts of tasks are since the one before."""

    workers: int
    busy_workers: int = 0
    tasks_done: int = 0
    tasks_lost: int = 0
    gpus: int = 0
    busy_gpus: int = 0


@dataclass(frozen=True)
class CannotJoin:
    """Said before any heartbeat, by a driver that expects to be kept out of its cluster."""

    reason: str


@dataclass(frozen=True)
class DriverEnded:
    """Said by the supervisor, on the driver's behalf."""


@dataclass(frozen=True)
class Update:
    """News of a job. Rows come only with a checkpoint or an ending, so a stage that was shown is never redone."""

    job_id: str
    progress: Progress
    rows: list[StageRow] = field(default_factory=list)
    replaces_rows: bool = False
    """Whether rows stored by an earlier try are void."""
    new_evaluations: int = 0
    checkpoint: bytes | None = None
    result: Result | None = None
    artifacts: dict[str, bytes] = field(default_factory=dict)
    error: JobError | None = None

    @property
    def ends_job(self) -> bool:
        return self.result is not None or self.error is not None

    def after(self, earlier: Update) -> Update:
        """One update with the effect of both."""
        rows = {(row.replicate, row.stage): row for row in ([] if self.replaces_rows else earlier.rows) + self.rows}
        return replace(
            self,
            rows=list(rows.values()),
            replaces_rows=self.replaces_rows or earlier.replaces_rows,
            new_evaluations=self.new_evaluations + earlier.new_evaluations,
            checkpoint=self.checkpoint or earlier.checkpoint,
            artifacts=earlier.artifacts | self.artifacts,
        )


Command = Start | Cancel
Event = Heartbeat | Update | CannotJoin | DriverEnded
