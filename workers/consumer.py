"""Celery's reader of the broker, quicker to return after an outage."""

import logging

from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu.connection import Connection

RETRY_SECONDS = 1

log = logging.getLogger(__name__)


class PromptConsumer(Consumer):  # type: ignore[misc]
    """Celery's own waits up to 30 s between tries, in which a worker would seem ready but idle."""

    def ensure_connected(self, conn: Connection) -> Connection:
        conn.ensure_connection(  # type: ignore[no-untyped-call]
            lambda error, _: log.warning("Waiting for the broker: %s", error),
            interval_start=RETRY_SECONDS,
            interval_step=0,
            interval_max=RETRY_SECONDS,
            callback=maybe_shutdown,
        )
        return super().ensure_connected(conn)
