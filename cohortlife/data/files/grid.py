"""A file as rows of cells, whatever its format was."""

from collections.abc import Sequence
from dataclasses import dataclass

from cohortlife.errors import Notice

Cell = str | float | None
"""Text is trimmed and never empty. Only a format with typed cells gives floats."""


@dataclass(frozen=True)
class Grid:
    rows: Sequence[Sequence[Cell]]
    """Every line or row, empty ones included, so that row i is the user's i + 1. They may differ in
    length, and a title is a row like any other."""
    format: str
    """Such as csv, text, xlsx, xls, ods or parquet."""
    sheet: str | None = None
    delimiter: str | None = None
    """Of a text file; a space stands for any run of blanks."""
    encoding: str | None = None
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Limits:
    """Well above the largest file of the Human Mortality Database."""

    unpacked_bytes: int = 256 * 2**20
    cells: int = 5_000_000
