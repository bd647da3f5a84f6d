"""Keep batches short, since another tenant's unit can start only when a worker ends one."""

import math
from collections.abc import Callable, Sequence
from time import thread_time

from cohortlife.fits.replicates import LARGEST_BATCH

BATCH_SECONDS = 1.5
# Queueing and storing a batch costs about a hundredth of a second, so it should last this long.
WORTHWHILE_SECONDS, LARGEST_JOINED = 0.5, 4 * LARGEST_BATCH
# Even the last batches, which are shorter so that workers finish together, should last this long.
SHORTEST_SECONDS = 0.15
TIMED_REPLICATES = range(2)

Run = Callable[[range, Callable[[], None]], object]
"""Runs some replicates, and calls its second argument before each."""


def shortened(batches: Sequence[range], run: Run, smallest: int = 1) -> list[range]:
    """Cut batches to about BATCH_SECONDS, by timing two replicates. No result depends on the cuts.

    Batches of quick replicates are joined, up to WORTHWHILE_SECONDS.
    Where beginning a batch costs more than that, its replicates may take twice the beginning.
    Batches of at most `smallest` replicates, or no longer than the timing itself, are not timed:
    the other workers are idle meanwhile.
    """
    if max(map(len, batches), default=0) <= max(smallest, len(TIMED_REPLICATES)):
        return list(batches)
    marks = [thread_time()]
    run(TIMED_REPLICATES, lambda: marks.append(thread_time()))
    end = thread_time()
    each = max(end - marks[-1], 1e-6)  # the last, since the first also fills caches
    beginning = end - marks[0] - each * len(TIMED_REPLICATES)
    size = max(int(max(BATCH_SECONDS, 2 * beginning) / each), 1)
    batches = _joined(
        batches, SHORTEST_SECONDS / each, min(WORTHWHILE_SECONDS / each, LARGEST_JOINED)
    )
    return [piece for batch in batches for piece in _cut(batch, math.ceil(len(batch) / size))]


def _joined(batches: Sequence[range], always: float, most: float) -> list[range]:
    """Past `always` replicates, none takes over half of those that are left."""
    joined = [batches[0]]
    for batch in batches[1:]:
        half_of_the_rest = (batches[-1].stop - joined[-1].start) / 2
        if len(joined[-1]) + len(batch) <= min(max(half_of_the_rest, always), most):
            joined[-1] = range(joined[-1].start, batch.stop)
        else:
            joined.append(batch)
    return joined


def _cut(batch: range, pieces: int) -> list[range]:
    count = len(batch)
    return [batch[at * count // pieces : (at + 1) * count // pieces] for at in range(pieces)]
