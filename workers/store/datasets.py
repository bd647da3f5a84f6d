"""Stored datasets. They never change, and a job keeps its own copy of the cells it uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Row, Select, delete, insert, select

from workers.store.database import Database, new_id, page, row_by_id
from workers.store.schema import FIRST_TENANT, datasets

_COLUMNS = (datasets.c.serial, datasets.c.id, datasets.c.created_at, datasets.c.description)


@dataclass(frozen=True)
class Datasets:
    database: Database
    tenant: int = FIRST_TENANT

    def add(self, description: Mapping[str, Any], content: bytes) -> Row[Any]:
        row = {"id": new_id("dataset"), "description": description, "content": content}
        with self.database.writing() as connection:
            statement = insert(datasets).values(
                tenant=self.tenant, created_at=self.database.now, **row
            )
            return connection.execute(statement.returning(*_COLUMNS)).one()

    def get(self, dataset_id: str) -> Row[Any]:
        with self.database.reading() as connection:
            return row_by_id(connection, self._select(*_COLUMNS), "dataset", dataset_id)

    def content(self, dataset_id: str) -> bytes:
        with self.database.reading() as connection:
            return row_by_id(
                connection, self._select(datasets.c.content), "dataset", dataset_id
            ).content

    def page(self, limit: int, cursor: int | None) -> tuple[Sequence[Row[Any]], int | None]:
        with self.database.reading() as connection:
            return page(connection, self._select(*_COLUMNS), datasets, limit, cursor)

    def delete(self, dataset_id: str) -> None:
        with self.database.writing() as connection:
            row_by_id(connection, self._select(datasets.c.id), "dataset", dataset_id)
            connection.execute(delete(datasets).filter_by(id=dataset_id))

    def _select(self, *columns: Any) -> Select[*tuple[Any, ...]]:
        return select(*columns).where(datasets.c.tenant == self.tenant)
