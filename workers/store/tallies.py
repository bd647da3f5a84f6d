"""Running totals of ended jobs. They are read without a scan, and outlive the jobs they count."""

import math
from typing import Any

from sqlalchemy import Connection, Row
from sqlalchemy.dialects import postgresql, sqlite

from workers.store.schema import tallies

SHORTEST_SECONDS = 0.125


def tally(connection: Connection, job: Row[Any]) -> None:
    """Count an ended job. Call it last in the transaction: it locks a row that other jobs need."""
    seconds = max(job.finished_at - job.created_at, 0.0)
    dialect: Any = sqlite if connection.dialect.name == "sqlite" else postgresql
    first = dialect.insert(tallies).values(
        kind=job.kind,
        status=job.status,
        error_code=job.error["code"] if job.error else "",
        within_seconds=2.0 ** math.ceil(math.log2(max(seconds, SHORTEST_SECONDS))),
        jobs=1,
        seconds=seconds,
    )
    added = {"jobs": tallies.c.jobs + 1, "seconds": tallies.c.seconds + seconds}
    connection.execute(first.on_conflict_do_update(index_elements=tallies.primary_key, set_=added))
