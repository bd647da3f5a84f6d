"""How to connect to SQLite and to PostgreSQL, so that the store can treat them alike."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event, make_url
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import ArgumentError, OperationalError

from workers.errors import StoreError

CLOCKS = {
    "sqlite": "((julianday('now') - 2440587.5) * 86400.0)",
    "postgresql": "date_part('epoch', statement_timestamp())",
}
POOL = {"pool_size": 8, "max_overflow": 40, "hide_parameters": True}

SQLITE_PRAGMAS = (
    "busy_timeout = 60000",
    # Scenarios are large blobs, which large pages write and read faster.
    "page_size = 16384",
    "journal_mode = WAL",
    # Workers flush the log in the background. A commit does so only once it holds 64 MB.
    "wal_autocheckpoint = 4096",
    "journal_size_limit = 67108864",
    "synchronous = FULL",
    "foreign_keys = ON",
)
PRAGMA_TRIES = 4

POSTGRES_SCHEMES = ("postgres", "postgresql", "postgresql+psycopg")
# A server that has vanished is noticed in seconds. The URL's own parameters override these.
POSTGRES_PARAMETERS = {
    "application_name": "cohortlife",
    "client_encoding": "utf8",
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}
POSTGRES_POOL = {"pool_pre_ping": True, "pool_timeout": 8}
POSTGRES_SETTINGS = (
    # A process that stalls inside a transaction would otherwise keep its job locked for ever.
    "idle_in_transaction_session_timeout = '15s'",
    "lock_timeout = '30s'",
)
READ_ONLY_STATE = "25006"


def sqlite_url(file: Path) -> str:
    return URL.create("sqlite", database=str(file)).render_as_string()


def open_engine(text: str) -> Engine:
    url = _parsed(text)
    if url.drivername == "sqlite":
        engine = create_engine(url, **POOL)
        event.listen(engine, "connect", _configure_sqlite)
        return engine
    from workers.store.stalls import watch_for_stalls  # a store in SQLite need not load psycopg

    url = url.set(drivername="postgresql+psycopg", query=POSTGRES_PARAMETERS | dict(url.query))
    # Each statement after a row lock must see what the lock's last holder wrote.
    engine = create_engine(url, isolation_level="READ COMMITTED", **POOL, **POSTGRES_POOL)
    watch_for_stalls(engine)
    event.listen(engine, "connect", _configure_postgres)
    event.listen(engine, "handle_error", _as_outage)
    return engine


@contextmanager
def read_only_connection(engine: Engine) -> Iterator[Connection]:
    """A connection that leaves the store untouched.

    An ordinary one writes to a SQLite file when it sets its pragmas, and again when it closes.
    """
    if engine.name == "sqlite" and (file := Path(engine.url.database or "")).is_file():
        engine = create_engine("sqlite://", creator=lambda: read_only(file), poolclass=NullPool)
    with engine.connect() as connection:
        yield connection


def read_only(file: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True, timeout=60)


def _parsed(text: str) -> URL:
    """Parse a database URL. A refusal quotes none of it, because it may hold a password."""
    try:
        url = make_url(text)
        # After an unescaped @, the rest of a password would be taken for a name, and be logged.
        is_postgres = url.drivername in POSTGRES_SCHEMES and "@" not in f"{url.host}{url.database}"
        if is_postgres or (url.drivername == "sqlite" and url.database):
            return url
    except (ArgumentError, ValueError):
        pass
    raise StoreError(
        "COHORTLIFE_DATABASE_URL must look like postgresql://USER:PASSWORD@HOST:5432/NAME or "
        "sqlite:///FILE. Percent-encode any marks in the password."
    )


def _configure_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # `Database.writing` begins transactions, not the driver
    for pragma in SQLITE_PRAGMAS:
        _apply_pragma(connection, pragma)


def _apply_pragma(connection: sqlite3.Connection, pragma: str) -> None:
    """When two processes switch a new file to WAL at once, SQLite refuses one without waiting."""
    for tries_left in reversed(range(PRAGMA_TRIES)):
        try:
            connection.execute(f"PRAGMA {pragma}")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not tries_left:
                raise
            time.sleep(0.05)


def _configure_postgres(connection: Any, _: object) -> None:
    for setting in POSTGRES_SETTINGS:
        connection.execute(f"SET {setting}")
    connection.commit()


def _as_outage(context: ExceptionContext) -> OperationalError | None:
    """Report a session that timed out, or a server that became a standby, as an outage to retry."""
    cause = context.original_exception
    if getattr(cause, "sqlstate", None) == READ_ONLY_STATE:
        context.is_disconnect = True
    if context.is_disconnect and context.sqlalchemy_exception and not context.is_pre_ping:
        return OperationalError(context.statement, None, cause, connection_invalidated=True)
    return None
