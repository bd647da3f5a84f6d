"""Run one unit: claim it, keep its lease alive, compute, and store what came of it."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from sqlalchemy.exc import OperationalError, SQLAlchemyError

from cohortlife.errors import FitError, InputError
from cohortlife.progress import watching
from workers.backend import Backend
from workers.errors import NotFoundError, StoreError
from workers.heartbeat import Heartbeat, LeaseLostError, TimeLimitError
from workers.kinds import KINDS
from workers.kinds.base import Work
from workers.logs import logging_about
from workers.store.database_errors import is_full, is_outage
from workers.store.units import Lease, Outcome

RETRY_SECONDS = 1.0

T = TypeVar("T")

log = logging.getLogger(__name__)


def run_next_unit(backend: Backend) -> None:
    lease = _retry_on_store_error(backend.units.claim_next, _is_down_or_full)
    if lease is None:
        return
    unit = lease.unit
    with (
        logging_about(job_id=unit.job_id, stage=unit.stage, attempt=unit.attempt),
        Heartbeat(backend, lease) as heartbeat,
    ):
        backend.queue.wake()
        try:
            outcome = _retry_on_store_error(lambda: _compute(backend, lease, heartbeat), is_outage)
            tickets = _retry_on_store_error(lambda: backend.units.finish(lease, outcome), is_outage)
        except LeaseLostError:
            log.info("Stopped work on %s, which is no longer wanted.", lease.job.id)
        except Exception as error:
            # A cancelled job loses its inputs at once, which can break a unit that is reading them.
            if not _retry_on_store_error(lambda: backend.units.extend(lease), _is_down_or_full):
                log.info("Stopped work on %s, which is no longer wanted.", lease.job.id)
                return
            failure = _code_and_message(error, lease)
            _retry_on_store_error(lambda: backend.units.fail(lease, *failure), _is_down_or_full)
            with logging_about(code=failure[0]):
                log.info("A unit failed.")
        else:
            if tickets:
                backend.queue.wake()
            with logging_about(seconds=round(time.monotonic() - lease.began, 3)):
                log.info("A unit is done.")


def _retry_on_store_error(step: Callable[[], T], is_temporary: Callable[[Exception], bool]) -> T:
    """Repeat a step for as long as the store's errors are temporary.

    To give up would lose the unit's work, and use up one of its attempts.
    """
    while True:
        try:
            return step()
        except SQLAlchemyError as error:
            if not is_temporary(error):
                raise
            log.warning("Waiting for the store: %s", getattr(error, "orig", error))
        time.sleep(RETRY_SECONDS)


def _is_down_or_full(error: Exception) -> bool:
    return is_outage(error) or is_full(error)


def _compute(backend: Backend, lease: Lease, heartbeat: Heartbeat) -> Outcome:
    kind = KINDS[lease.job.kind]
    work = Work(lease.job, backend.jobs, heartbeat.checkpoint, heartbeat.advance)
    with heartbeat.time_limited(), watching(lambda _: heartbeat.checkpoint()):
        match lease.unit.stage:
            case "prepare":
                return kind.prepare(work)
            case "batch":
                return kind.batch(work, lease.unit.spec)
        return kind.merge(work, backend.units.notes(lease.job.id))


def _code_and_message(error: Exception, lease: Lease) -> tuple[str, str]:
    match error:
        case FitError() | InputError():
            return "fit_failed", str(error)
        case TimeLimitError():
            return error.code, str(error)
        case StoreError() | NotFoundError():
            return "input_unreadable", str(error)
        case OperationalError() if is_full(error):
            log.error("The store has no room for %s: %s", lease.job.id, error.orig)
            return "store_full", (
                "The store has no room for this job's results. Delete jobs that are not needed or "
                "give it more space, then submit the job again."
            )
        case OperationalError():
            log.error("The store failed during %s: %s", lease.job.id, error.orig)
            return "store_failed", "The database refused this job's data. The log has its reason."
        case MemoryError():
            return "out_of_memory", "The worker ran out of memory. Ask for fewer paths."
    log.error("%s failed unexpectedly.", lease.job.id, exc_info=error)
    return "internal_error", (
        f"cohortlife itself failed ({type(error).__name__}: {str(error)[:300]}). Please report it."
    )
