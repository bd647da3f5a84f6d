"""Jobs that read the results of other jobs."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "dependencies",
        sa.Column(
            "job_id", sa.String, sa.ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("needed_id", sa.String, sa.ForeignKey("jobs.id"), primary_key=True),
        sa.Index("dependencies_by_needed", "needed_id"),
    )
