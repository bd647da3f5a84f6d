"""What a database error means: wait for the store, make room in it, or neither."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

# SQLite reports a quota or a limit on file size as a failed write, and only a full disk as full.
SQLITE_FULL = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)
SQLITE_TEMPORARY = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_CANTOPEN)
POSTGRES_FULL = "53100"
# By prefix: no connection, read-only in a failover, deadlock, no free slot, lock timeout, shutdown.
POSTGRES_TEMPORARY = ("08", "25006", "40", "53300", "55P03", "57")


def is_outage(error: BaseException) -> bool:
    """Whether the same statement can be expected to work later."""
    if not isinstance(error, DBAPIError):
        return isinstance(error, PoolTimeoutError)
    if error.connection_invalidated:
        return True
    if code := getattr(error.orig, "sqlite_errorcode", None):
        return code & 0xFF in SQLITE_TEMPORARY  # the low byte is the family of the code
    if state := getattr(error.orig, "sqlstate", None):
        return state.startswith(POSTGRES_TEMPORARY)
    return isinstance(error, OperationalError | InterfaceError)


def is_full(error: BaseException) -> bool:
    cause = getattr(error, "orig", None)
    return (
        getattr(cause, "sqlite_errorcode", None) in SQLITE_FULL
        or getattr(cause, "sqlstate", None) == POSTGRES_FULL
    )


@contextmanager
def deleting_in_little_space(connection: Connection) -> Iterator[None]:
    """Let the deletes in this block work even when the store is full.

    Some SQLite builds overwrite each freed page with zeros, which needs room in the write-ahead
    log. That is turned off for the block.
    """
    if connection.dialect.name != "sqlite":
        yield
        return
    usual = connection.exec_driver_sql("PRAGMA secure_delete").scalar_one()
    connection.exec_driver_sql("PRAGMA secure_delete = FAST").close()
    try:
        yield
    finally:
        connection.exec_driver_sql(f"PRAGMA secure_delete = {('OFF', 'ON', 'FAST')[usual]}").close()
