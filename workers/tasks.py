"""The Celery worker: `celery --app workers.tasks worker`."""

import logging
import os
import socket
import threading
import time
import warnings
from functools import cache

from celery.exceptions import SecurityWarning
from celery.signals import setup_logging, worker_process_init
from sqlalchemy.exc import SQLAlchemyError

from workers.backend import Backend
from workers.chores import start_chores
from workers.config import Config
from workers.logs import configure_logs
from workers.queue import TASK, celery_app
from workers.store.presence import REPORT_SECONDS

log = logging.getLogger(__name__)
app = celery_app(Config())
# Celery's warning about root advises a flag that `cohortlife serve` does not have.
warnings.filterwarnings("ignore", category=SecurityWarning)


@cache
def _backend() -> Backend:
    return Backend(Config())


@app.task(name=TASK)  # type: ignore[untyped-decorator]
def run_unit(unit_id: str) -> None:
    from workers import runner

    runner.run_unit(_backend(), unit_id)


@setup_logging.connect  # type: ignore[untyped-decorator]
def _replace_celerys_logs(**_: object) -> None:
    configure_logs()


@worker_process_init.connect  # type: ignore[untyped-decorator]
def _start_process(**_: object) -> None:
    # The mathematics is imported here and not at the top: Celery's parent process never needs it.
    from workers import runner  # noqa: F401

    threading.Thread(target=_report_and_sweep, args=(_backend(),), daemon=True).start()
    start_chores(_backend())


def _report_and_sweep(backend: Backend) -> None:
    """Keep telling the store that this worker is alive, and publish overdue units again."""
    name = f"{socket.gethostname()}:{os.getpid()}"
    while True:
        try:
            backend.presence.report(name)
            backend.queue.publish(backend.units.sweep())
        except SQLAlchemyError as error:
            log.warning("The sweep did not reach the store: %s", error)
        time.sleep(REPORT_SECONDS)
