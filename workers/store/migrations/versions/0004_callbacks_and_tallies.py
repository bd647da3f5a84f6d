"""The outbox of callbacks, totals of ended jobs, and the indexes that retention reads."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("callback", sa.JSON(none_as_null=True)))
    op.create_table(
        "outbox",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("job_id", sa.String, nullable=False, unique=True),
        sa.Column("url", sa.String, nullable=False),
        sa.Column("body", sa.String, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("due_at", sa.Double, nullable=False),
    )
    op.create_index("outbox_by_due_time", "outbox", ["due_at"])
    op.create_table(
        "tallies",
        sa.Column("kind", sa.String, primary_key=True),
        sa.Column("status", sa.String, primary_key=True),
        sa.Column("error_code", sa.String, primary_key=True),
        sa.Column("within_seconds", sa.Double, primary_key=True),
        sa.Column("jobs", sa.BigInteger, nullable=False),
        sa.Column("seconds", sa.Double, nullable=False),
    )
    op.create_index("jobs_by_end", "jobs", ["finished_at"])
    op.create_index("datasets_by_age", "datasets", ["created_at"])
