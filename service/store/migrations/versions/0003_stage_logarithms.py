"""Each stage's logarithm and relative error, which hold where its estimate or variance is beyond double precision."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("stages", sa.Column("log_estimate", sa.Double))
    op.add_column("stages", sa.Column("relative_error", sa.Double))
