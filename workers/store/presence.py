"""Which workers can take work, as the readiness check and the metrics report it."""

from sqlalchemy import delete, func, insert, select

from workers.store.database import Database
from workers.store.schema import workers

REPORT_SECONDS = 2
SILENT_SECONDS = 10


class Presence:
    def __init__(self, database: Database) -> None:
        self.database = database
        self._silent = workers.c.seen_at < database.now - SILENT_SECONDS

    def report(self, name: str) -> None:
        with self.database.writing() as connection:
            connection.execute(delete(workers).where((workers.c.name == name) | self._silent))
            connection.execute(insert(workers).values(name=name, seen_at=self.database.now))

    def withdraw(self, name: str) -> None:
        with self.database.writing() as connection:
            connection.execute(delete(workers).filter_by(name=name))

    def count(self, host: str | None = None) -> int:
        query = select(func.count()).where(~self._silent)
        if host is not None:
            query = query.where(workers.c.name.startswith(f"{host}:", autoescape=True))
        with self.database.reading() as connection:
            return connection.scalar(query) or 0

    def clear(self) -> None:
        with self.database.writing() as connection:
            connection.execute(delete(workers))
