"""A table as the bytes of a file."""

import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, Literal

import pandas as pd
from pydantic_core import to_json, to_jsonable_python

from cohortlife.errors import InputError
from service.xtbml import xtbml_bytes

Format = Literal["json", "csv", "xlsx", "parquet"]
LifeTableFormat = Literal[Format, "xtbml"]
Meta = Mapping[str, Any]

PARQUET_META_KEY = "cohortlife"
ROWS_AT_ONCE = 5_000
EXCEL_ROWS = 1_048_576
EXCEL_CHARACTERS = 32_767

_FORMULA = r"\s*[=+\-@]|[\t\r]"
_NUMBER = r"-[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?"


def file_bytes(table: pd.DataFrame, meta: Meta, format: LifeTableFormat) -> bytes:
    file = io.BytesIO()
    write_table(table, meta, format, file)
    return file.getvalue()


def write_table(table: pd.DataFrame, meta: Meta, format: LifeTableFormat, file: IO[bytes]) -> None:
    """`meta` says where the table came from, with any `warnings`. Only CSV has no room for it."""
    match format:
        case "json":
            file.write(b'{"meta":%b,"rows":[' % to_json(meta))
            for position, rows in enumerate(_json_rows(table)):
                file.write(b"," + rows if position else rows)
            file.write(b"]}")
        case "csv":
            _csv(table, file)
        case "xlsx":
            _xlsx(table, to_jsonable_python(meta), file)
        case "parquet":
            for chunk in parquet_chunks([table], meta):
                file.write(chunk)
        case "xtbml":
            file.write(xtbml_bytes(table, to_jsonable_python(meta)))
        case _:
            raise InputError("format", "format is one of json, csv, xlsx, parquet and xtbml.")


def parquet_chunks(tables: Iterable[pd.DataFrame], meta: Meta) -> Iterator[bytes]:
    """One file, made and handed over a table at a time. The tables have the same columns."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    file, writer = _DrainableFile(), None
    for table in tables:
        part = pa.Table.from_pandas(_flat(table), preserve_index=False, nthreads=1)
        if writer is None:
            about = {**part.schema.metadata, PARQUET_META_KEY: to_json(meta)}
            # Rates seldom repeat, so Parquet's dictionary encoding would only cost time on them.
            labels = [field.name for field in part.schema if not pa.types.is_floating(field.type)]
            writer = pq.ParquetWriter(file, part.schema.with_metadata(about), use_dictionary=labels)
        writer.write_table(part)
        del table, part  # a slow reader may keep this generator waiting
        yield file.drain()
    if writer is not None:
        writer.close()
        yield file.drain()


class _DrainableFile(io.RawIOBase):
    """A file that keeps only what was written since it was last drained."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        return len(piece)

    def drain(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _json_rows(table: pd.DataFrame) -> Iterator[bytes]:
    names = list(table.columns)
    for batch in _batches(table):
        rows = [dict(zip(names, row, strict=True)) for row in batch]
        yield to_json(rows, inf_nan_mode="null")[1:-1]


def _batches(table: pd.DataFrame) -> Iterator[Iterator[tuple[Any, ...]]]:
    """Rows of Python values, a few thousand at a time."""
    columns = [_values(column) for _, column in table.items()]
    for first in range(0, len(table), ROWS_AT_ONCE):
        yield zip(*(each[first : first + ROWS_AT_ONCE].tolist() for each in columns), strict=True)


def _values(column: Any) -> Any:
    if column.dtype.kind == "M":
        column = column.dt.date.astype(object).where(column.notna(), None)
    if isinstance(column.dtype, pd.api.extensions.ExtensionDtype):
        return column.astype(object).to_numpy(object, na_value=None)
    return column.to_numpy()


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """Headings as text, and nested values as JSON."""
    flat = table.copy(deep=False).rename(columns=str)
    for name, column in flat.items():
        if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
            flat[name] = pd.Series([_scalar(value) for value in column], column.index, object)
    return flat


def _scalar(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list | tuple) else value


def _csv(table: pd.DataFrame, file: IO[bytes]) -> None:
    flat = _flat(table)
    for name, column in flat.items():
        if column.dtype.kind in "OU":
            flat[name] = _escape_formulas(column.astype(object))
    flat.columns = pd.Index(_escape_formulas(flat.columns.to_series()))
    # pandas quotes a cell with a carriage return only if the line ending has one too. Unquoted, the
    # return would start a new row.
    has_returns = any(
        column.astype(str).str.contains("\r", regex=False).any()
        for _, column in flat.select_dtypes(object).items()
    )
    ending = "\r\n" if has_returns else "\n"
    for first in range(0, max(len(flat), 1), ROWS_AT_ONCE):
        rows = flat.iloc[first : first + ROWS_AT_ONCE]
        file.write(rows.to_csv(index=False, header=not first, lineterminator=ending).encode())


def _escape_formulas(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    texts = column.astype(str)
    return column.mask(texts.str.match(_FORMULA) & ~texts.str.fullmatch(_NUMBER), "'" + texts)


def _xlsx(table: pd.DataFrame, meta: Meta, file: IO[bytes]) -> None:
    import xlsxwriter

    if len(table) >= EXCEL_ROWS:
        raise InputError(
            "format",
            f"The table has {len(table):,} rows, and a sheet holds {EXCEL_ROWS - 1:,} under its "
            "headings. Ask for fewer rows, or for format csv or parquet.",
        )
    flat = _flat(table)
    about: list[Sequence[Any]] = [
        (name, _scalar(value)) for name, value in meta.items() if name != "warnings"
    ]
    about += [("warning", each["code"], each["message"]) for each in meta.get("warnings", ())]
    with xlsxwriter.Workbook(file, {"constant_memory": True}) as book:
        rows = (row for batch in _batches(flat) for row in batch)
        _write_sheet(book, "Table", list(flat.columns), rows)
        _write_sheet(book, "About", ["name", "value", "message"], about)


def _write_sheet(book: Any, name: str, headings: list[str], rows: Iterable[Sequence[Any]]) -> None:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    for at, heading in enumerate(headings):
        sheet.set_column(at, at, max(len(heading) + 2, 12))
        sheet.write_string(0, at, heading, bold)
    for number, row in enumerate(rows, 1):
        for at, value in enumerate(row):
            if isinstance(value, bool):
                sheet.write_boolean(number, at, value)
            elif isinstance(value, float | int):
                if math.isfinite(value):
                    sheet.write_number(number, at, value)
            elif value is not None:
                _write_text(sheet, number, at, str(value))


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if len(text) > EXCEL_CHARACTERS:
        raise InputError(
            "format",
            f"Row {row:,} has text past the {EXCEL_CHARACTERS:,} characters that a cell holds. "
            "Ask for format csv or parquet.",
        )
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes such text for its own markup and writes it unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
