"""A file as a caller of the library gives it: by its path, as bytes, or as a DataFrame."""

from os import PathLike
from pathlib import Path

import pandas as pd

from cohortlife.errors import InputError

File = str | PathLike[str] | bytes | pd.DataFrame


def content_of(file: File, location: str) -> bytes | pd.DataFrame:
    if not isinstance(file, str | PathLike):
        return file
    try:
        return Path(file).expanduser().read_bytes()
    except OSError as error:
        raise InputError(location, f"Cannot read {str(file)!r:.200}: {error.strerror}.") from None
