"""The scheduler's side of the store: which jobs wait, and what becomes of those that run."""

import collections
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from pydantic_core import from_json

from integray.service.store.blobs import read_blob
from integray.service.store.briefs import brief
from integray.service.store.database import Database
from integray.service.store.tables import artifacts, checkpoints, documents, jobs, stages
from integray.workers.assignment import Assignment
from integray.workers.messages import Start, Update

_MOST_LANES = 256  # of one owner, since the driver holds every running job in memory
_PLACES_A_WORKER = 2  # so that the next job is in the driver when one ends
_LANES = (
    sa.select(*jobs.c["status", "owner", "lane"], sa.func.count().label("jobs"))
    .add_columns(sa.func.min(jobs.c.position).label("first"))
    .where(jobs.c.status.in_(["pending", "running"]))
    .group_by(*jobs.c["status", "owner", "lane"])
    .order_by("first")
)
_PENDING = sa.select(jobs.c.id).where(jobs.c.status == "pending").order_by(jobs.c.position)
_INPUTS = (
    sa.select(*jobs.c["id", "owner", "lane", "created_at", "started_at", "proposal_digest", "code_digest"])
    .add_columns(jobs.c.brief_request, documents.c.request, checkpoints.c.data)
    .select_from(jobs.join(documents).outerjoin(checkpoints))
    .order_by(jobs.c.position)
)
_RUNNING_JOB = jobs.update().where(jobs.c.id == sa.bindparam("job"), jobs.c.status == "running")
_STAGE = stages.delete().where(*(column == sa.bindparam(column.name) for column in stages.primary_key))


@dataclass(frozen=True)
class Claim:
    start: Start
    waited_seconds: float | None
    """None if the job has been started before."""


class JobQueue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def choose(self, workers: int) -> list[str]:
        """Return the jobs to start: the oldest of each lane, as many as keep the workers busy."""
        owners = collections.defaultdict(list)
        chosen: list[str] = []
        with self._database.read() as db:
            for row in db.execute(_LANES).all():
                owners[row.owner].append(row)
            for owner, rows in owners.items():
                for lane, count in _openings(rows, _PLACES_A_WORKER * max(workers, 1)):
                    chosen += db.scalars(_PENDING.where(jobs.c.owner == owner, jobs.c.lane == lane).limit(count))
        return chosen

    def claim(self, job_ids: Sequence[str]) -> list[Claim]:
        """Mark as running those that are still pending."""
        now, pending = time.time(), jobs.update().where(jobs.c.id.in_(job_ids), jobs.c.status == "pending")
        running = pending.values(status="running", started_at=sa.func.coalesce(jobs.c.started_at, now))
        claims, blob = list[Claim](), dict[str | None, bytes | None]()
        with self._database.write() as db:
            claimed = db.scalars(running.returning(jobs.c.id)).all()
            for row in db.execute(_INPUTS.where(jobs.c.id.in_(claimed))).all():
                for digest in {row.proposal_digest, row.code_digest} - blob.keys():
                    blob[digest] = read_blob(db, digest)
                assignment = Assignment(row.request, proposal=blob[row.proposal_digest], code=blob[row.code_digest])
                waited = now - row.created_at if row.started_at == now else None
                device = from_json(row.brief_request)["request"].get("device", "cpu")
                claims.append(Claim(Start(row.id, assignment, row.data, row.owner, row.lane, device), waited))
        return claims

    def requeue(self, keep: Sequence[str]) -> list[str]:
        """Put back the jobs that are marked as running, but for those in `keep`."""
        stranded = jobs.update().where(jobs.c.status == "running", jobs.c.id.not_in(keep))
        with self._database.write() as db:
            return list(db.scalars(stranded.values(status="pending").returning(jobs.c.id)))

    def record(self, updates: Sequence[Update]) -> list[Update]:
        """Store news in one transaction, and return what was not too late to count. Raises TooLarge."""
        with self._database.write(sum(map(_size_of, updates))) as db:
            return [update for update in updates if _record(db, update)]


def _size_of(update: Update) -> int:
    result = len(update.result.model_dump_json()) if update.result else 0
    return result + len(update.checkpoint or b"") + sum(map(len, update.artifacts.values()))


def _openings(rows: Sequence[Any], places: int) -> Iterator[tuple[str, int]]:
    """Yield how many jobs each of an owner's lanes may start. Each has its part of the places, and at least one."""
    running = collections.Counter({row.lane: row.jobs for row in rows if row.status == "running"})
    lanes = list(dict.fromkeys([*running, *(row.lane for row in rows)]))[:_MOST_LANES]
    waiting = {row.lane: row.jobs for row in rows if row.status == "pending"}
    part = math.ceil(places / len(lanes))
    starts = {lane: min(waiting[lane], max(part - running[lane], 0)) for lane in lanes if lane in waiting}
    free = max(places - running.total() - sum(starts.values()), 0)
    for lane, count in starts.items():
        more = min(waiting[lane] - count, free)
        free -= more
        if count + more:
            yield lane, count + more


def _record(db: sa.Connection, update: Update) -> bool:
    owner = {"job_id": update.job_id}
    result = update.result.model_dump_json() if update.result else None
    changes: dict[str, Any] = {"progress": update.progress.model_dump_json()}
    if result:
        changes |= {"status": "succeeded", "finished_at": time.time(), "brief_result": brief("result", result)}
    elif update.error:
        changes |= {"status": "failed", "finished_at": time.time(), "error": update.error.model_dump_json()}
    if not db.execute(_RUNNING_JOB, changes | {"job": update.job_id}).rowcount:
        return False
    if result:
        db.execute(documents.update().where(documents.c.job_id == update.job_id), {"result": result})
    if update.artifacts:
        db.execute(
            artifacts.delete().where(artifacts.c.job_id == update.job_id, artifacts.c.name.in_(update.artifacts))
        )
        db.execute(artifacts.insert(), [owner | {"name": n, "data": data} for n, data in update.artifacts.items()])
    if update.checkpoint or update.ends_job:
        db.execute(checkpoints.delete().where(checkpoints.c.job_id == update.job_id))
    if update.checkpoint and not update.ends_job:
        db.execute(checkpoints.insert(), owner | {"data": update.checkpoint})
    if update.replaces_rows:
        db.execute(stages.delete().where(stages.c.job_id == update.job_id))
    if rows := [owner | row.model_dump() for row in update.rows]:
        db.execute(_STAGE, rows)
        db.execute(stages.insert(), rows)
    return True
