"""Keep a lease alive while its unit runs, and hold the unit to its time limit."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from workers.backend import Backend
from workers.store.units import HEARTBEAT_SECONDS, Lease

log = logging.getLogger(__name__)


class LeaseLostError(Exception):
    """The job has ended or was deleted, or the unit went to another worker."""


class Heartbeat:
    """Renews the lease from a thread, so that it does so even while the unit is in a long call."""

    def __init__(self, backend: Backend, lease: Lease) -> None:
        self._units, self._config, self._lease = backend.units, backend.config, lease
        self._finished, self._lost = threading.Event(), threading.Event()
        self._deadline, self._progress = math.inf, 0.0

    def __enter__(self) -> Self:
        threading.Thread(target=self._beat, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()

    def checkpoint(self) -> None:
        if self._lost.is_set():
            raise LeaseLostError

    def advance(self, progress: float) -> None:
        """A checkpoint that also sets the job's progress, which the next beat stores."""
        self._progress = progress
        self.checkpoint()

    @contextmanager
    def time_limited(self) -> Iterator[None]:
        """Fail the job if this block runs past the limit. Waiting for the store belongs outside."""
        self._deadline = time.monotonic() + self._config.unit_seconds
        try:
            yield
        finally:
            self._deadline = math.inf

    def _beat(self) -> None:
        while not self._finished.wait(min(HEARTBEAT_SECONDS, self._config.lease_seconds / 4)):
            try:
                if time.monotonic() > self._deadline:
                    self._fail_as_overdue()
                if not self._units.extend(self._lease, self._progress):
                    self._lost.set()
                    return
            except SQLAlchemyError as error:
                log.warning("A heartbeat did not reach the store: %s", error)

    def _fail_as_overdue(self) -> None:
        message = (
            f"The {self._lease.unit.stage} step ran past the limit of {self._config.unit_seconds} "
            "s (COHORTLIFE_UNIT_SECONDS). Ask for fewer paths or narrower ranges."
        )
        self._units.fail(self._lease, "time_limit", message)
