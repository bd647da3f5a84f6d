"""The queue, kept from holding its callers when the broker has stopped answering.

Socket timeouts are not enough: callers wait in turn for a few connections, and meanwhile occupy the
threads that all other requests need.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from workers.config import Config
from workers.queue import Queue

PATIENCE_SECONDS = 3

log = logging.getLogger(__name__)


class WatchedQueue(Queue):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._unanswered: dict[Future[Any], float] = {}

    def wake(self) -> None:
        self._briefly(super().wake)

    def is_reachable(self) -> bool:
        return bool(self._briefly(super().is_reachable))

    def _briefly(self, call: Callable[[], Any]) -> Any:
        """The call's result, or None if it is overdue. While any is overdue, no other is made."""
        now = time.monotonic()
        if now - min(self._unanswered.copy().values(), default=now) < PATIENCE_SECONDS:
            answer: Future[Any] = Future()
            self._unanswered[answer] = now
            threading.Thread(target=self._run, args=(call, answer), daemon=True).start()
            with suppress(TimeoutError):
                return answer.result(PATIENCE_SECONDS)
            log.warning("The broker did not answer within %s s.", PATIENCE_SECONDS)
        return None

    def _run(self, call: Callable[[], Any], answer: Future[Any]) -> None:
        try:
            answer.set_result(call())
        except Exception as error:
            answer.set_exception(error)
        finally:
            del self._unanswered[answer]
