"""Connections, transactions, the database's clock, and migrations."""

import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Double, Row, Select, Table, create_engine, event, literal_column

from workers.errors import NotFoundError, StoreError

SQLITE_PRAGMAS = (
    "busy_timeout = 60000",
    # Scenarios are large blobs, which large pages write and read faster.
    "page_size = 16384",
    "journal_mode = WAL",
    "journal_size_limit = 67108864",
    "synchronous = FULL",
    "foreign_keys = ON",
)
CLOCKS = {"sqlite": "((julianday('now') - 2440587.5) * 86400.0)"}


class Database:
    def __init__(self, url: str) -> None:
        self.engine = create_engine(url, pool_size=8, max_overflow=40, hide_parameters=True)
        self.now = literal_column(CLOCKS[self.engine.dialect.name], Double)
        event.listen(self.engine, "connect", _configure_sqlite)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction that commits unless it raises."""
        with self.engine.begin() as connection:
            # SQLite refuses to turn a reader into a writer, so take the write lock at the start.
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def migrate(self) -> None:
        """Bring the tables up to date, in one transaction."""
        from alembic import command
        from alembic.config import Config
        from alembic.migration import MigrationContext
        from alembic.script import ScriptDirectory

        config, folder = Config(), Path(__file__).parent / "migrations"
        config.set_main_option("script_location", str(folder).replace("%", "%%"))
        known = {each.revision for each in ScriptDirectory.from_config(config).walk_revisions()}
        with self.writing() as connection:
            found = MigrationContext.configure(connection).get_current_revision()
            if found is not None and found not in known:
                raise StoreError(
                    f"The store has format {found}, from a later release of cohortlife. It was "
                    "left untouched; upgrade cohortlife to open it."
                )
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    def close(self) -> None:
        self.engine.dispose()


def new_id(what: str) -> str:
    return f"{what}_{secrets.token_hex(12)}"


def one(
    connection: Connection, query: Select[*tuple[Any, ...]], what: str, wanted: str
) -> Row[Any]:
    """The row of a query that has this id."""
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


def _configure_sqlite(connection: Any, _: object) -> None:
    connection.isolation_level = None  # `writing` begins transactions, not the driver
    for pragma in SQLITE_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
