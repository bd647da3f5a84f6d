"""Stored datasets. They never change, and a job keeps its own copy of the cells it uses."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Row, delete, insert, select

from workers.store.database import Database, new_id, one, page
from workers.store.schema import datasets

_COLUMNS = (datasets.c.serial, datasets.c.id, datasets.c.created_at, datasets.c.description)


class Datasets:
    def __init__(self, database: Database) -> None:
        self.database = database

    def add(self, description: Mapping[str, Any], content: bytes) -> Row[Any]:
        row = {"id": new_id("dataset"), "description": description, "content": content}
        with self.database.writing() as connection:
            statement = insert(datasets).values(created_at=self.database.now, **row)
            return connection.execute(statement.returning(*_COLUMNS)).one()

    def get(self, dataset_id: str) -> Row[Any]:
        with self.database.reading() as connection:
            return one(connection, select(*_COLUMNS), "dataset", dataset_id)

    def content(self, dataset_id: str) -> bytes:
        with self.database.reading() as connection:
            return one(connection, select(datasets.c.content), "dataset", dataset_id).content

    def page(self, limit: int, cursor: int | None) -> tuple[Sequence[Row[Any]], int | None]:
        with self.database.reading() as connection:
            return page(connection, select(*_COLUMNS), datasets, limit, cursor)

    def delete(self, dataset_id: str) -> None:
        with self.database.writing() as connection:
            one(connection, select(datasets.c.id), "dataset", dataset_id)
            connection.execute(delete(datasets).filter_by(id=dataset_id))
