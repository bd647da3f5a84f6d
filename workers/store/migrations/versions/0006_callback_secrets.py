"""A callback secret for each tenant."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "callback_secrets",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("tenant", sa.Integer, sa.ForeignKey("tenants.id"), nullable=False),
        sa.Column("secret", sa.String),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("expires_at", sa.Double),
    )
    op.add_column("outbox", sa.Column("tenant", sa.Integer))
    op.execute("UPDATE outbox SET tenant = (SELECT tenant FROM jobs WHERE jobs.id = outbox.job_id)")
