"""Jobs as callers see them: submitted, read, listed, cancelled and deleted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy import Connection, Row, Select, delete, func, insert, select
from sqlalchemy.exc import IntegrityError

from workers.errors import ConflictError, QueueFullError
from workers.store.database import Database, new_id, page, row_by_id
from workers.store.database_errors import deleting_in_little_space
from workers.store.outbox import callback_state
from workers.store.schema import FIRST_TENANT, artifacts, dependencies, jobs, tenants
from workers.store.units import Ticket, add_artifacts, add_units, end_job

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")


@dataclass(frozen=True)
class Submission:
    """A checked request. `inputs` are stored with the job; `needs` names the jobs that it reads."""

    kind: str
    settings: Mapping[str, Any]
    inputs: Mapping[str, bytes]
    data_checksum: str | None
    software_version: str
    warnings: Sequence[Mapping[str, str]] = field(default_factory=list)
    needs: Sequence[str] = ()
    callback_url: str | None = None


@dataclass(frozen=True)
class Idempotency:
    key: str
    request_digest: str


@dataclass(frozen=True)
class Jobs:
    database: Database
    tenant: int | None = None
    """Whose jobs can be found. Workers, which serve everyone, have None."""
    most_unfinished: int | None = None

    def submit(
        self, submission: Submission, idempotency: Idempotency | None = None
    ) -> tuple[Row[Any], list[Ticket]]:
        """Commit the job and its first unit. The caller wakes a worker afterwards."""
        statement = insert(jobs).values(
            id=new_id("job"),
            tenant=self.tenant or FIRST_TENANT,
            kind=submission.kind,
            status="queued",
            progress=0.0,
            created_at=self.database.now,
            settings=submission.settings,
            warnings=submission.warnings,
            data_checksum=submission.data_checksum,
            software_version=submission.software_version,
            idempotency_key=idempotency and idempotency.key,
            request_digest=idempotency and idempotency.request_digest,
            callback=submission.callback_url and callback_state(submission.callback_url),
        )
        try:
            with self.database.writing() as connection:
                job = connection.execute(statement.returning(jobs)).one()
                self._check_quota(connection, job.tenant)
                add_artifacts(connection, job.id, 0, submission.inputs)
                for needed in sorted(set(submission.needs)):
                    row_by_id(connection, self._select(jobs.c.id).with_for_update(), "job", needed)
                    connection.execute(insert(dependencies).values(job_id=job.id, needed_id=needed))
                return job, add_units(connection, job.id, "prepare", [{}])
        except IntegrityError:
            # The same key arrived twice at once, and the other request won.
            if idempotency and (earlier := self.submitted_before(idempotency)):
                return earlier, []
            raise

    def submitted_before(self, idempotency: Idempotency) -> Row[Any] | None:
        with self.database.reading() as connection:
            query = self._select(jobs).filter_by(idempotency_key=idempotency.key)
            job = connection.execute(query).first()
        if job is not None and job.request_digest != idempotency.request_digest:
            raise ConflictError(
                "idempotency-key-reused",
                f"This Idempotency-Key belongs to {job.id}, which had another body. Use a new "
                "key for a new request.",
            )
        return job

    def get(self, job_id: str) -> Row[Any]:
        with self.database.reading() as connection:
            return row_by_id(connection, self._select(jobs), "job", job_id)

    def succeeded(self, job_id: str) -> Row[Any]:
        """The job, if it has results."""
        job = self.get(job_id)
        if job.status in UNFINISHED:
            raise ConflictError(
                "job-not-finished",
                f"{job_id} is still {job.status}. Wait for it with GET /v1/jobs/{job_id}?wait=30, "
                "then ask again.",
            )
        if job.status != "succeeded":
            ending = f"failed: {job.error['message']}" if job.error else "was cancelled."
            message = f"{job_id} has no results, because it {ending} Submit a new job."
            raise ConflictError("job-without-results", message)
        return job

    def page(
        self, limit: int, cursor: int | None, status: Status | None = None
    ) -> tuple[Sequence[Row[Any]], int | None]:
        query = (
            self._select(jobs) if status is None else self._select(jobs).filter_by(status=status)
        )
        with self.database.reading() as connection:
            return page(connection, query, jobs, limit, cursor)

    def cancel(self, job_id: str) -> Row[Any]:
        with self.database.writing() as connection:
            job = row_by_id(connection, self._select(jobs).with_for_update(), "job", job_id)
            if job.status in UNFINISHED:
                end_job(connection, self.database, job_id, "cancelled")
            elif job.status != "cancelled":
                message = f"{job_id} has already {job.status}. Delete it if it is not wanted."
                raise ConflictError("job-already-ended", message)
            return row_by_id(connection, self._select(jobs), "job", job_id)

    def delete(self, job_id: str) -> None:
        """Remove a job and its results. A worker that is on it stops at its next heartbeat."""
        with self.database.writing() as connection:
            job = row_by_id(
                connection, self._select(jobs.c.status).with_for_update(), "job", job_id
            )
            users = select(dependencies.c.job_id).filter_by(needed_id=job_id)
            if found := connection.scalars(users.limit(5)).all():
                message = f"Other jobs depend on {job_id}. Delete them first: {', '.join(found)}."
                raise ConflictError("job-in-use", message)
            if job.status in UNFINISHED:
                end_job(connection, self.database, job_id, "cancelled")  # sends its callback
            with deleting_in_little_space(connection):
                connection.execute(delete(jobs).filter_by(id=job_id))

    def parts(self, job_id: str, name: str, only: slice | None = None) -> Sequence[bytes]:
        """A named artifact, one part for each unit that wrote it, or for a run of them."""
        query = select(artifacts.c.content).filter_by(job_id=job_id, name=name)
        if only is not None:
            query = query.where(artifacts.c.part.between(only.start, only.stop - 1))
        with self.database.reading() as connection:
            parts = connection.scalars(query.order_by(artifacts.c.part)).all()
            if not parts:  # the job may have been deleted meanwhile, which is then the error
                row_by_id(connection, self._select(jobs.c.id), "job", job_id)
            return parts

    def part(self, job_id: str, part: int, prefix: str) -> dict[str, bytes]:
        """What one unit wrote under names that begin with `prefix`."""
        query = select(artifacts.c.name, artifacts.c.content).filter_by(job_id=job_id, part=part)
        with self.database.reading() as connection:
            rows = connection.execute(query.where(artifacts.c.name.startswith(prefix)))
            return {name.removeprefix(prefix): content for name, content in rows}

    def _select(self, *columns: Any) -> Select[*tuple[Any, ...]]:
        query = select(*columns)
        return query if self.tenant is None else query.where(jobs.c.tenant == self.tenant)

    def _check_quota(self, connection: Connection, tenant: int) -> None:
        """Refuse the job just added if its tenant now has too many unfinished ones.

        The tenant's row is locked first, so that simultaneous submissions cannot all pass.
        """
        if self.most_unfinished is None:
            return
        connection.execute(select(tenants.c.id).filter_by(id=tenant).with_for_update())
        # Adding zero keeps the planner on the status index, which skips all ended jobs.
        own = (jobs.c.tenant + 0 == tenant) & jobs.c.status.in_(UNFINISHED)
        if connection.execute(select(func.count()).where(own)).scalar_one() > self.most_unfinished:
            raise QueueFullError(
                f"You have {self.most_unfinished} jobs queued or running, which is the limit "
                "(COHORTLIFE_MAX_QUEUED_JOBS). Wait for one to end, or cancel one."
            )
