"""Finding the processes that run units."""


def pool_processes(worker):
    """Celery spawns them, beside a helper that tracks their semaphores."""
    return [each for each in worker.family() if "spawn_main" in " ".join(each.cmdline())]
