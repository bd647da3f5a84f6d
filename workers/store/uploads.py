"""Stored datasets and standard tables. They never change, and a job keeps its own copy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from sqlalchemy import Row, Select, Table, delete, insert, select

from workers.store.database import Database, new_id, page, row_by_id
from workers.store.schema import FIRST_TENANT, datasets, standard_tables

_TABLES = {"dataset": datasets, "table": standard_tables}
_SHOWN = ("serial", "id", "created_at", "description")


@dataclass(frozen=True)
class Uploads:
    database: Database
    what: Literal["dataset", "table"]
    tenant: int = FIRST_TENANT

    @property
    def table(self) -> Table:
        return _TABLES[self.what]

    def add(self, description: Mapping[str, Any], content: bytes) -> Row[Any]:
        row = {"id": new_id(self.what), "description": description, "content": content}
        with self.database.writing() as connection:
            statement = insert(self.table).values(
                tenant=self.tenant, created_at=self.database.now, **row
            )
            return connection.execute(statement.returning(*self.table.c[_SHOWN])).one()

    def get(self, wanted: str) -> Row[Any]:
        with self.database.reading() as connection:
            return row_by_id(connection, self._select(*_SHOWN), self.what, wanted)

    def content(self, wanted: str) -> bytes:
        with self.database.reading() as connection:
            return row_by_id(connection, self._select("content"), self.what, wanted).content

    def page(self, limit: int, cursor: int | None) -> tuple[Sequence[Row[Any]], int | None]:
        with self.database.reading() as connection:
            return page(connection, self._select(*_SHOWN), self.table, limit, cursor)

    def delete(self, wanted: str) -> None:
        with self.database.writing() as connection:
            row_by_id(connection, self._select("id"), self.what, wanted)
            connection.execute(delete(self.table).filter_by(id=wanted))

    def _select(self, *names: str) -> Select[*tuple[Any, ...]]:
        columns = [self.table.c[name] for name in names]
        return select(*columns).where(self.table.c.tenant == self.tenant)
