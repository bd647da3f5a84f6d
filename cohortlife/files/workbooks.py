"""The sheets of xlsx, xlsb, xls and ods workbooks as grids."""

import pickle
import subprocess
import sys
from collections import Counter
from typing import Any

from cohortlife.errors import InputError, Notice
from cohortlife.files import workbook_process
from cohortlife.files.cells import to_cell
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.workbook_markup import UNCALCULATED

MergedRange = tuple[tuple[int, int], tuple[int, int]]

_SECONDS = 60
_BASE_MEMORY = 192 * 2**20
_MEMORY_PER_BYTE = 3
_MEMORY_PER_CELL = 64
_ENCRYPTED_PACKAGE = "EncryptedPackage".encode("utf-16-le")


def read_workbook(content: bytes, format: str, location: str, limits: Limits) -> list[Grid]:
    grids = []
    for name, hidden, values, merged in _read_sheets(content, location, limits):
        rows = [[to_cell(value) for value in row] for row in values]
        grids.append(sheet_grid(rows, merged, format, name, hidden))
    return grids


def sheet_grid(
    rows: list[list[Cell]], merged: list[MergedRange], format: str, name: str, hidden: bool
) -> Grid:
    _spread_merged_labels(rows, merged)
    return Grid(rows, format, sheet=name, warnings=_formula_warnings(name, rows), hidden=hidden)


def encrypted_workbook_error(location: str) -> InputError:
    return InputError(location, "The workbook is encrypted. Save a copy without a password.")


def _read_sheets(content: bytes, location: str, limits: Limits) -> list[Any]:
    if _ENCRYPTED_PACKAGE in content:
        raise encrypted_workbook_error(location)
    memory = _BASE_MEMORY + _MEMORY_PER_BYTE * len(content) + _MEMORY_PER_CELL * limits.cells
    command = [sys.executable, "-P", workbook_process.__file__, str(limits.cells), str(memory)]
    try:
        run = subprocess.run(command, input=content, capture_output=True, timeout=_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(
            location, f"The workbook was not read within {_SECONDS} s. Save the table as CSV."
        ) from None
    # The script wrote this pickle itself, from plain values.
    outcome = pickle.loads(run.stdout) if run.returncode == 0 else None
    if outcome == "encrypted":
        raise encrypted_workbook_error(location)
    if outcome == "too large" or any(
        sign in run.stderr for sign in (b"memory allocation", b"MemoryError", b"Cell limit")
    ):
        limits.check_cells(limits.cells + 1, location)
    if outcome is None:
        raise InputError(
            location,
            "The workbook is damaged, too large or not a spreadsheet. "
            "Open it and save the table again as xlsx or CSV.",
        )
    return outcome


def _spread_merged_labels(rows: list[list[Cell]], merged: list[MergedRange]) -> None:
    """Repeat a merged heading in every cell it covers, but not a title or a merged amount."""
    height, width = len(rows), len(rows[0]) if rows else 0
    room = height * width  # Only ranges that overlap, in a damaged file, can cover more.
    for (top, left), (bottom, right) in _merged_labels(rows, merged) if merged else []:
        down, across = range(top, min(bottom + 1, height)), range(left, min(right + 1, width))
        room -= len(down) * len(across)
        if room < 0:
            return
        for row in down:
            for column in across:
                if rows[row][column] is None:
                    rows[row][column] = rows[top][left]


def _merged_labels(rows: list[list[Cell]], merged: list[MergedRange]) -> list[MergedRange]:
    """A merged number is a label only where all numbers in its row or column are merged."""
    corners = {corner for corner, _ in merged}
    filled: Counter[int] = Counter()
    rows_of_amounts, columns_of_amounts = set(), set()
    values = {}
    for top, row in enumerate(rows):
        for left, cell in enumerate(row):
            filled[top] += cell is not None
            if (top, left) in corners:
                values[top, left] = cell
            elif isinstance(cell, float):
                rows_of_amounts.add(top)
                columns_of_amounts.add(left)
    margin = min(columns_of_amounts, default=0)

    def is_label(top: int, left: int, right: int) -> bool:
        value = values.get((top, left))
        if isinstance(value, float):
            return top not in rows_of_amounts if right > left else left not in columns_of_amounts
        is_title = right > left and filled[top] == 1 and left <= margin
        return value is not None and not is_title

    return [(first, last) for first, last in merged if is_label(*first, last[1])]


def _formula_warnings(sheet: str, rows: list[list[Cell]]) -> tuple[Notice, ...]:
    count = sum(row.count(UNCALCULATED) for row in rows)
    message = (
        f"Sheet {sheet!r} has formulas with no saved result ({count:,}), shown as {UNCALCULATED}. "
        "Open the workbook in a spreadsheet program, recalculate it and save it."
    )
    return (Notice("uncalculated_formulas", message),) if count else ()
