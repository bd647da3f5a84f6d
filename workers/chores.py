"""A worker's background tasks. Each has its own thread, so that none holds up another."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable

from sqlalchemy.exc import SQLAlchemyError

from workers.backend import Backend
from workers.callbacks import send_callbacks
from workers.retention import delete_expired
from workers.store.presence import REPORT_SECONDS
from workers.store.turns import next_unit

STORE_DOWN_SECONDS = 2

log = logging.getLogger(__name__)


def report_presence(backend: Backend) -> None:
    """A worker that cannot reach the broker is never woken, so it does not count."""
    name = f"{socket.gethostname()}:{os.getpid()}"
    if backend.queue.is_reachable():
        backend.presence.report(name)
    else:
        backend.presence.withdraw(name)


def sweep(backend: Backend) -> None:
    """Take back expired leases, and make up for a wake-up that was lost."""
    backend.units.sweep()
    if next_unit(backend.database):
        backend.queue.wake()


def flush_log(backend: Backend) -> None:
    backend.database.flush_log()


PAUSE_SECONDS = {
    flush_log: 0.1,
    report_presence: REPORT_SECONDS,
    sweep: 2.0,
    send_callbacks: 0.5,
    delete_expired: 60.0,
}


def start_chores(backend: Backend) -> None:
    for chore, pause in PAUSE_SECONDS.items():
        threading.Thread(target=_repeat, args=(chore, backend, pause), daemon=True).start()


def _repeat(chore: Callable[[Backend], None], backend: Backend, pause: float) -> None:
    while True:
        try:
            chore(backend)
        except SQLAlchemyError as error:
            log.warning("%s did not reach the store (%s).", chore.__name__, type(error).__name__)
            time.sleep(STORE_DOWN_SECONDS)
        except Exception:
            log.exception("%s failed, and will run again.", chore.__name__)
        time.sleep(pause)
