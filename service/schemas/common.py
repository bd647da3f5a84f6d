"""Shapes that several resources share."""

from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from cohortlife.options import Options
from service.formats import Format

Item = TypeVar("Item")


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
    """Newest first."""

    meta: PageMeta
    rows: list[Item]


class Table(Reply, Generic[Item]):
    meta: dict[str, Any]
    rows: list[Item]


class FormatQuery(Options):
    format: Format = "json"
