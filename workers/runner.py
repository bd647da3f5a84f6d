"""Run one unit: claim it, keep its lease alive, compute, and store what came of it."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from celery.exceptions import SoftTimeLimitExceeded
from sqlalchemy.exc import OperationalError, SQLAlchemyError

from cohortlife.errors import FitError, InputError
from workers.backend import Backend
from workers.errors import NotFoundError, StoreError
from workers.kinds import KINDS
from workers.kinds.base import Work
from workers.store.units import Lease, Outcome

HEARTBEAT_SECONDS = 1.0

log = logging.getLogger(__name__)


class LeaseLostError(Exception):
    """The job was cancelled or deleted, or the unit went to another worker."""


def run_unit(backend: Backend, unit_id: str) -> None:
    lease = backend.units.claim(unit_id)
    if lease is None:
        return
    try:
        with _heartbeat(backend, lease) as checkpoint:
            outcome = _compute(backend, lease, checkpoint)
        tickets = backend.units.finish(lease, outcome)
    except LeaseLostError:
        log.info("Stopped work on %s, which is no longer wanted.", lease.job.id)
    except OperationalError as error:
        log.warning("The store failed during %s; the unit will run again: %s", lease.job.id, error)
    except Exception as error:
        backend.units.fail(lease, *_cause(error, backend, lease))
    else:
        backend.queue.publish(tickets)


def _compute(backend: Backend, lease: Lease, checkpoint: Callable[[], None]) -> Outcome:
    kind, work = KINDS[lease.job.kind], Work(lease.job, backend.jobs, checkpoint)
    match lease.unit.stage:
        case "prepare":
            return kind.prepare(work)
        case "batch":
            return kind.batch(work, lease.unit.spec)
    return kind.merge(work, backend.units.notes(lease.job.id))


def _cause(error: Exception, backend: Backend, lease: Lease) -> tuple[str, str]:
    match error:
        case FitError() | InputError():
            return "fit_failed", str(error)
        case StoreError() | NotFoundError():
            return "input_unreadable", str(error)
        case SoftTimeLimitExceeded():
            return "time_limit", (
                f"The {lease.unit.stage} step ran past the limit of {backend.config.unit_seconds} "
                "s (COHORTLIFE_UNIT_SECONDS). Ask for fewer paths or narrower ranges."
            )
        case MemoryError():
            return "out_of_memory", "The worker ran out of memory. Ask for fewer paths."
    log.error("%s failed unexpectedly.", lease.job.id, exc_info=error)
    return "internal_error", (
        f"cohortlife itself failed ({type(error).__name__}: {str(error)[:300]}). Please report it."
    )


@contextmanager
def _heartbeat(backend: Backend, lease: Lease) -> Iterator[Callable[[], None]]:
    """Extend the lease in the background. Yields a check that raises once the lease is lost."""
    finished, lost = threading.Event(), threading.Event()

    def beat() -> None:
        while not finished.wait(min(HEARTBEAT_SECONDS, backend.config.lease_seconds / 4)):
            try:
                if not backend.units.extend(lease):
                    lost.set()
                    return
            except SQLAlchemyError as error:
                log.warning("A heartbeat did not reach the store: %s", error)

    def checkpoint() -> None:
        if lost.is_set():
            raise LeaseLostError

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield checkpoint
    finally:
        finished.set()
