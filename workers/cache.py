"""Loaded jobs, kept for their next use within a fixed amount of memory."""

import threading
from collections.abc import Callable, Hashable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

MOST_JOBS, MOST_BYTES = 16, 100 * 2**20

_Arguments = ParamSpec("_Arguments")
_Loaded = TypeVar("_Loaded")
_held: dict[Hashable, Any] = {}
"""From the least recently used."""
_lock = threading.Lock()


def kept(load: Callable[_Arguments, _Loaded]) -> Callable[_Arguments, _Loaded]:
    """Like `lru_cache`, with one budget for all. The newest stays, whatever its size."""

    @wraps(load)
    def recall(*given: _Arguments.args, **named: _Arguments.kwargs) -> _Loaded:
        key = (load, given, tuple(named.items()))
        with _lock:
            if key in _held:
                _held[key] = _held.pop(key)
                return _held[key]
        loaded = load(*given, **named)
        with _lock:
            _held[key] = loaded
            _evict()
        return loaded

    return recall


def _evict() -> None:
    # All are weighed anew, since a result grows as it is used.
    total, seen = 0, set[int]()
    for position, key in enumerate(reversed(list(_held))):
        total += _bytes_in(_held[key], seen)
        if position >= MOST_JOBS or (position and total > MOST_BYTES):
            del _held[key]


def _bytes_in(value: Any, seen: set[int]) -> int:
    """The size of the arrays that one of the library's objects holds, each counted once."""
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, pd.DataFrame):
        return value.size * 8
    if type(value).__module__.startswith("cohortlife."):
        value = getattr(value, "__dict__", value)
    if isinstance(value, Mapping):
        value = list(value.values())
    return sum(_bytes_in(each, seen) for each in value) if isinstance(value, list | tuple) else 0
