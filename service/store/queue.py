"""The scheduler's side of the store: which jobs wait, and what becomes of those that run."""

import bisect
import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from pydantic_core import from_json

from integray.api_schemas.job import TARGETS
from integray.service.store.blobs import read_blob
from integray.service.store.briefs import brief
from integray.service.store.database import Database
from integray.service.store.tables import artifacts, checkpoints, documents, jobs, stages
from integray.workers.assignment import Assignment
from integray.workers.messages import Start, Update

_FEWEST_PLACES = 16
_MOST_RUNNING_A_PLACE = 5  # one more than small jobs can take
_PENDING = sa.select(jobs.c.id, jobs.c.budget).where(jobs.c.status == "pending").limit(sa.bindparam("most"))
_OLDEST = _PENDING.order_by(jobs.c.position)
_SMALLEST = _PENDING.order_by(jobs.c.budget, jobs.c.position)
_INPUTS = (
    sa.select(*jobs.c["id", "budget", "created_at", "started_at", "proposal_digest", "code_digest"])
    .add_columns(documents.c.request, checkpoints.c.data)
    .select_from(jobs.join(documents).outerjoin(checkpoints))
    .order_by(jobs.c.position)
)
_UNENDED = (
    sa.select(*jobs.c["id", "status", "code_digest", "brief_request"])
    .where(jobs.c.status.in_(["pending", "running"]))
    .order_by(jobs.c.position)
)
_RUNNING_JOB = jobs.update().where(jobs.c.id == sa.bindparam("job"), jobs.c.status == "running")
_STAGE = stages.delete().where(*(column == sa.bindparam(column.name) for column in stages.primary_key))


@dataclass(frozen=True)
class Claim:
    start: Start
    budget: float
    waited_seconds: float | None
    """None if the job has been started before."""


class JobQueue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def choose(self, running_budgets: Sequence[float], workers: int) -> list[str]:
        """The oldest jobs fill the places. Beyond those, a job waits only for jobs no larger than itself."""
        places = _places(workers)
        budgets = sorted(running_budgets)
        free = max(places - len(budgets), 0)
        chosen: list[str] = []
        with self._database.read() as db:
            for row in db.execute(_OLDEST, {"most": free}):
                chosen.append(row.id)
                bisect.insort(budgets, row.budget)
            for row in db.execute(_SMALLEST, {"most": places}).all() if len(chosen) == free else ():
                has_place = bisect.bisect_right(budgets, row.budget) < places and len(budgets) < 4 * places
                if has_place and row.id not in chosen:
                    chosen.append(row.id)
                    bisect.insort(budgets, row.budget)
        return chosen

    def choose_other_functions(self, workers: int) -> list[str]:
        """Return the oldest waiting job of each function that has none running. All formulas count as one function.

        Jobs that hang keep their places, so without these they could keep every other job waiting.
        """
        with self._database.read() as db:
            rows = db.execute(_UNENDED).all()
        running = [row for row in rows if row.status == "running"]
        seen = {_function_of(row) for row in running}
        chosen = []
        for row in rows:
            if (function := _function_of(row)) not in seen:
                seen.add(function)
                chosen.append(row.id)
        return chosen[: max(_MOST_RUNNING_A_PLACE * _places(workers) - len(running), 0)]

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
                claims.append(Claim(Start(row.id, assignment, row.data), row.budget, waited))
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


def _places(workers: int) -> int:
    return max(_FEWEST_PLACES, 2 * workers)


def _function_of(row: Any) -> Hashable:
    """Tell Python functions apart as far as a job's brief allows, which leaves out a long source."""
    stored = from_json(row.brief_request)
    for field in TARGETS:
        target = stored["request"].get(field)
        if isinstance(target, dict) and "function" in target:
            return row.code_digest, target["function"], target.get("source")
        if isinstance(target, dict) and "umbridge" in target:
            return target["umbridge"]
        if f"/request/{field}" in stored["omitted"]:
            return "too long to tell"
    return None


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
