"""A table as a reply, in the format that the caller asked for."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import pandas as pd
from fastapi import Response
from pydantic_core import to_json

Format = Literal["json", "csv"]
ROWS_AT_ONCE = 5_000
AS_FILES: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


def table_reply(table: pd.DataFrame, meta: Mapping[str, Any], name: str, as_: Format) -> Response:
    """`name` becomes a file's name, so it must not come from a caller."""
    if as_ == "csv":
        headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
        return Response(table.to_csv(index=False, lineterminator="\n"), 200, headers, "text/csv")
    content = b'{"meta":%b,"rows":[%b]}' % (to_json(meta), b",".join(_json_rows(table)))
    return Response(content, media_type="application/json")


def _json_rows(table: pd.DataFrame) -> Iterator[bytes]:
    names = list(table.columns)
    columns = [_values(column) for _, column in table.items()]
    for first in range(0, len(table), ROWS_AT_ONCE):
        values = zip(
            *(each[first : first + ROWS_AT_ONCE].tolist() for each in columns), strict=True
        )
        rows = [dict(zip(names, row, strict=True)) for row in values]
        yield to_json(rows, inf_nan_mode="null")[1:-1]


def _values(column: Any) -> Any:
    return column.to_numpy(object, na_value=None) if column.dtype == "Int64" else column.to_numpy()
