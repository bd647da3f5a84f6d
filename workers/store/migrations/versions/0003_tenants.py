"""Tenants and their keys. All that is already stored goes to the first tenant."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    tenants = op.create_table(
        "tenants",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("name", sa.String, unique=True),
    )
    op.bulk_insert(tenants, [{"id": 1, "name": None}])
    op.create_table(
        "keys",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("tenant", sa.Integer, sa.ForeignKey("tenants.id"), nullable=False),
        sa.Column("digest", sa.String, nullable=False, unique=True),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.Column("revoked_at", sa.Double),
    )
    for table in ("datasets", "jobs"):
        op.add_column(table, sa.Column("tenant", sa.Integer, nullable=False, server_default="1"))
        op.create_index(f"{table}_by_tenant", table, ["tenant", "serial"])
    op.drop_index("jobs_by_idempotency_key", "jobs")
    op.create_index("jobs_by_idempotency_key", "jobs", ["tenant", "idempotency_key"], unique=True)
