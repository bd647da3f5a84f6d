"""Work through any number of scenarios in a fixed amount of memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from cohortlife.arrays import Floats, Ints

SCENARIOS_AT_ONCE = 10_240
VALUES_IN_MEMORY = 1_400_000
"""Of one array: 11 MB, which holds a piece of the longest table."""
ALL = slice(None)


def pieces(count: int, size: int | None = None) -> Iterator[slice]:
    """Runs of `size` that cover `count` rows. Even no rows make one."""
    size = size or SCENARIOS_AT_ONCE
    return (slice(start, min(start + size, count)) for start in range(0, max(count, 1), size))


def scratch_array(rows: int, columns: int) -> "Floats | DiskArray":
    """Room for numbers: in memory if they are few, and otherwise in a temporary file."""
    is_small = rows * columns <= VALUES_IN_MEMORY
    return np.empty((rows, columns)) if is_small else DiskArray(rows, columns)


class DiskArray:
    """A matrix in a temporary file, indexed as `[rows, columns]` with steps of one.

    It is not mapped into memory, where its pages would count as the process's own, and where a
    full disk would kill the process.
    """

    def __init__(self, rows: int, columns: int) -> None:
        self.shape, self._lock = (rows, columns), threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, cells: tuple[slice | Ints, slice]) -> Floats:
        rows, columns = self._indices(*cells)
        values = np.empty((len(rows), len(columns)))
        with self._lock:
            for run in self._runs(rows, columns, values):
                self._file.readinto(run.data)
        return values

    def __setitem__(self, cells: tuple[slice, slice], values: Floats) -> None:
        with self._lock:
            for run in self._runs(*self._indices(*cells), np.ascontiguousarray(values, float)):
                self._file.write(run.data)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is a plain array."""
        return np.asarray, (self[:, :],)

    def _indices(self, rows: slice | Ints, columns: slice) -> tuple[range | Ints, range]:
        chosen = range(len(self))[rows] if isinstance(rows, slice) else rows
        return chosen, range(self.shape[1])[columns]

    def _runs(self, rows: range | Ints, columns: range, values: Floats) -> Iterator[Floats]:
        """Each part of `values` that is contiguous in the file, once the file stands at it."""
        width = self.shape[1]
        is_one_run = isinstance(rows, range) and len(columns) == width
        for row, run in zip(rows, [values.ravel()] if is_one_run else values, strict=False):
            self._file.seek((int(row) * width + columns.start) * values.itemsize)
            yield run
