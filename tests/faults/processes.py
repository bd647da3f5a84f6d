"""Finding the processes that run units."""

from contextlib import suppress

import psutil


def pool_processes(worker):
    """Celery spawns them, beside a helper that tracks their semaphores."""
    found = []
    for each in worker.family():
        with suppress(psutil.NoSuchProcess):  # it was killed, and is not yet replaced
            if "spawn_main" in " ".join(each.cmdline()):
                found.append(each)
    return found
