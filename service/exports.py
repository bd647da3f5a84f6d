"""A table as a reply, in the format that the caller asked for."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_jsonable_python

from cohortlife.errors import InputError
from service.formats import LifeTableFormat, Meta, file_bytes, parquet_chunks
from workers.config import Config

WARNINGS_HEADER = "Cohortlife-Warnings"
MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
    "xtbml": "application/xml",
}
_TEXT, _BINARY = {"type": "string"}, {"type": "string", "format": "binary"}


def as_files(*formats: LifeTableFormat) -> dict[int | str, dict[str, Any]]:
    """Describe a route's files for OpenAPI."""
    content = {
        MEDIA_TYPES[each]: {"schema": _TEXT if each in ("csv", "xtbml") else _BINARY}
        for each in formats
    }
    codes = {"description": "On a file, the codes of any warnings.", "schema": _TEXT}
    return {200: {"content": content, "headers": {WARNINGS_HEADER: codes}}}


AS_FILES = as_files("csv", "xlsx", "parquet")
# Client generators drop a reply unless they know one of its media types, and Parquet's is rare.
AS_PARQUET = as_files("parquet")
AS_PARQUET[200]["content"]["application/octet-stream"] = {"schema": _BINARY}


def check_rows(count: int, config: Config) -> None:
    if count > config.max_reply_rows:
        raise InputError(
            "query",
            f"The table has {count:,} rows, above the limit of {config.max_reply_rows:,} "
            "(COHORTLIFE_MAX_REPLY_ROWS). Ask for part of it, such as fewer cohorts.",
        )


def table_reply(
    table: pd.DataFrame, meta: Meta, name: str, as_: LifeTableFormat, config: Config
) -> Response:
    """Reply with the table. `name` becomes the file's name, so it must not come from a caller."""
    check_rows(len(table), config)
    headers = None if as_ == "json" else _file_headers(meta, name, as_)
    return Response(file_bytes(table, meta, as_), 200, headers, MEDIA_TYPES[as_])


def parquet_stream(tables: Iterable[pd.DataFrame], meta: Meta, name: str) -> Response:
    """A file too large to hold, sent as its parts are made."""
    headers = _file_headers(meta, name, "parquet")
    return StreamingResponse(parquet_chunks(tables, meta), 200, headers, MEDIA_TYPES["parquet"])


def _file_headers(meta: Meta, name: str, as_: LifeTableFormat) -> dict[str, str]:
    suffix = "xml" if as_ == "xtbml" else as_
    headers = {"Content-Disposition": f'attachment; filename="{name}.{suffix}"'}
    codes = dict.fromkeys(each["code"] for each in to_jsonable_python(meta.get("warnings", [])))
    return headers | ({WARNINGS_HEADER: ", ".join(codes)} if codes else {})
