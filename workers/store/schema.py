"""The tables. A change here needs a migration; a test compares the two.

Times are seconds since 1970 by the database's clock, so machines need not agree on the time.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
)

metadata = MetaData()
Serial = BigInteger().with_variant(Integer, "sqlite")

# It exists from the start, without a name, and owns all that is stored before the first key.
FIRST_TENANT = 1

tenants = Table(
    "tenants",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("name", String, unique=True),
    Column("turn_at", Double, nullable=False, server_default="0"),
)

keys = Table(
    "keys",
    metadata,
    Column("id", String, primary_key=True),
    Column("tenant", ForeignKey("tenants.id"), nullable=False),
    Column("digest", String, nullable=False, unique=True),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)

# A tenant's newest row has no expiry. A row without a secret stands for the shared one, which goes
# on signing for a while after the tenant gets its own.
callback_secrets = Table(
    "callback_secrets",
    metadata,
    Column("id", String, primary_key=True),
    Column("tenant", ForeignKey("tenants.id"), nullable=False),
    Column("secret", String),
    Column("created_at", Double, nullable=False),
    Column("expires_at", Double),
)


def _uploads(name: str) -> Table:
    return Table(
        name,
        metadata,
        Column("serial", Serial, primary_key=True),
        Column("id", String, nullable=False, unique=True),
        Column("created_at", Double, nullable=False),
        Column("description", JSON, nullable=False),
        Column("content", LargeBinary, nullable=False),
        Column("tenant", Integer, nullable=False, server_default="1"),
        Index(f"{name}_by_tenant", "tenant", "serial"),
        Index(f"{name}_by_age", "created_at"),
        sqlite_autoincrement=True,
    )


datasets = _uploads("datasets")
standard_tables = _uploads("standard_tables")

jobs = Table(
    "jobs",
    metadata,
    Column("serial", Serial, primary_key=True),
    Column("id", String, nullable=False, unique=True),
    Column("kind", String, nullable=False),
    Column("status", String, nullable=False),
    Column("progress", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("started_at", Double),
    Column("finished_at", Double),
    Column("settings", JSON, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("error", JSON(none_as_null=True)),
    Column("data_checksum", String),
    Column("software_version", String, nullable=False),
    Column("idempotency_key", String),
    Column("request_digest", String),
    Column("tenant", Integer, nullable=False, server_default="1"),
    Column("callback", JSON(none_as_null=True)),
    Column("turn_at", Double, nullable=False, server_default="0"),
    Index("jobs_by_end", "finished_at"),
    Index("jobs_by_tenant", "tenant", "serial"),
    Index("jobs_by_idempotency_key", "tenant", "idempotency_key", unique=True),
    Index("jobs_by_status", "status", "serial"),
    sqlite_autoincrement=True,
)

# A unit is waiting (held back), ready, running (leased) or done. `due_at` is when its lease runs
# out. A job's units are deleted when it ends.
units = Table(
    "units",
    metadata,
    Column("id", String, primary_key=True),
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), nullable=False),
    Column("stage", String, nullable=False),
    Column("position", Integer, nullable=False),
    Column("spec", JSON, nullable=False),
    Column("status", String, nullable=False),
    Column("attempt", Integer, nullable=False),
    Column("due_at", Double),
    Column("note", JSON(none_as_null=True)),
    Index("units_by_job", "job_id", "status", "position"),
    Index("units_by_due_time", "due_at"),
)

artifacts = Table(
    "artifacts",
    metadata,
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("name", String, primary_key=True),
    Column("part", Integer, primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

# A job that reads another's results keeps it from being deleted, unless it fails or is cancelled.
dependencies = Table(
    "dependencies",
    metadata,
    Column("job_id", ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True),
    Column("needed_id", ForeignKey("jobs.id"), primary_key=True),
    Index("dependencies_by_needed", "needed_id"),
)

workers = Table(
    "workers",
    metadata,
    Column("name", String, primary_key=True),
    Column("seen_at", Double, nullable=False),
)

# Callbacks not yet settled. A row stands apart from its job, which may be deleted meanwhile.
outbox = Table(
    "outbox",
    metadata,
    Column("id", String, primary_key=True),
    Column("job_id", String, nullable=False, unique=True),
    Column("url", String, nullable=False),
    Column("body", String, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("due_at", Double, nullable=False),
    Column("tenant", Integer),  # unknown only if the job was deleted before format 0006
    Index("outbox_by_due_time", "due_at"),
)

# Ended jobs, counted by their duration rounded up to a power of two.
tallies = Table(
    "tallies",
    metadata,
    Column("kind", String, primary_key=True),
    Column("status", String, primary_key=True),
    Column("error_code", String, primary_key=True),
    Column("within_seconds", Double, primary_key=True),
    Column("jobs", BigInteger, nullable=False),
    Column("seconds", Double, nullable=False),
)
