"""Leased units of work. Every job runs one `prepare`, then any batches, then their `merge`.

The broker may lose or repeat a message, and a worker may die or stall. So a unit is claimed by one
conditional UPDATE, every later write names its attempt, and `sweep` takes back expired leases.
"""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, Row, delete, func, insert, select, update

from workers.logs import logging_about
from workers.store.database import Database, new_id
from workers.store.database_errors import deleting_in_little_space
from workers.store.outbox import add_to_outbox
from workers.store.schema import artifacts, dependencies, jobs, units
from workers.store.tallies import tally
from workers.store.turns import next_unit, yield_turn

Stage = Literal["prepare", "batch", "merge"]
MOST_ATTEMPTS = 5
HEARTBEAT_SECONDS = 1.0
KNOWN_LOST = 0
"""The `due_at` of a unit whose worker is certainly gone."""
PROGRESS_AFTER_PREPARE, PROGRESS_BEFORE_MERGE = 0.05, 0.99

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ticket:
    """A unit that has become ready, so that a worker should be woken."""

    unit_id: str
    stage: Stage


@dataclass(frozen=True)
class Lease:
    unit: Row[Any]
    job: Row[Any]
    began: float = field(default_factory=lambda: time.monotonic())


@dataclass(frozen=True)
class Outcome:
    """All that a unit produced. It is stored in one transaction, or not at all."""

    artifacts: Mapping[str, bytes] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Settings that the unit resolved, to merge into the job's."""
    warnings: Sequence[Mapping[str, str]] = ()
    batches: Sequence[Mapping[str, Any]] = ()
    """From `prepare`: what each batch is to do."""
    note: Any = None
    """From a batch: a little JSON for `merge`."""


class Units:
    def __init__(self, database: Database, lease_seconds: float, batches_in_flight: int) -> None:
        self.database, self.batches_in_flight = database, batches_in_flight
        self._lease_end = database.now + lease_seconds
        self._expired: set[tuple[str, float]] = set()

    def claim_next(self) -> Lease | None:
        """Lease the unit whose turn it is, if any is ready.

        Workers that ask at once choose the same unit. The losers choose again, and count it.
        """
        while unit_id := next_unit(self.database):
            if lease := self.claim(unit_id):
                return lease
        return None

    def claim(self, unit_id: str) -> Lease | None:
        """Lease a unit, unless it is no longer ready."""
        claim = (
            update(units)
            .filter_by(id=unit_id, status="ready")
            .values(status="running", attempt=units.c.attempt + 1, due_at=self._lease_end)
        )
        with self.database.writing(durable=False) as connection:
            job = _lock_job(connection, unit_id)
            unit = job and connection.execute(claim.returning(units)).first()
            if job is None or unit is None:
                return None
            now = self.database.now
            start = {"status": "running", "started_at": now} if job.status == "queued" else {}
            _update_job(connection, job.id, turn_at=now, **start)
            yield_turn(connection, now, job.tenant)
            return Lease(unit, job)

    def extend(self, lease: Lease, progress: float = 0.0) -> bool:
        """False once the unit is no longer this attempt's: cancelled, deleted or taken over."""
        with self.database.writing() as connection:
            job = _lock_job(connection, lease.unit.id) if progress else None
            statement = update(units).where(_is_held_by(lease)).values(due_at=self._lease_end)
            is_held = connection.execute(statement).rowcount == 1
            if is_held and job and progress > job.progress:
                _update_job(connection, job.id, progress=progress)
            return is_held

    def finish(self, lease: Lease, outcome: Outcome) -> list[Ticket]:
        """Store an outcome and move the job on. A lost lease stores nothing."""
        unit = lease.unit
        done = update(units).where(_is_held_by(lease)).values(status="done", due_at=None)
        # What a power cut undoes is computed again. Only a job's end must be on the disk.
        ends_job = unit.stage != "batch" and not outcome.batches
        with self.database.writing(durable=ends_job) as connection:
            job = _lock_job(connection, unit.id)
            if job is None or not connection.execute(done.values(note=outcome.note)).rowcount:
                return []
            add_artifacts(connection, job.id, unit.position, outcome.artifacts)
            self._end_turn(connection, lease)
            if outcome.settings or outcome.warnings:
                added = [each for each in outcome.warnings if each not in job.warnings]
                settings = {**job.settings, **outcome.settings}
                _update_job(connection, job.id, settings=settings, warnings=job.warnings + added)
            if unit.stage == "batch":
                return self._after_batch(connection, job.id, job.progress)
            if outcome.batches:
                _update_job(connection, job.id, progress=max(job.progress, PROGRESS_AFTER_PREPARE))
                return add_units(
                    connection, job.id, "batch", outcome.batches, self.batches_in_flight
                )
            end_job(connection, self.database, job.id, "succeeded")
            return []

    def fail(self, lease: Lease, code: str, message: str) -> None:
        with self.database.writing() as connection:
            job = _lock_job(connection, lease.unit.id)
            if job and connection.execute(select(units.c.id).where(_is_held_by(lease))).first():
                error = {"code": code, "message": message}
                self._end_turn(connection, lease)
                with deleting_in_little_space(connection):
                    end_job(connection, self.database, job.id, "failed", error)

    def notes(self, job_id: str) -> Sequence[Any]:
        query = select(units.c.note).filter_by(job_id=job_id, stage="batch")
        with self.database.reading() as connection:
            return connection.scalars(query.order_by(units.c.position)).all()

    def sweep(self) -> list[Ticket]:
        """Take back expired leases. Units that wait are neither read nor written.

        Just after an outage of the store every lease looks expired, though its worker is alive.
        So a lease is taken back only if the previous sweep also found it expired, and no heartbeat
        has renewed it since.
        """
        seen_before, self._expired = self._expired, set()
        overdue = select(units).where(units.c.due_at < self.database.now)
        with self.database.reading() as connection:
            found = connection.execute(overdue).all()
        self._expired = {(each.id, each.due_at) for each in found}
        newly_expired = self._expired - seen_before
        tickets = []
        for each in found:
            if (each.id, each.due_at) in newly_expired and each.due_at != KNOWN_LOST:
                continue
            with self.database.writing() as connection:
                _lock_job(connection, each.id)
                unchanged = overdue.filter_by(id=each.id, due_at=each.due_at)
                if unit := connection.execute(unchanged).first():
                    tickets += self._requeue(connection, unit)
        return tickets

    def expire_leases(self) -> None:
        """Have the next sweep take back every lease, when the workers are known to be gone."""
        with self.database.writing() as connection:
            connection.execute(update(units).filter_by(status="running").values(due_at=KNOWN_LOST))

    def _end_turn(self, connection: Connection, lease: Lease) -> None:
        yield_turn(connection, self.database.now, lease.job.tenant, time.monotonic() - lease.began)

    def _requeue(self, connection: Connection, unit: Row[Any]) -> list[Ticket]:
        with logging_about(job_id=unit.job_id, stage=unit.stage, attempt=unit.attempt):
            log.warning("A unit lost its worker.")
        if unit.attempt >= MOST_ATTEMPTS:
            message = (
                f"A worker was lost {MOST_ATTEMPTS} times on this job's {unit.stage} step, most "
                "likely for lack of memory. Ask for fewer paths or narrower ranges."
            )
            error = {"code": "worker_lost", "message": message}
            end_job(connection, self.database, unit.job_id, "failed", error)
            return []
        connection.execute(update(units).filter_by(id=unit.id).values(status="ready", due_at=None))
        return [Ticket(unit.id, unit.stage)]

    def _after_batch(self, connection: Connection, job_id: str, progress: float) -> list[Ticket]:
        counts = select(func.count(), func.count().filter(units.c.status == "done"))
        total, done = connection.execute(
            counts.where(units.c.job_id == job_id, units.c.stage == "batch")
        ).one()
        share = (PROGRESS_BEFORE_MERGE - progress) / (total - done + 1)
        _update_job(connection, job_id, progress=progress + share)
        if done == total:
            return add_units(connection, job_id, "merge", [{}])
        waiting = select(units.c.id).filter_by(job_id=job_id, status="waiting")
        following = connection.scalar(waiting.order_by(units.c.position).limit(1))
        if following is None:
            return []
        connection.execute(update(units).filter_by(id=following).values(status="ready"))
        return [Ticket(following, "batch")]


