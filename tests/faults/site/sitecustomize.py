"""Python loads this in each process of the fault tests. It makes one call to numpy misbehave.

Each replicate begins by making a SeedSequence. While the folder TRAPS has a file named after the
bootstrap's seed, one replicate writes its process's id there, then does as the file says: "wait",
"crash", "hang" for ever, or "overrun", which waits with the process's clock put forward by
a unit's time limit.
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
    if not (setting := read(trap)):
        return
    action = setting.split()[0]
    with trap.with_suffix(".caught").open("a") as caught:
        caught.write(f"{os.getpid()}\n")
    if action == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if action == "overrun":
        clock, limit = time.monotonic, int(os.environ["COHORTLIFE_UNIT_SECONDS"])
        time.monotonic = lambda: clock() + limit
    while action == "hang":
        time.sleep(1)
    while read(trap) == setting:  # a trap that was set anew is not meant for this replicate
        time.sleep(0.02)


def read(trap):
    try:
        return trap.read_text()
    except FileNotFoundError:
        return None


numpy.random.SeedSequence = TrappedSequence
