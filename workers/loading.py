"""A quicker start for a long-lived process."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading_for_good() -> Iterator[None]:
    """Keep the garbage collector from searching, now or later, the modules imported inside."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
