"""Owners, and the lanes in which jobs wait. Jobs stored earlier have no owner, and share one lane."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("experiments", sa.Column("owner", sa.Text))
    op.add_column("jobs", sa.Column("owner", sa.Text))
    op.add_column("jobs", sa.Column("lane", sa.String(64), nullable=False, server_default=""))
    op.create_index("jobs_by_lane", "jobs", ["status", "owner", "lane", "position"])
    op.drop_index("jobs_by_budget", "jobs")
    op.drop_column("jobs", "budget")
