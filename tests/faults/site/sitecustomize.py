"""Python loads this in each process of the fault tests. It makes one call to numpy misbehave.

Each replicate begins by making a SeedSequence. While the folder TRAPS has a file named after the
bootstrap's seed, one replicate writes its process's id there, then crashes or waits as it says.
"""

import os
import signal
import time
from pathlib import Path

import numpy.random

TRAPPED_REPLICATE = 2


class TrappedSequence(numpy.random.SeedSequence):
    def __init__(self, entropy=None, **options):
        if options.get("spawn_key") == (TRAPPED_REPLICATE,):
            spring(Path(os.environ["TRAPS"], str(entropy)))
        super().__init__(entropy, **options)


def spring(trap):
    if not trap.exists():
        return
    crashes = trap.read_text() == "crash"
    with trap.with_suffix(".caught").open("a") as caught:
        caught.write(f"{os.getpid()}\n")
    if crashes:
        os.kill(os.getpid(), signal.SIGKILL)
    while trap.exists():
        time.sleep(0.02)


numpy.random.SeedSequence = TrappedSequence
