"""The experiments' part of the schema. Every change to it needs a migration."""

import sqlalchemy as sa

from integray.service.store.tables import metadata
from integray.service.store.texts import FreeText, JsonText, KeyText

experiments = sa.Table(
    "experiments",
    metadata,
    sa.Column("position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=True),
    sa.Column("id", sa.String(32), nullable=False, unique=True),
    sa.Column("name", FreeText),
    sa.Column("owner", FreeText),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("idempotency_key", KeyText(255), unique=True),
    sa.Column("body_digest", sa.String(64)),
    sa.Column("request", JsonText, nullable=False),
    sqlite_autoincrement=True,
)

# A job's place in its experiment. The table of results is worked out from the jobs, and never stored.
experiment_jobs = sa.Table(
    "experiment_jobs",
    metadata,
    sa.Column("job_id", sa.String(32), sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    sa.Column("experiment_id", sa.String(32), sa.ForeignKey("experiments.id"), nullable=False, index=True),
    sa.Column("combination", JsonText, nullable=False),
)


def drop_emptied_experiments(db: sa.Connection) -> None:
    """An experiment lasts as long as any of its jobs."""
    db.execute(experiments.delete().where(~sa.exists().where(experiment_jobs.c.experiment_id == experiments.c.id)))
