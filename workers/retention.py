"""Delete what is older than COHORTLIFE_RETENTION_DAYS."""

import logging
from contextlib import suppress

from sqlalchemy import Select, exists, select

from workers.backend import Backend
from workers.errors import ConflictError, NotFoundError
from workers.logs import logging_about
from workers.store.jobs import Jobs
from workers.store.schema import dependencies, jobs, outbox
from workers.store.uploads import Uploads

DAY_SECONDS = 86400
AT_ONCE = 100

log = logging.getLogger(__name__)


def delete_expired(backend: Backend) -> None:
    """Delete expired jobs, datasets and tables. Several workers may do so at once.

    Each deletion has its own transaction, so that other writers never wait long.
    """
    if (days := backend.config.retention_days) is None:
        return
    cutoff = backend.database.now - days * DAY_SECONDS
    old_jobs = select(jobs.c.id, jobs.c.tenant).where(
        jobs.c.finished_at < cutoff,
        ~exists().where(dependencies.c.needed_id == jobs.c.id),
        ~exists().where(outbox.c.job_id == jobs.c.id),
    )
    _delete_all(backend, "job", old_jobs)
    for uploads in (backend.datasets, backend.tables):
        columns = uploads.table.c
        old_uploads = select(columns.id, columns.tenant).where(columns.created_at < cutoff)
        _delete_all(backend, uploads.what, old_uploads)


def _delete_all(backend: Backend, what: str, expired: Select[str, int]) -> None:
    while True:
        with backend.database.reading() as connection:
            found = connection.execute(expired.limit(AT_ONCE)).all()
        if not found:
            return
        for old_id, tenant in found:
            own = backend.of_tenant(tenant)
            stores: dict[str, Jobs | Uploads] = {
                "job": own.jobs,
                "dataset": own.datasets,
                "table": own.tables,
            }
            # Since the query, another process may have deleted it, or a new job come to need it.
            with suppress(NotFoundError, ConflictError), logging_about(**{f"{what}_id": old_id}):
                stores[what].delete(old_id)
                log.info("An expired %s was deleted.", what)
