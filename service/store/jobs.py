"""Adding, reading and removing jobs."""

import re
import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from pydantic_core import from_json

from integray.api_schemas.limits import Limits
from integray.api_schemas.results import ENDED, JobList, JobView, StageRow, Status
from integray.api_schemas.status import ProgressEvent
from integray.service.store.blobs import digest_of, drop_unused_blobs, keep_blob
from integray.service.store.briefs import brief
from integray.service.store.database import Database
from integray.service.store.errors import KeyReused, QueueFull
from integray.service.store.experiment_tables import drop_emptied_experiments
from integray.service.store.filters import newest_matches
from integray.service.store.tables import artifacts, checkpoints, documents, jobs, labels, stages
from integray.workers.assignment import Assignment

_STATE = [jobs.c[name] for name in ("id", "status", "created_at", "started_at", "finished_at", "progress", "error")]
_WHOLE = sa.select(*_STATE, documents.c.request, documents.c.result).join_from(jobs, documents)
_BRIEF = sa.select(*_STATE, jobs.c.position, jobs.c.brief_request, jobs.c.brief_result)
_COUNT = sa.select(sa.func.count()).select_from(jobs).where(jobs.c.status == sa.bindparam("status"))


@dataclass(frozen=True)
class Idempotency:
    key: str
    body_digest: str


def _known(job_id: str) -> str:
    """PostgreSQL refuses some texts outright, so what cannot be an id is looked up as the empty one."""
    return job_id if re.fullmatch(r"[0-9a-f]{32}", job_id) else ""


def _view(row: Any) -> JobView:
    fields: dict[str, Any] = {"omitted": []}
    for name, value in row._mapping.items():
        if value is not None and name.startswith("brief_"):
            part = from_json(value)
            fields |= part | {"omitted": fields["omitted"] + part["omitted"]}
        elif value is not None:
            fields[name] = from_json(value) if name in ("request", "progress", "result", "error") else value
    return JobView.model_validate(fields)


def size_of(assignments: Sequence[Assignment]) -> int:
    """Return about how many bytes it takes to store these jobs."""
    return sum(len(assignment.request) for assignment in assignments) + sum(map(len, _blobs_of(assignments)))


def _blobs_of(assignments: Sequence[Assignment]) -> set[bytes]:
    return {data for assignment in assignments for data in (assignment.code, assignment.proposal) if data}


