"""The schema. Every change to it needs a migration."""

import sqlalchemy as sa

from integray.service.store.texts import FreeText, JsonText, KeyText

VERSION_TABLE = "integray_version"
metadata = sa.MetaData()


def _job_id() -> sa.Column[str]:
    return sa.Column("job_id", sa.String(32), sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)


# What jobs are run from, stored once however many jobs share it.
blobs = sa.Table(
    "blobs",
    metadata,
    sa.Column("digest", sa.String(64), primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

# Rows here stay small, because they are listed and often rewritten.
jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("position", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True, autoincrement=True),
    sa.Column("id", sa.String(32), nullable=False, unique=True),
    sa.Column("status", sa.String(16), nullable=False),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double, index=True),
    sa.Column("owner", FreeText),
    sa.Column("lane", sa.String(64), nullable=False, server_default=""),
    sa.Column("idempotency_key", KeyText(255), unique=True),
    sa.Column("body_digest", sa.String(64)),
    sa.Column("proposal_digest", sa.String(64), sa.ForeignKey("blobs.digest"), index=True),
    sa.Column("code_digest", sa.String(64), sa.ForeignKey("blobs.digest"), index=True),
    sa.Column("brief_request", JsonText, nullable=False),
    sa.Column("brief_result", JsonText),
    sa.Column("progress", JsonText),
    sa.Column("error", JsonText),
    sa.Index("jobs_by_status", "status", "position"),
    sa.Index("jobs_by_lane", "status", "owner", "lane", "position"),
    sqlite_autoincrement=True,
)

documents = sa.Table(
    "documents",
    metadata,
    _job_id(),
    sa.Column("request", JsonText, nullable=False),
    sa.Column("result", JsonText),
)

checkpoints = sa.Table("checkpoints", metadata, _job_id(), sa.Column("data", sa.LargeBinary, nullable=False))

artifacts = sa.Table(
    "artifacts",
    metadata,
    _job_id(),
    sa.Column("name", sa.String(64), primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

# Digests of each label's `key` and `key=value`, since the texts may be too long to index, and of the job's owner.
labels = sa.Table(
    "labels",
    metadata,
    sa.Column("digest", sa.String(64), primary_key=True),
    sa.Column(
        "position", sa.BigInteger, sa.ForeignKey("jobs.position", ondelete="CASCADE"), primary_key=True, index=True
    ),
)

stages = sa.Table(
    "stages",
    metadata,
    _job_id(),
    sa.Column("replicate", sa.Integer, primary_key=True),
    sa.Column("stage", sa.Integer, primary_key=True),
    sa.Column("weight", sa.Double, nullable=False),
    sa.Column("estimate", sa.Double),
    sa.Column("variance", sa.Double),
    sa.Column("evaluations", sa.BigInteger, nullable=False),
    sa.Column("log_estimate", sa.Double),
    sa.Column("relative_error", sa.Double),
)
