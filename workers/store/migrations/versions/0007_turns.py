"""Tenants and jobs take turns in the store, and a ready unit has no message of its own."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for table in ("tenants", "jobs"):
        op.add_column(table, sa.Column("turn_at", sa.Double, nullable=False, server_default="0"))
    op.drop_column("units", "resends")
    op.execute("UPDATE units SET due_at = NULL WHERE status = 'ready'")
