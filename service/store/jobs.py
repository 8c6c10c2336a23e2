"""Adding, reading and removing jobs."""

import bisect
import json
import re
import time
import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from pydantic_core import from_json

from integray.api_schemas.limits import Limits
from integray.api_schemas.results import ENDED, JobList, JobView, Progress, StageRow, Status
from integray.api_schemas.status import ProgressEvent
from integray.service.store.blobs import digest_of, drop_unused_blobs, keep_blob
from integray.service.store.briefs import brief
from integray.service.store.database import Database
from integray.service.store.errors import KeyReused, PartlyDeleted, QueueFull
from integray.service.store.experiment_tables import drop_emptied_experiments
from integray.service.store.filters import Selection, marks_of, newest_matches
from integray.service.store.lanes import lane_of
from integray.service.store.tables import artifacts, checkpoints, documents, jobs, labels, stages
from integray.workers.assignment import Assignment

_PLACE = jobs.c["status", "owner", "position", "progress"]
_STATE = [*_PLACE, *jobs.c["id", "created_at", "started_at", "finished_at", "error"]]
_WHOLE = sa.select(*_STATE, documents.c.request, documents.c.result).join_from(jobs, documents)
_BRIEF = sa.select(*_STATE, jobs.c.brief_request, jobs.c.brief_result)
_COUNT = sa.select(sa.func.count()).select_from(jobs)
_UNENDED = jobs.c.status.in_(["pending", "running"])
_ALL = Selection()
_LOT = 1000


@dataclass(frozen=True)
class Idempotency:
    key: str
    body_digest: str

    def within(self, *scope: str | int) -> "Idempotency":
        """Return a key that nothing outside the scope has. No header can hold its first character."""
        return Idempotency(f"\n{digest_of(json.dumps([self.key, *scope]))}", self.body_digest)


def _known(job_id: str) -> str:
    """PostgreSQL refuses some texts outright, so what cannot be an id is looked up as the empty one."""
    return job_id if re.fullmatch(r"[0-9a-f]{32}", job_id) else ""


def _pending_of(owner: str | None) -> sa.ColumnElement[bool]:
    return (jobs.c.status == "pending") & (jobs.c.owner == owner)


def _queue_positions(db: sa.Connection, rows: Sequence[Any]) -> dict[int, int]:
    """Return the place of each pending job among its owner's, by its position in the store."""
    places: dict[int, int] = {}
    for owner in {row.owner for row in rows if row.status == "pending"}:
        own = [row.position for row in rows if row.status == "pending" and row.owner == owner]
        ahead = db.execute(_COUNT.where(_pending_of(owner), jobs.c.position < min(own))).scalar_one()
        among = sa.select(jobs.c.position).where(_pending_of(owner), jobs.c.position.between(min(own), max(own)))
        waiting = sorted(db.scalars(among)) if len(own) > 1 else []
        places |= {position: ahead + bisect.bisect_left(waiting, position) + 1 for position in own}
    return places


def _progress(row: Any, places: dict[int, int]) -> Progress:
    return Progress.model_validate(from_json(row.progress or "{}") | {"queue_position": places.get(row.position)})


def _view(row: Any, places: dict[int, int]) -> JobView:
    fields: dict[str, Any] = {"omitted": []}
    for name, value in row._mapping.items():
        if value is not None and name.startswith("brief_"):
            part = from_json(value)
            fields |= part | {"omitted": fields["omitted"] + part["omitted"]}
        elif value is not None:
            fields[name] = from_json(value) if name in ("request", "result", "error") else value
    return JobView.model_validate(fields | {"progress": _progress(row, places)})


def _views(db: sa.Connection, rows: Sequence[Any]) -> list[JobView]:
    places = _queue_positions(db, rows)
    return [_view(row, places) for row in rows]


def in_lots(job_ids: Sequence[str]) -> list[Sequence[str]]:
    """Cut ids into lots that fit a statement."""
    return [job_ids[start : start + _LOT] for start in range(0, len(job_ids), _LOT)]


