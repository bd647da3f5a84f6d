"""A table as a reply, in the format that the caller asked for."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from tempfile import SpooledTemporaryFile
from typing import IO, Any

import pandas as pd
from fastapi import Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic_core import to_jsonable_python
from starlette.types import Message, Send

from cohortlife.errors import InputError
from service.formats import LifeTableFormat, Meta, parquet_chunks, write_table
from service.reads import Reader
from workers.config import Config

PIECE_BYTES, PATIENCE_SECONDS = 2**18, 600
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
    headers = {} if as_ == "json" else _file_headers(meta, name, as_)
    return written_reply(
        lambda file: write_table(table, meta, as_, file), headers, MEDIA_TYPES[as_]
    )


def written_reply(
    write: Callable[[IO[bytes]], object], headers: Mapping[str, str], media_type: str
) -> Response:
    """A long reply waits in a temporary file, so that a slow reader holds no memory and no turn."""
    with ExitStack() as opened:
        file = opened.enter_context(SpooledTemporaryFile(PIECE_BYTES))
        write(file)
        size = file.tell()
        file.seek(0)
        if size <= PIECE_BYTES:
            return Response(file.read(), 200, headers, media_type)

        async def pieces() -> AsyncIterator[bytes]:
            while piece := await run_in_threadpool(file.read, PIECE_BYTES):
                yield piece

        reply = _Stream(pieces(), 200, {**headers, "Content-Length": str(size)}, media_type)
        reply.close = opened.pop_all().close
        return reply


def parquet_stream(
    tables: Iterable[pd.DataFrame], meta: Meta, name: str, reader: Reader
) -> Response:
    """A file too large to hold, sent as its parts are made. Each part waits its turn."""
    chunks = parquet_chunks(tables, meta)

    async def pieces() -> AsyncIterator[bytes]:
        while (chunk := await reader.in_turn(lambda: next(chunks, None), weight=0)) is not None:
            for start in range(0, len(chunk), PIECE_BYTES):
                yield chunk[start : start + PIECE_BYTES]

    return _Stream(pieces(), 200, _file_headers(meta, name, "parquet"), MEDIA_TYPES["parquet"])


class _Stream(StreamingResponse):
    """It hangs up on a caller who has stopped reading."""

    close: Callable[[], None] | None = None

    async def stream_response(self, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await send(message)

        try:
            with suppress(TimeoutError):
                await super().stream_response(send_in_time)
        finally:
            if self.close:
                self.close()


def _file_headers(meta: Meta, name: str, as_: LifeTableFormat) -> dict[str, str]:
    suffix = "xml" if as_ == "xtbml" else as_
    headers = {"Content-Disposition": f'attachment; filename="{name}.{suffix}"'}
    codes = dict.fromkeys(each["code"] for each in to_jsonable_python(meta.get("warnings", [])))
    return headers | ({WARNINGS_HEADER: ", ".join(codes)} if codes else {})
