"""Adding, reading and removing experiments."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa
from pydantic_core import from_json

from integray.api_schemas.experiments import Combination, ExperimentList, ExperimentSummary, ExperimentView
from integray.api_schemas.results import ENDED, JobView
from integray.service.experiments.table import build_rows, overall_status
from integray.service.store.errors import KeyReused
from integray.service.store.experiment_tables import experiment_jobs, experiments
from integray.service.store.jobs import Idempotency, JobStore, size_of
from integray.service.store.tables import documents, jobs
from integray.workers.assignment import Assignment

_EXPERIMENT = experiment_jobs.c.experiment_id
_MEMBERS = experiment_jobs.join(jobs)
_HEAD = sa.select(*(experiments.c[name] for name in ("position", "id", "name", "owner", "created_at")))
_OUTCOMES = (
    sa.select(experiment_jobs.c.combination, documents.c.result)
    .add_columns(*(jobs.c[name] for name in ("id", "status", "created_at", "finished_at", "error")))
    .select_from(_MEMBERS.join(documents))
    .order_by(jobs.c.position)
)


@dataclass(frozen=True)
class NewExperiment:
    id: str
    name: str | None
    request: str
    """The accepted experiment, as JSON."""
    owner: str | None = None


def _under_way(db: sa.Connection, ids: Sequence[str]) -> dict[str, float]:
    """For each experiment, the sum of the fractions of its jobs that have begun and not ended."""
    begun = jobs.c.status.in_(("pending", "running")) & jobs.c.progress.is_not(None)
    query = sa.select(_EXPERIMENT, jobs.c.progress).select_from(_MEMBERS).where(_EXPERIMENT.in_(ids), begun)
    sums: dict[str, float] = defaultdict(float)
    for row in db.execute(query):
        sums[row.experiment_id] += from_json(row.progress).get("fraction", 0)
    return sums


def _summary(head: Any, groups: Sequence[tuple[Any, int]], under_way: float) -> dict[str, Any]:
    """Each group is a row with a job's status and ending time, and how many jobs it stands for."""
    counts: dict[Any, int] = defaultdict(int)
    for row, count in groups:
        counts[row.status] += count
    status = overall_status(counts)
    finished_at = max(row.finished_at for row, _ in groups) if status in ENDED else None
    fraction = (under_way + sum(count for own, count in counts.items() if own in ENDED)) / sum(counts.values())
    standing = {"status": status, "finished_at": finished_at, "fraction": fraction}
    return {**head._mapping, **standing, "jobs": dict(sorted(counts.items()))}


def _job(row: Any) -> JobView:
    """Without its request, which may be large and is not needed for the table."""
    outcome = {"result": row.result and from_json(row.result), "error": row.error and from_json(row.error)}
    return JobView.model_validate({**row._mapping, **outcome, "request": {}})


class ExperimentStore:
    def __init__(self, job_store: JobStore) -> None:
        self._jobs, self._database = job_store, job_store.database

    def add(
        self,
        experiment: NewExperiment,
        combinations: Sequence[Combination],
        assignments: Sequence[Assignment],
        idempotency: Idempotency | None = None,
    ) -> str:
        """Store all of it or nothing. Gives its id, or that of an earlier one with the key.

        Raises QueueFull or KeyReused.
        """
        row = asdict(experiment) | {"created_at": time.time()}
        with self._database.write(size_of(assignments)) as db:
            if idempotency:
                if earlier := self._repeated(db, idempotency):
                    return earlier
                row |= {"idempotency_key": idempotency.key, "body_digest": idempotency.body_digest}
            db.execute(experiments.insert(), row)
            job_ids = self._jobs.add_many(db, assignments, experiment.owner, lane=experiment.id)
            places = [
                {"job_id": job_id, "experiment_id": experiment.id, "combination": combination.model_dump_json()}
                for job_id, combination in zip(job_ids, combinations, strict=True)
            ]
            db.execute(experiment_jobs.insert(), places)
        return experiment.id

    def repeated(self, idempotency: Idempotency) -> str | None:
        """The id of the experiment that was posted under this key. Raises KeyReused."""
        with self._database.read() as db:
            return self._repeated(db, idempotency)

    @staticmethod
    def _repeated(db: sa.Connection, idempotency: Idempotency) -> str | None:
        query = sa.select(experiments.c.id, experiments.c.body_digest)
        row = db.execute(query.where(experiments.c.idempotency_key == idempotency.key)).first()
        if row and row.body_digest != idempotency.body_digest:
            raise KeyReused
        return row.id if row else None

    def get(self, experiment_id: str) -> ExperimentView | None:
        with self._database.read() as db:
            whole = _HEAD.add_columns(experiments.c.request).where(experiments.c.id == experiment_id)
            head = db.execute(whole).first()
            members = db.execute(_OUTCOMES.where(experiment_jobs.c.experiment_id == experiment_id)).all()
            under_way = _under_way(db, [experiment_id])[experiment_id]
        if not head or not members:
            return None
        rows = build_rows([Combination.model_validate_json(row.combination) for row in members], [*map(_job, members)])
        summary = _summary(head, [(row, 1) for row in members], under_way)
        return ExperimentView.model_validate(summary | {"request": from_json(head.request), "rows": rows})

    def head(self, experiment_id: str) -> Any:
        """A row with its `name` and `owner`, or None."""
        with self._database.read() as db:
            return db.execute(_HEAD.where(experiments.c.id == experiment_id)).first()

    def unended_jobs(self, experiment_id: str) -> list[str]:
        """Their ids. Cheap, however large the jobs."""
        query = (
            sa.select(jobs.c.id)
            .select_from(_MEMBERS)
            .where(experiment_jobs.c.experiment_id == experiment_id, jobs.c.status.not_in(ENDED))
        )
        with self._database.read() as db:
            return list(db.scalars(query))

    def page(self, size: int, before: int | None = None) -> ExperimentList:
        """Newest first."""
        query = _HEAD if before is None else _HEAD.where(experiments.c.position < before)
        ending = sa.func.max(jobs.c.finished_at).label("finished_at")
        tally = sa.select(_EXPERIMENT, jobs.c.status, ending, sa.func.count().label("jobs")).select_from(_MEMBERS)
        groups = defaultdict(list)
        with self._database.read() as db:
            heads = db.execute(query.order_by(experiments.c.position.desc()).limit(size + 1)).all()
            ids = [head.id for head in heads]
            listed, under_way = tally.where(_EXPERIMENT.in_(ids)), _under_way(db, ids)
            for row in db.execute(listed.group_by(_EXPERIMENT, jobs.c.status)):
                groups[row.experiment_id].append((row, row.jobs))
        summaries = [_summary(head, groups[head.id], under_way[head.id]) for head in heads[:size] if head.id in groups]
        return ExperimentList(
            experiments=[ExperimentSummary.model_validate(summary) for summary in summaries],
            next_page_token=str(heads[size - 1].position) if len(heads) > size else None,
        )

    def delete(self, experiment_id: str) -> bool:
        """With its jobs, which must have ended. False if there is no such experiment."""
        members = sa.select(experiment_jobs.c.job_id).where(experiment_jobs.c.experiment_id == experiment_id)
        return self._jobs.delete_where(jobs.c.id.in_(members)) > 0