def size_of(assignments: Sequence[Assignment]) -> int:
    """Return about how many bytes it takes to store these jobs."""
    return sum(len(assignment.request) for assignment in assignments) + sum(map(len, _blobs_of(assignments)))


def _blobs_of(assignments: Sequence[Assignment]) -> set[bytes]:
    return {data for assignment in assignments for data in (assignment.code, assignment.proposal) if data}


class JobStore:
    def __init__(
        self,
        database: Database,
        queue_length: int = Limits().queue_length,
        on_delete: Callable[[str], None] = lambda job_id: None,
    ) -> None:
        self.database, self._queue_length, self._on_delete = database, queue_length, on_delete

    def add(
        self, assignments: Sequence[Assignment], owner: str | None = None, keys: Sequence[Idempotency] = ()
    ) -> tuple[list[JobView], bool]:
        """Store all of the jobs or none, each under its key. Return them, and whether they are new.

        Raises QueueFull, or what `repeated` does.
        """
        with self.database.write(size_of(assignments)) as db:
            if earlier := self._repeated(db, keys):
                return earlier, False
            ids = self.add_many(db, assignments, owner)
            for job_id, key in zip(ids, keys, strict=False):
                marks = {"idempotency_key": key.key, "body_digest": key.body_digest}
                db.execute(jobs.update().where(jobs.c.id == job_id), marks)
            return _views(db, db.execute(_WHOLE.where(jobs.c.id.in_(ids)).order_by(jobs.c.position)).all()), True

    def add_many(
        self, db: sa.Connection, assignments: Sequence[Assignment], owner: str | None = None, lane: str | None = None
    ) -> list[str]:
        """The new jobs' ids. Call inside `database.write()`. Raises QueueFull."""
        waiting = db.execute(_COUNT.where(_pending_of(owner))).scalar_one()
        if waiting + len(assignments) > self._queue_length:
            raise QueueFull(
                f"{waiting:,} of your jobs are waiting, and {len(assignments):,} more would pass the limit of "
                f"{self._queue_length:,}. Try again when some have run, or raise --max-queue-length."
            )
        digests: dict[bytes | None, str] = {data: keep_blob(db, data) for data in _blobs_of(assignments)}
        return [self._insert(db, assignment, digests, owner, lane) for assignment in assignments]

    @staticmethod
    def _insert(
        db: sa.Connection, assignment: Assignment, digests: dict[bytes | None, str], owner: str | None, lane: str | None
    ) -> str:
        job_id, request = uuid.uuid4().hex, from_json(assignment.request)
        row = {
            "id": job_id,
            "status": "pending",
            "created_at": time.time(),
            "owner": owner,
            "lane": lane or lane_of(request, digests.get(assignment.code)),
            "proposal_digest": digests.get(assignment.proposal),
            "code_digest": digests.get(assignment.code),
            "brief_request": brief("request", assignment.request),
        }
        position = db.execute(jobs.insert().returning(jobs.c.position), row).scalar_one()
        db.execute(documents.insert(), {"job_id": job_id, "request": assignment.request})
        texts = [text for key, value in request["labels"].items() for text in (key, f"{key}={value}")]
        if marks := set(marks_of(texts, owner)):
            db.execute(labels.insert(), [{"digest": mark, "position": position} for mark in marks])
        return job_id

    def repeated(self, keys: Sequence[Idempotency]) -> list[JobView]:
        """The jobs that were posted together under these keys, if they were. Raises KeyReused or PartlyDeleted."""
        with self.database.read() as db:
            return self._repeated(db, keys)

    @staticmethod
    def _repeated(db: sa.Connection, keys: Sequence[Idempotency]) -> list[JobView]:
        query = _WHOLE.add_columns(jobs.c.body_digest).where(jobs.c.idempotency_key.in_([key.key for key in keys]))
        rows = db.execute(query.order_by(jobs.c.position)).all() if keys else []
        if any(row.body_digest != keys[0].body_digest for row in rows):
            raise KeyReused
        if 0 < len(rows) < len(keys):
            raise PartlyDeleted
        return _views(db, rows)

    def get(self, job_id: str) -> JobView | None:
        with self.database.read() as db:
            return next(iter(_views(db, db.execute(_WHOLE.where(jobs.c.id == _known(job_id))).all())), None)

    def standing(self, job_id: str) -> ProgressEvent | None:
        """Cheap, however large the job."""
        with self.database.read() as db:
            if not (row := db.execute(sa.select(*_PLACE).where(jobs.c.id == _known(job_id))).first()):
                return None
            progress = _progress(row, _queue_positions(db, [row]))
        return ProgressEvent(id=job_id, status=row.status, owner=row.owner, progress=progress)

    def statuses(self, job_ids: Collection[str]) -> dict[str, Status]:
        """Of those of the jobs that exist."""
        query = sa.select(jobs.c.id, jobs.c.status).where(jobs.c.id.in_(map(_known, job_ids)))
        with self.database.read() as db:
            return {row.id: row.status for row in db.execute(query)}

    def briefs(self, job_ids: Collection[str], selection: Selection = _ALL) -> list[JobView]:
        """Those of the jobs that are selected, oldest first, as lists show them."""
        query = _BRIEF.where(jobs.c.id.in_(job_ids), selection.condition()).order_by(jobs.c.position)
        with self.database.read() as db:
            return _views(db, db.execute(query).all())

    def page(self, size: int, before: int | None = None, selection: Selection = _ALL) -> JobList:
        """Newest first."""
        with self.database.read() as db:
            rows = newest_matches(db, _BRIEF, size + 1, before, selection)
            token = str(rows[size - 1].position) if len(rows) > size else None
            return JobList(jobs=_views(db, rows[:size]), next_page_token=token)

    def count(self, status: Status) -> int:
        with self.database.read() as db:
            return db.execute(_COUNT.where(jobs.c.status == status)).scalar_one()

    def unended(self, selection: Selection) -> list[tuple[str, str | None]]:
        """The ids and owners of the selected jobs that have not ended, oldest first."""
        query = sa.select(jobs.c.id, jobs.c.owner).where(_UNENDED, selection.condition()).order_by(jobs.c.position)
        with self.database.read() as db:
            return [(row.id, row.owner) for row in db.execute(query)]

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
        ending = jobs.update().values(status="cancelled", finished_at=time.time()).returning(jobs.c.id)
        cancelled: list[str] = []
        with self.database.write_even_if_full() as db:
            for some in in_lots(job_ids):
                cancelled += db.scalars(ending.where(jobs.c.id.in_(map(_known, some)), jobs.c.status.not_in(ENDED)))
                db.execute(checkpoints.delete().where(checkpoints.c.job_id.in_(map(_known, some))))
        return cancelled

    def delete(self, job_id: str) -> bool:
        """False unless the job exists and has ended."""
        return self.delete_where((jobs.c.id == _known(job_id)) & jobs.c.status.in_(ENDED)) > 0

    def expire(self, ended_before: float, most: int) -> int:
        return self.delete_where(
            jobs.c.id.in_(sa.select(jobs.c.id).where(jobs.c.finished_at < ended_before).limit(most))
        )

    def delete_where(self, which: sa.ColumnElement[bool]) -> int:
        with self.database.write_even_if_full() as db:
            rows = db.execute(
                jobs.delete().where(which).returning(*jobs.c["id", "code_digest", "proposal_digest"])
            ).all()
            drop_unused_blobs(db, (digest for _, *digests in rows for digest in digests))
            if rows:
                drop_emptied_experiments(db)
        for row in rows:
            self._on_delete(row.id)
        if rows:
            self.database.give_back_space()
        return len(rows)
