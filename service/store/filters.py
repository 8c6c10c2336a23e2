"""Narrowing a list of jobs, at a cost that does not grow with the store."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from integray.api_schemas.results import Status
from integray.service.store.blobs import digest_of
from integray.service.store.tables import jobs, labels

_STEPS = 1000


def marks_of(labelled: Sequence[str], owner: str | None) -> list[str]:
    """Return the entries of the labels' index. An owner's starts with a letter that no label's digest has."""
    return [*map(digest_of, labelled), *([f"o{digest_of(owner)[1:]}"] if owner else [])]


@dataclass(frozen=True)
class Selection:
    """The jobs with any of the statuses, all of the labels, and the owner. A filter that is empty takes all."""

    statuses: Sequence[Status] = ()
    labelled: Sequence[str] = ()
    """Each is `key` or `key=value`."""
    owner: str | None = None

    def condition(self) -> sa.ColumnElement[bool]:
        """Return a test of one job, for a query that has its own index to walk."""
        status = jobs.c.status.in_(self.statuses) if self.statuses else sa.true()
        return sa.and_(status, *map(_is_marked, marks_of(self.labelled, self.owner)))


def _is_marked(digest: str) -> sa.ColumnElement[bool]:
    label = labels.alias()
    found = sa.select(label.c.position).where(label.c.position == jobs.c.position, label.c.digest == digest)
    return found.scalar_subquery().is_not(None)


def _reach(db: sa.Connection, position: sa.Column[int], wanted: sa.ColumnElement[bool], before: int | None) -> int:
    """The position that some steps back along an index come to, or 0 if it ends first. Lower is rarer."""
    entries = sa.select(position).where(wanted, sa.true() if before is None else position < before)
    return db.scalar(entries.order_by(position.desc()).offset(_STEPS).limit(1)) or 0


def _walk(query: Any, digests: Sequence[str], along: str | None, most: int, before: int | None) -> Any:
    """Down the index of the label `along`, or else down one of the jobs' own."""
    order = jobs.c.position
    for digest in digests:
        if digest == along:
            query = query.join(labels, (labels.c.position == jobs.c.position) & (labels.c.digest == digest))
            order = labels.c.position
        else:
            query = query.where(_is_marked(digest))
    return query.where(sa.true() if before is None else order < before).order_by(order.desc()).limit(most)


def newest_matches(db: sa.Connection, query: Any, most: int, before: int | None, selection: Selection) -> list[Any]:
    """The search walks the index of the rarest label, or that of each status that is rarer still."""
    statuses, marks = selection.statuses, marks_of(selection.labelled, selection.owner)
    reaches = {key: _reach(db, labels.c.position, labels.c.digest == key, before) for key in marks}
    rarest = min(reaches, key=reaches.__getitem__, default=None)
    walks = [] if statuses else [(query, rarest)]
    for status in set(statuses):
        by_status = rarest is None or _reach(db, jobs.c.position, jobs.c.status == status, before) < reaches[rarest]
        walks.append((query.where(jobs.c.status == status), None if by_status else rarest))
    queries = [_walk(narrowed, list(reaches), along, most, before) for narrowed, along in walks]
    found = {row.position: row for each in queries for row in db.execute(each)}
    return [found[position] for position in sorted(found, reverse=True)[:most]]
