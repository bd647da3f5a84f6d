"""A worker's background tasks. Each has its own thread, so that none holds up another."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy.exc import SQLAlchemyError

from workers.backend import Backend
from workers.callbacks import send_callbacks
from workers.retention import delete_expired

PAUSE_SECONDS = {send_callbacks: 0.5, delete_expired: 60.0}
STORE_DOWN_SECONDS = 5

log = logging.getLogger(__name__)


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
