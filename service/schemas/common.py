"""Shapes that several resources share."""

from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, create_model

from cohortlife.errors import Notice
from cohortlife.options import Options
from service.formats import Format

Item = TypeVar("Item")
# For a class made at run time. Pydantic would search every loaded module for its source.
NO_SOURCE = ConfigDict(use_attribute_docstrings=False)


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class PageQuery(Options):
    limit: int = Field(100, ge=1, le=1000)
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,18}$")
    """The `next_cursor` of the page before."""

    @property
    def position(self) -> int | None:
        return None if self.cursor is None else int(self.cursor)


class PageMeta(Reply):
    next_cursor: Annotated[str | None, BeforeValidator(lambda at: at and str(at))]
    """Null on the last page."""


class Page(Reply, Generic[Item]):
    model_config = NO_SOURCE

    meta: PageMeta
    rows: list[Item]


class TableMeta(Reply):
    """Where a table came from, and what was asked of it."""

    model_config = ConfigDict(extra="allow")

    warnings: list[Notice]
    """Read these before you rely on the rows."""


def table_of(row: Any, name: str) -> type[Reply]:
    """A table's schema. Its name becomes that of a class in generated clients."""
    return create_model(name, __base__=Reply, __config__=NO_SOURCE, meta=TableMeta, rows=list[row])


class FormatQuery(Options):
    format: Format = "json"
