"""Lets a long estimation say how far it is, and lets whoever runs it stop it there."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Watcher = Callable[[float], None]

_watcher: ContextVar[Watcher] = ContextVar("watcher", default=lambda share: None)


def report_progress(share: float) -> None:
    """Tell any watcher the share that is done. It may raise, to stop the work."""
    _watcher.get()(share)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def as_part(position: int, parts: int) -> AbstractContextManager[None]:
    """What is reported inside counts as one of several equal parts of the work."""
    whole = _watcher.get()
    return watching(lambda share: whole((position + share) / parts))
