"""Copy a SQLite store, as it stood at one instant, while others go on writing to it."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from workers.errors import StoreError
from workers.store.database import Database
from workers.store.engines import read_only, sqlite_url


def copy_store(source: Path, target: Path) -> None:
    """The target appears whole and checked, or not at all. Nothing is ever overwritten."""
    # SQLite would replay a log that an earlier store left behind into the new one.
    for taken in (target, target.with_name(f"{target.name}-wal")):
        if taken.exists():
            raise StoreError(f"{taken} already exists. Move it away, or choose another place.")
    try:
        _require_store(source)
        target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
            partial = Path(folder, target.name)
            partial.touch(mode=0o600)
            _copy_pages(source, partial)
            partial.rename(target)
    except (sqlite3.Error, DBAPIError) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        raise StoreError(f"Cannot copy {source} to {target}: {cause}.") from None
    _sync_folder(target.parent)


def _require_store(file: Path) -> None:
    with closing(Database(sqlite_url(file))) as database:
        if not file.is_file() or database.format() is None:
            raise StoreError(f"There is no cohortlife store at {file}. Check the path.")


def _copy_pages(source: Path, target: Path) -> None:
    with closing(read_only(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.backup(copy)
        copy.execute("PRAGMA journal_mode = DELETE")  # one file, readable from read-only media
        (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict != "ok":
        raise StoreError(f"{source} is damaged ({' '.join(verdict.split())}). Use an older backup.")


def _sync_folder(folder: Path) -> None:
    """Flush the folder's entries to disk, so that a power cut cannot undo the rename."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