def add_units(
    connection: Connection,
    job_id: str,
    stage: Stage,
    specs: Sequence[Mapping[str, Any]],
    ready_at_once: int = 1,
) -> list[Ticket]:
    """Add units, of which the first `ready_at_once` are ready and the others wait."""
    rows = [{"id": new_id("unit"), "position": i, "spec": spec} for i, spec in enumerate(specs)]
    statement = insert(units).values(job_id=job_id, stage=stage, attempt=0)
    connection.execute(statement.values(status="ready"), rows[:ready_at_once])
    if rows[ready_at_once:]:
        connection.execute(statement.values(status="waiting"), rows[ready_at_once:])
    return [Ticket(str(row["id"]), stage) for row in rows[:ready_at_once]]


def add_artifacts(
    connection: Connection, job_id: str, part: int, contents: Mapping[str, bytes]
) -> None:
    if contents:
        rows = [{"name": name, "content": content} for name, content in contents.items()]
        connection.execute(insert(artifacts).values(job_id=job_id, part=part), rows)


def end_job(
    connection: Connection,
    database: Database,
    job_id: str,
    status: str,
    error: Mapping[str, str] | None = None,
) -> None:
    progress = 1.0 if status == "succeeded" else jobs.c.progress
    _update_job(
        connection, job_id, status=status, error=error, progress=progress, finished_at=database.now
    )
    connection.execute(delete(units).filter_by(job_id=job_id))
    if status != "succeeded":
        connection.execute(delete(artifacts).filter_by(job_id=job_id))
        connection.execute(delete(dependencies).filter_by(job_id=job_id))
    ended = connection.execute(select(jobs).filter_by(id=job_id)).one()
    add_to_outbox(connection, ended)
    tally(connection, ended)


def _lock_job(connection: Connection, unit_id: str) -> Row[Any] | None:
    """Lock the unit's job. Every change to its units starts here, so they happen one at a time."""
    owner = select(units.c.job_id).filter_by(id=unit_id).scalar_subquery()
    return connection.execute(select(jobs).where(jobs.c.id == owner).with_for_update()).first()


def _update_job(connection: Connection, job_id: str, **values: Any) -> None:
    connection.execute(update(jobs).filter_by(id=job_id).values(values))


def _is_held_by(lease: Lease) -> ColumnElement[bool]:
    unit = lease.unit
    return (
        (units.c.id == unit.id) & (units.c.attempt == unit.attempt) & (units.c.status == "running")
    )
