"""Delete what is older than COHORTLIFE_RETENTION_DAYS."""

import logging
from contextlib import suppress

from sqlalchemy import Select, exists, select

from workers.backend import Backend
from workers.errors import ConflictError, NotFoundError
from workers.logs import logging_about
from workers.store.schema import datasets, dependencies, jobs, outbox

DAY_SECONDS = 86400
AT_ONCE = 100

log = logging.getLogger(__name__)


def delete_expired(backend: Backend) -> None:
    """Delete expired jobs and datasets. Several workers may do so at once.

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
    old_datasets = select(datasets.c.id, datasets.c.tenant).where(datasets.c.created_at < cutoff)
    _delete_all(backend, "job", old_jobs)
    _delete_all(backend, "dataset", old_datasets)


def _delete_all(backend: Backend, what: str, expired: Select[str, int]) -> None:
    while True:
        with backend.database.reading() as connection:
            found = connection.execute(expired.limit(AT_ONCE)).all()
        if not found:
            return
        for old_id, tenant in found:
            own = backend.of_tenant(tenant)
            # Since the query, another process may have deleted it, or a new job come to need it.
            with suppress(NotFoundError, ConflictError), logging_about(**{f"{what}_id": old_id}):
                (own.jobs if what == "job" else own.datasets).delete(old_id)
                log.info("An expired %s was deleted.", what)
