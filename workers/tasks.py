"""The Celery worker: `celery --app workers.tasks worker`."""

import warnings
from functools import cache

from celery.exceptions import SecurityWarning
from celery.signals import setup_logging, worker_process_init

from workers.backend import Backend
from workers.chores import start_chores
from workers.config import Config
from workers.loading import loading_for_good
from workers.logs import configure_logs
from workers.queue import TASK, celery_app

app = celery_app(Config())
# Celery's warning about root advises a flag that `cohortlife serve` does not have.
warnings.filterwarnings("ignore", category=SecurityWarning)


@cache
def _backend() -> Backend:
    return Backend(Config())


@app.task(name=TASK)  # type: ignore[untyped-decorator]
def run_unit(_unit_id: str | None = None) -> None:
    """A wake-up. Those of earlier releases name a unit, which now runs in its turn."""
    from workers import runner

    runner.run_next_unit(_backend())


@setup_logging.connect  # type: ignore[untyped-decorator]
def _replace_celerys_logs(**_: object) -> None:
    configure_logs()


@worker_process_init.connect  # type: ignore[untyped-decorator]
def _start_process(**_: object) -> None:
    # The mathematics is imported here and not at the top: Celery's parent process never needs it.
    with loading_for_good():
        from workers import runner  # noqa: F401

    start_chores(_backend())
