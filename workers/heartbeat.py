"""Keep a lease alive while its unit runs, and hold the unit to its time limit."""

import faulthandler
import logging
import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from sqlalchemy.exc import SQLAlchemyError

from workers.backend import Backend
from workers.store.units import HEARTBEAT_SECONDS, Lease

GRACE_SECONDS = 15
"""How long past its limit a unit has to reach a checkpoint, before its process is ended."""

log = logging.getLogger(__name__)


class LeaseLostError(Exception):
    """The job has ended or was deleted, or the unit went to another worker."""


class TimeLimitError(Exception):
    code = "time_limit"

    def __init__(self, stage: str, seconds: int) -> None:
        super().__init__(
            f"The {stage} step ran past the limit of {seconds} s (COHORTLIFE_UNIT_SECONDS). "
            "Ask for fewer paths or narrower ranges."
        )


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
        if overrun := self._overrun():
            raise overrun

    def advance(self, progress: float) -> None:
        """A checkpoint that also sets the job's progress, which the next beat stores."""
        self._progress = progress
        self.checkpoint()

    @contextmanager
    def time_limited(self) -> Iterator[None]:
        """Fail the job if this block runs past the limit. Waiting for the store belongs outside.

        Celery's own limit would count that waiting. `faulthandler` can end a process even while a
        call holds the interpreter's lock, and Celery then starts another.
        """
        seconds = self._config.unit_seconds
        with Path(os.devnull).open("w") as nowhere:
            self._deadline = time.monotonic() + seconds
            faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=nowhere)
            try:
                yield
            finally:
                faulthandler.cancel_dump_traceback_later()
                self._deadline = math.inf

    def _beat(self) -> None:
        while not self._finished.wait(min(HEARTBEAT_SECONDS, self._config.lease_seconds / 4)):
            try:
                if overrun := self._overrun():
                    self._units.fail(self._lease, overrun.code, str(overrun))
                if not self._units.extend(self._lease, self._progress):
                    self._lost.set()
                    return
            except SQLAlchemyError as error:
                log.warning("A heartbeat did not reach the store: %s", error)

    def _overrun(self) -> TimeLimitError | None:
        if time.monotonic() <= self._deadline:
            return None
        return TimeLimitError(self._lease.unit.stage, self._config.unit_seconds)
