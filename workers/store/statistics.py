"""The state of the whole service in a few numbers. Ended jobs are counted from the tallies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, func, select

from workers.store.database import Database
from workers.store.jobs import UNFINISHED
from workers.store.schema import jobs, outbox, tallies, units


@dataclass(frozen=True)
class ServiceStatistics:
    unfinished_jobs: Mapping[str, int]
    """Counted by status, as are `units`."""
    units: Mapping[str, int]
    oldest_job_seconds: float
    pending_callbacks: int
    tallies: Sequence[Row[Any]]


def read_statistics(database: Database) -> ServiceStatistics:
    unfinished = (
        select(jobs.c.status, func.count(), database.now - func.min(jobs.c.created_at))
        .where(jobs.c.status.in_(UNFINISHED))
        .group_by(jobs.c.status)
    )
    units_by_status = select(units.c.status, func.count()).group_by(units.c.status)
    with database.reading() as connection:
        found = connection.execute(unfinished).all()
        return ServiceStatistics(
            unfinished_jobs={status: count for status, count, _ in found},
            units=dict(connection.execute(units_by_status).all()),
            oldest_job_seconds=max((age for _, _, age in found), default=0.0),
            pending_callbacks=connection.scalar(select(func.count()).select_from(outbox)) or 0,
            tallies=connection.execute(select(tallies)).all(),
        )