class JobStore:
    def __init__(self, database: Database, queue_length: int = Limits().queue_length) -> None:
        self.database, self._queue_length = database, queue_length

    def add(self, assignment: Assignment, idempotency: Idempotency | None = None) -> tuple[JobView, bool]:
        """The job, and whether it is new. Raises QueueFull or KeyReused."""
        with self.database.write(size_of([assignment])) as db:
            if idempotency and (earlier := self._repeated(db, idempotency)):
                return earlier, False
            (job_id,) = self.add_many(db, [assignment])
            if idempotency:
                marks = {"idempotency_key": idempotency.key, "body_digest": idempotency.body_digest}
                db.execute(jobs.update().where(jobs.c.id == job_id), marks)
            return _view(db.execute(_WHOLE.where(jobs.c.id == job_id)).one()), True

    def add_many(self, db: sa.Connection, assignments: Sequence[Assignment]) -> list[str]:
        """The new jobs' ids. Call inside `database.write()`. Raises QueueFull."""
        waiting = db.execute(_COUNT, {"status": "pending"}).scalar_one()
        if waiting + len(assignments) > self._queue_length:
            raise QueueFull(
                f"{waiting:,} jobs are waiting, and {len(assignments):,} more would pass the limit of "
                f"{self._queue_length:,}. Try again when some have run, or raise --max-queue-length."
            )
        digests: dict[bytes | None, str] = {data: keep_blob(db, data) for data in _blobs_of(assignments)}
        return [self._insert(db, assignment, digests) for assignment in assignments]

    @staticmethod
    def _insert(db: sa.Connection, assignment: Assignment, digests: dict[bytes | None, str]) -> str:
        job_id, request = uuid.uuid4().hex, from_json(assignment.request)
        row = {
            "id": job_id,
            "status": "pending",
            "created_at": time.time(),
            "budget": float(request["evaluations"] * request["replicates"]),
            "proposal_digest": digests.get(assignment.proposal),
            "code_digest": digests.get(assignment.code),
            "brief_request": brief("request", assignment.request),
        }
        position = db.execute(jobs.insert().returning(jobs.c.position), row).scalar_one()
        db.execute(documents.insert(), {"job_id": job_id, "request": assignment.request})
        if texts := {text for key, value in request["labels"].items() for text in (key, f"{key}={value}")}:
            db.execute(labels.insert(), [{"digest": digest_of(text), "position": position} for text in texts])
        return job_id

    def repeated(self, idempotency: Idempotency) -> JobView | None:
        """The job that was posted under this key. Raises KeyReused."""
        with self.database.read() as db:
            return self._repeated(db, idempotency)

    @staticmethod
    def _repeated(db: sa.Connection, idempotency: Idempotency) -> JobView | None:
        query = _WHOLE.add_columns(jobs.c.body_digest).where(jobs.c.idempotency_key == idempotency.key)
        row = db.execute(query).first()
        if row and row.body_digest != idempotency.body_digest:
            raise KeyReused
        return _view(row) if row else None

    def get(self, job_id: str) -> JobView | None:
        with self.database.read() as db:
            row = db.execute(_WHOLE.where(jobs.c.id == _known(job_id))).first()
        return _view(row) if row else None

    def standing(self, job_id: str) -> ProgressEvent | None:
        """Cheap, however large the job."""
        with self.database.read() as db:
            row = db.execute(sa.select(jobs.c.status, jobs.c.progress).where(jobs.c.id == _known(job_id))).first()
        return ProgressEvent(id=job_id, status=row.status, progress=from_json(row.progress or "{}")) if row else None

    def briefs(self, job_ids: Sequence[str]) -> dict[str, JobView]:
        """Those of the jobs that exist, as lists show them."""
        with self.database.read() as db:
            return {row.id: _view(row) for row in db.execute(_BRIEF.where(jobs.c.id.in_(job_ids)))}

    def page(
        self, size: int, before: int | None = None, statuses: Sequence[Status] = (), labelled: Sequence[str] = ()
    ) -> JobList:
        """Newest first. Each of `labelled` is `key` or `key=value`, and all must match."""
        with self.database.read() as db:
            rows = newest_matches(db, _BRIEF, size + 1, before, statuses, labelled)
        token = str(rows[size - 1].position) if len(rows) > size else None
        return JobList(jobs=[_view(row) for row in rows[:size]], next_page_token=token)

    def count(self, status: Status) -> int:
        with self.database.read() as db:
            return db.execute(_COUNT, {"status": status}).scalar_one()

    def stages(self, job_id: str) -> list[StageRow]:
        query = stages.select().where(stages.c.job_id == _known(job_id)).order_by(stages.c.replicate, stages.c.stage)
        with self.database.read() as db:
            return [StageRow.model_validate(dict(row._mapping)) for row in db.execute(query)]

    def artifact(self, job_id: str, name: str) -> bytes | None:
        query = sa.select(artifacts.c.data).where(artifacts.c.job_id == _known(job_id), artifacts.c.name == name)
        with self.database.read() as db:
            return db.scalar(query)

    def cancel(self, job_ids: Sequence[str]) -> list[str]:
        """The ids of those that had not ended."""
        unended = jobs.update().where(jobs.c.id.in_(map(_known, job_ids)), jobs.c.status.not_in(ENDED))
        with self.database.write_even_if_full() as db:
            ids = list(db.scalars(unended.values(status="cancelled", finished_at=time.time()).returning(jobs.c.id)))
            db.execute(checkpoints.delete().where(checkpoints.c.job_id.in_(ids)))
        return ids

    def delete(self, job_id: str) -> bool:
        """False unless the job exists and has ended."""
        return self.delete_where((jobs.c.id == _known(job_id)) & jobs.c.status.in_(ENDED)) > 0

    def expire(self, ended_before: float, most: int) -> int:
        return self.delete_where(
            jobs.c.id.in_(sa.select(jobs.c.id).where(jobs.c.finished_at < ended_before).limit(most))
        )

    def delete_where(self, which: sa.ColumnElement[bool]) -> int:
        with self.database.write_even_if_full() as db:
            rows = db.execute(jobs.delete().where(which).returning(jobs.c.code_digest, jobs.c.proposal_digest)).all()
            drop_unused_blobs(db, (digest for row in rows for digest in row))
            if rows:
                drop_emptied_experiments(db)
        if rows:
            self.database.give_back_space()
        return len(rows)
