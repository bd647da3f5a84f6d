"""Standard tables, as posted and as described."""

from dataclasses import asdict
from datetime import datetime
from typing import Any, Self

from sqlalchemy import Row

from cohortlife.data.standard.table import StandardTable, TableKind, TableSource
from cohortlife.data.surface import Sex
from cohortlife.errors import Notice
from service.schemas.common import Page, Reply
from workers.codec import as_json

TABLE_FILES = {"file": "XTbML, or a list or grid in any format that datasets come in."}


class StoredTable(Reply):
    """What was read."""

    id: str
    created_at: datetime
    kind: TableKind
    name: str | None
    sex: Sex | None
    ages: tuple[int, int]
    years: tuple[int, int] | None
    """Only of a scale by age and year."""
    lowest: float
    """The least of the rates, as a fraction."""
    highest: float
    source: TableSource | None
    warnings: list[Notice]

    @classmethod
    def of(cls, row: Row[Any]) -> Self:
        return cls(id=row.id, created_at=row.created_at, **row.description)


class StoredTablePage(Page[StoredTable]):
    """Newest first."""


def describe_table(table: StandardTable) -> dict[str, Any]:
    return {
        "kind": table.kind,
        "name": table.name,
        "sex": table.sex,
        "ages": table.ages[[0, -1]].tolist(),
        "years": None if table.years is None else table.years[[0, -1]].tolist(),
        "lowest": float(table.values.min()),
        "highest": float(table.values.max()),
        "source": table.source and asdict(table.source),
        "warnings": as_json(table.warnings),
    }


class StandardCellRow(Reply):
    """A base table has `qx`, and a scale has `improvement`."""

    age: int
    year: int | None = None
    qx: float | None = None
    improvement: float | None = None
