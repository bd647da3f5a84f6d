"""Connections, transactions, the database's clock, and migrations."""

import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Double, Row, Select, Table, inspect, literal_column

from workers.errors import NotFoundError, StoreError
from workers.store import engines

MIGRATIONS = Path(__file__).parent / "migrations"
MIGRATION_LOCK = int.from_bytes(b"cohort")


class Database:
    def __init__(self, url: str) -> None:
        self.engine = engines.open_engine(url)
        self.now = literal_column(engines.CLOCKS[self.engine.name], Double)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self, *, durable: bool = True) -> Iterator[Connection]:
        """A transaction that commits unless it raises.

        Unless it is `durable`, SQLite does not wait for the disk. A power cut can then undo it,
        whole and with all that followed, until the next durable one has committed.
        """
        with self.engine.begin() as connection:
            if self.engine.name == "sqlite":
                connection.exec_driver_sql(
                    f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}"
                )
                # SQLite refuses to turn a reader into a writer, so take the lock at the start.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def flush_log(self) -> None:
        """Copy SQLite's write-ahead log into its file, which a commit must otherwise stop to do."""
        if self.engine.name == "sqlite":
            with self.reading() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").close()

    def format(self) -> str | None:
        """The number of the last migration applied, if any. Refuses a store of a later release."""
        with engines.read_only_connection(self.engine) as connection:
            return _known_format(connection)

    def require_migrated(self) -> None:
        found, latest = self.format(), _formats()[-1]
        if found != latest:
            state = "no tables yet" if found is None else f"format {found}, not {latest}"
            raise StoreError(f"The store has {state}. Run `cohortlife migrate` first.")

    def migrate(self) -> None:
        """Bring the tables up to date, in one transaction. Several callers take turns."""
        if self.format() == _formats()[-1]:
            return
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        with self.writing() as connection:
            if self.engine.name == "postgresql":
                connection.exec_driver_sql("SET LOCAL lock_timeout = 0")
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")
            _known_format(connection)  # a later release may have migrated it while we waited
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    def close(self) -> None:
        self.engine.dispose()


def new_id(what: str) -> str:
    return f"{what}_{secrets.token_hex(12)}"


def row_by_id(
    connection: Connection, query: Select[*tuple[Any, ...]], what: str, wanted: str
) -> Row[Any]:
    """The query's row with the id `wanted`, or NotFoundError. `what` begins the id."""
    is_id = re.fullmatch(rf"{what}_[0-9a-f]{{24}}", wanted)
    row = connection.execute(query.filter_by(id=wanted)).first() if is_id else None
    if row is None:
        raise NotFoundError(what, wanted)
    return row


def page(
    connection: Connection,
    query: Select[*tuple[Any, ...]],
    table: Table,
    limit: int,
    cursor: int | None,
) -> tuple[Sequence[Row[Any]], int | None]:
    """Rows from newest to oldest, and the cursor of the next page if there is one."""
    if cursor is not None:
        query = query.where(table.c.serial < cursor)
    rows = connection.execute(query.order_by(table.c.serial.desc()).limit(limit + 1)).all()
    return rows[:limit], rows[limit - 1].serial if len(rows) > limit else None


def _formats() -> list[str]:
    """Each migration's file begins with its number."""
    return sorted(file.name[:4] for file in MIGRATIONS.glob("versions/[0-9]*.py"))


def _known_format(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if found is not None and found not in _formats():
        raise StoreError(
            f"The store has format {found}, from a later release of cohortlife. It was left "
            "untouched; upgrade cohortlife to open it."
        )
    return found
