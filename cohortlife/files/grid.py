"""A file as rows of cells, whatever its format was."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self

from cohortlife.errors import InputError, Notice
from cohortlife.files.variables import Variable
from cohortlife.text import flaw_in

FORMATS = "CSV, text, xlsx, xls, ods, Parquet, PC-Axis, JSON-stat, or R's rda or rds"
_SEND_LESS = "Send only the table that is needed, with no stray cells far from it."

Cell = str | float | None
"""Text is trimmed and never empty. Only a format with typed cells gives floats."""


@dataclass(frozen=True)
class Grid:
    rows: Sequence[Sequence[Cell]]
    """Every line or row, empty ones included, so that row i is the user's i + 1. They may differ in
    length, and a title is a row like any other."""
    format: str
    """Such as csv, text, xlsx, parquet, pc-axis or r."""
    sheet: str | None = None
    delimiter: str | None = None
    """Of a text file; a space stands for any run of blanks."""
    encoding: str | None = None
    warnings: tuple[Notice, ...] = ()
    hidden: bool = False
    """A sheet that the user does not see on opening the workbook."""
    variables: tuple[Variable, ...] = ()
    """The columns whose headings and labels have other names too, such as codes."""

    @property
    def size(self) -> int:
        return sum(map(len, self.rows))

    def checked(self, location: str) -> Self:
        """Itself, unless it holds text that cannot be stored or served."""
        names = [[self.sheet], *(n for each in self.variables for n in (each.names, *each.values))]
        texts = {cell for row in chain(self.rows, names) for cell in row if isinstance(cell, str)}
        for text in texts:
            if flaw := flaw_in(text):
                rows = (f"Row {at}" for at, row in enumerate(self.rows, 1) if text in row)
                raise InputError(location, f"{next(rows, 'A name in the file')} {flaw}.")
        return self


@dataclass(frozen=True)
class Limits:
    """Well above the largest file of the Human Mortality Database."""

    unpacked_bytes: int = 256 * 2**20
    cells: int = 5_000_000
    record_cells: int = 12_000_000
    """In place of `cells`, for a file of records of lives."""

    def check_bytes(self, count: int, location: str) -> None:
        if count > self.unpacked_bytes:
            raise InputError(
                location,
                f"The file unpacks to more than the limit of {self.unpacked_bytes:,} bytes. "
                "Send only the table that is needed.",
            )

    def check_cells(self, count: int, location: str, remedy: str = _SEND_LESS) -> None:
        if count > self.cells:
            raise InputError(
                location,
                f"The file spans more than the limit of {self.cells:,} cells, counting empty ones. "
                + remedy,
            )
