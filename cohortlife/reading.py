"""Read files in the caller's own process."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cohortlife.data.layouts.dataset import read_files
from cohortlife.data.layouts.settings import FileOptions
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError, announce
from cohortlife.options import validated

File = str | PathLike[str] | bytes | pd.DataFrame


def read(
    table: File | None = None,
    *,
    deaths: File | None = None,
    exposures: File | None = None,
    rates: File | None = None,
    **options: Any,
) -> Surface:
    """Read one `table` that holds both quantities, or `exposures` with `deaths` or `rates`.

    Each is a path, a file's bytes or a DataFrame. The options, such as `sex`, are the form fields
    of `POST /v1/datasets`.
    """
    files = {"table": table, "deaths": deaths, "exposures": exposures, "rates": rates}
    contents = {name: content_of(file, name) for name, file in files.items() if file is not None}
    surface = read_files(**contents, options=validated(FileOptions, options)).surface  # type: ignore[arg-type]
    announce(surface.warnings)
    return surface


def content_of(file: File, location: str) -> bytes | pd.DataFrame:
    if not isinstance(file, str | PathLike):
        return file
    try:
        return Path(file).expanduser().read_bytes()
    except OSError as error:
        raise InputError(location, f"Cannot read {str(file)!r:.200}: {error.strerror}.") from None
