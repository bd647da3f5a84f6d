"""Callbacks to send. A row is added as its job ends, and stays until delivered or given up."""

import json
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from workers.store.database import Database, new_id
from workers.store.schema import jobs, outbox

# The pause after each failed attempt; together a little over a day.
RETRY_SECONDS = (5, 30, 120, 600, 1800, 3600, 7200, 14400, 28800, 43200)
LEASE_SECONDS = 60


def callback_state(
    url: str, status: str = "waiting", attempts: int = 0, error: str | None = None
) -> dict[str, Any]:
    return {"url": url, "status": status, "attempts": attempts, "error": error}


def add_to_outbox(connection: Connection, job: Row[Any]) -> None:
    """Call in the transaction that ends the job."""
    if job.callback is None:
        return
    url = job.callback["url"]
    row = {"job_id": job.id, "url": url, "body": _body(job), "due_at": job.finished_at}
    connection.execute(
        insert(outbox).values(id=new_id("msg"), tenant=job.tenant, attempts=0, **row)
    )
    _record_on_job(connection, job.id, callback_state(url, "pending"))


class Outbox:
    def __init__(self, database: Database) -> None:
        self.database = database

    def claim(self, most: int) -> list[Row[Any]]:
        """Lease messages that are due. If their sender dies, they fall due again."""
        now = self.database.now
        is_due = outbox.c.due_at <= now
        due = select(outbox.c.id).where(is_due).order_by(outbox.c.due_at).limit(most)
        with self.database.reading() as connection:
            if connection.scalar(due) is None:
                return []
        lease = update(outbox).values(attempts=outbox.c.attempts + 1, due_at=now + LEASE_SECONDS)
        with self.database.writing() as connection:
            found = connection.scalars(due.with_for_update(skip_locked=True)).all()
            return list(connection.execute(lease.where(outbox.c.id.in_(found)).returning(outbox)))

    def settle(self, message: Row[Any], error: str | None, *, may_retry: bool = True) -> None:
        """Record an attempt, unless a later one has taken the message over."""
        held = (outbox.c.id == message.id) & (outbox.c.attempts == message.attempts)
        with self.database.writing() as connection:
            if error and may_retry and message.attempts <= len(RETRY_SECONDS):
                due_at = self.database.now + RETRY_SECONDS[message.attempts - 1]
                status = "pending"
                changed = connection.execute(update(outbox).where(held).values(due_at=due_at))
            else:
                status = "failed" if error else "delivered"
                changed = connection.execute(delete(outbox).where(held))
            if changed.rowcount:
                state = callback_state(message.url, status, message.attempts, error)
                _record_on_job(connection, message.job_id, state)


def _body(job: Row[Any]) -> str:
    """The callback's JSON. It holds no result or error text, since reading those needs a key."""
    data = {
        "id": job.id,
        "kind": job.kind,
        "status": job.status,
        "error_code": job.error and job.error["code"],
        "links": {"self": f"/v1/jobs/{job.id}"},
    }
    ended = datetime.fromtimestamp(job.finished_at, UTC).isoformat()
    return json.dumps({"type": f"job.{job.status}", "timestamp": ended, "data": data})


def with_root_path(body: str, root_path: str) -> str:
    """A stored message as it is sent. The store holds no prefix, since that may change."""
    message = json.loads(body)
    links = message["data"]["links"]
    message["data"]["links"] = {name: root_path + path for name, path in links.items()}
    return json.dumps(message)


def _record_on_job(connection: Connection, job_id: str, state: dict[str, Any]) -> None:
    connection.execute(update(jobs).filter_by(id=job_id).values(callback=state))
