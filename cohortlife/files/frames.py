"""DataFrames and Parquet files as grids."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from cohortlife.errors import InputError, Notice
from cohortlife.files.cells import to_cell
from cohortlife.files.grid import Cell, Grid, Limits

_DEFAULT_LIMITS = Limits()
_BATCH_ROWS = 256
_DEFAULT_INDEX = Notice(
    "default_index",
    "The table has no row labels, so its unnamed index 0, 1, 2, ... was taken for them. "
    "Set and name the index to confirm or correct this.",
)


def frame_grid(frame: pd.DataFrame, location: str, limits: Limits = _DEFAULT_LIMITS) -> Grid:
    """A header row for each level of the columns, then the rows, each led by its index labels."""
    if frame.empty:
        raise InputError(location, "The table is empty. Send one with rows and columns.")
    levels = range(frame.index.nlevels) if _has_meaningful_index(frame) else range(0)
    labels = [
        frame.index.get_level_values(level)
        for level in levels
        if frame.index.names[level] is None or frame.index.names[level] not in list(frame.columns)
    ]
    depth = frame.columns.nlevels
    limits.check_cells((len(frame) + depth) * (frame.shape[1] + len(labels)), location)
    header = [
        [to_cell(label.name) if level == depth - 1 else None for label in labels]
        + _cells(frame.columns.get_level_values(level))
        for level in range(depth)
    ]
    columns = [*map(_cells, labels), *(_cells(column) for _, column in frame.items())]
    rows = [*header, *map(list, zip(*columns, strict=True))]
    is_default = frame.index.names == [None] and frame.index.equals(pd.RangeIndex(len(frame)))
    warnings = (_DEFAULT_INDEX,) if labels and is_default else ()
    return Grid(rows, "dataframe", warnings=warnings).checked(location)


def _has_meaningful_index(frame: pd.DataFrame) -> bool:
    """Unnamed integers are row numbers, unless the frame is a matrix with no other row labels."""
    index = frame.index
    if any(name is not None for name in index.names) or not pd.api.types.is_integer_dtype(index):
        return True
    numbered = [
        any(map(str.isdigit, heading)) and not heading.startswith("Unnamed")
        for heading in map(str, frame.columns.get_level_values(-1))
    ]
    return numbered[0] and sum(numbered) > len(numbered) / 2


def _cells(values: "pd.Series[Any] | pd.Index[Any]") -> list[Cell]:
    if isinstance(values.array, pd.Categorical):
        # The code of a missing value is -1.
        categories = [*_cells(values.array.categories), None]
        return [categories[code] for code in values.array.codes.tolist()]
    if values.dtype == "float32":
        # Widening would turn 0.1 into 0.10000000149.
        values = values.astype(str).astype(float)
    return [
        None if missing else to_cell(value)
        for value, missing in zip(values.tolist(), values.isna().tolist(), strict=True)
    ]


def read_parquet(content: bytes, location: str, limits: Limits) -> Grid:
    try:
        grid = frame_grid(_parquet_frame(content, location, limits), location, limits)
    except InputError:
        raise
    except Exception:  # Damaged metadata raises errors of every kind, in pyarrow and in pandas.
        raise InputError(
            location, "The Parquet file is damaged, encrypted or cut short. Write it again."
        ) from None
    return replace(grid, format="parquet")


def _parquet_frame(content: bytes, location: str, limits: Limits) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
    if any(pa.types.is_nested(field.type) for field in file.schema_arrow):
        raise InputError(location, "The Parquet file has nested columns. Send a flat table.")
    about = file.metadata
    groups = [about.row_group(at) for at in range(about.num_row_groups)]
    height = max(about.num_rows, sum(abs(group.num_rows) for group in groups))
    limits.check_cells(height * about.num_columns, location)
    fixed = sum(max(about.schema.column(at).length, 0) for at in range(about.num_columns))
    stated = sum(abs(group.total_byte_size) for group in groups)
    limits.check_bytes(max(stated, height * fixed), location)
    table = _parquet_table(content, file, location, limits)
    table.validate(full=True)
    return table.to_pandas(use_threads=False, integer_object_nulls=True)


def _parquet_table(content: bytes, file: Any, location: str, limits: Limits) -> Any:
    """Keep text in dictionaries, or one long value on every row would be copied for each."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
    # Delta encodings cannot be read so. They are found by trying, because pyarrow aborts the
    # process when asked for the metadata of a damaged column chunk.
    with suppress(OSError):
        compact = pq.ParquetFile(
            pa.BufferReader(content), read_dictionary=texts, page_checksum_verification=True
        )
        return compact.read(use_threads=False)
    size = 0
    for batch in file.iter_batches(_BATCH_ROWS, use_threads=False):
        size += batch.nbytes
        limits.check_bytes(size, location)
    return file.read(use_threads=False)
