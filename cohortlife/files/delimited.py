"""Lines of text as rows of cells: find the delimiter, then split by it."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, pairwise
from typing import Any

from cohortlife.errors import InputError
from cohortlife.files.aligned import sample_of, split_aligned
from cohortlife.files.cells import looks_numeric
from cohortlife.files.grid import Cell, Limits
from cohortlife.files.headers import quoted
from cohortlife.files.variables import Selection, selected_lines

# In order of trust: commas and spaces also occur inside numbers.
_DELIMITERS = "\t;|, "
_DECLARATION = re.compile(r'"?sep=([^\w"])"?[,;\t ]*', re.IGNORECASE)
_FORCED_TEXT = re.compile(r'="([^"]*)"')
_OTHER_DELIMITER = re.compile(r"[;|]|,[^,]*,.*[^\d,.]|,$")
_LONGEST_SAMPLED_LINE = 1000
_CHUNK = 2**20


def split_text(
    text: str, location: str, limits: Limits, select: Selection
) -> tuple[Sequence[Sequence[Cell]], str]:
    """The rows of the text, and their delimiter. Of too many, only those selected are kept."""
    limits.check_cells(text.count("\n"), location)
    lines = text.removesuffix("\n").split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        lines[0] = ""
    delimiter = declared[1] if declared else find_delimiter(lines) or _wordy_delimiter(lines)
    if delimiter == " ":
        _check_words(text, location, limits)
        return split_aligned(lines, location, limits), delimiter
    cells = text.count(delimiter) + len(lines)
    if cells > limits.cells and select:
        lines = selected_lines(lines, delimiter, select)
        cells = sum(line.count(delimiter) + 1 for line in lines)
    remedy = (
        f"Its first line is {quoted(lines[0])}. Send only the rows that are needed; for a dataset, "
        "`select` can pick them by a column such as the country."
    )
    limits.check_cells(cells, location, remedy)
    rows = _split_delimited(lines, delimiter, location)
    return (_without_forced_text(rows) if '="' in text else rows), delimiter


def find_delimiter(lines: Sequence[str]) -> str | None:
    """The most trusted delimiter that sets numbers apart on about as many lines as any does."""
    sample = _short_sample(lines)
    splits = {mark: _trial_rows(sample, mark) for mark in _DELIMITERS}
    if _is_padded_with_tabs(splits["\t"]):
        return " "
    scores = {mark: sum(_is_record(row, mark) for row in rows) for mark, rows in splits.items()}
    best = max(scores.values())
    needed = {mark: best * (0.8 if mark == "," else 0.5) for mark in _DELIMITERS}
    return next((mark for mark in _DELIMITERS if best and scores[mark] >= needed[mark]), None)


def _wordy_delimiter(lines: Sequence[str]) -> str:
    """For a table with no numbers: the mark that most often gives the same number of cells."""
    sample = _short_sample(lines)
    for mark in _DELIMITERS:
        widths = Counter(len(row) for row in _trial_rows(sample, mark) if len(row) > 1)
        if max(widths.values(), default=0) > len(sample) / 2:
            return mark
    return ","


def _short_sample(lines: Sequence[str]) -> list[str]:
    return [line[:_LONGEST_SAMPLED_LINE] for line in sample_of(lines) if line.strip()]


def _trial_rows(sample: list[str], mark: str) -> list[list[str]]:
    """Each line is split alone, so that one stray quote does not spoil the trial."""
    if mark == " ":
        sample = [line.replace("\t", " ").strip() for line in sample]
    if not any(mark in line for line in sample):
        return []
    return [
        [cell.strip('=" ') for cell in next(csv.reader([line], **_dialect(mark)), [])]
        for line in sample
    ]


def _is_record(row: list[str], mark: str) -> bool:
    """Whether the split set a number apart and left none run together."""
    cells = row[:12]
    others = [cell for cell in cells if not looks_numeric(cell)]
    if len(cells) < 2 or len(others) == len(cells):
        return False
    if mark == " ":
        numbers = len(cells) - len(others)
        is_prose = sum(cell.isalpha() for cell in others) >= 2 * numbers
        return not is_prose and not any(map(_OTHER_DELIMITER.search, cells))
    return not any(
        looks_numeric(left) and looks_numeric(right)
        for cell in others
        for left, right in pairwise(cell.split())
    )


def _is_padded_with_tabs(rows: list[list[str]]) -> bool:
    """Tabs typed to line columns up vary in number, while the values on a line do not."""
    records = [row for row in rows if _is_record(row, "\t") and row[0] and row[-1]]
    filled = {sum(map(bool, row)) for row in records}
    widths = {len(row) for row in records}
    has_gaps = any(not row[0] or not row[-1] for row in rows if _is_record(row, "\t"))
    return len(filled) == 1 and len(widths) > 1 and not has_gaps


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _check_words(text: str, location: str, limits: Limits) -> None:
    """Count in chunks, so that a text with too many words is never held as words."""
    if len(text) > 2 * limits.cells:
        words = 0
        for start in range(0, len(text), _CHUNK):
            words += len(text[start : start + _CHUNK].split())
            limits.check_cells(words, location)


def _split_delimited(lines: list[str], delimiter: str, location: str) -> list[list[Cell]]:
    # The extra line is swallowed only by a quote that is still open at the end.
    reader = csv.reader((line + "\n" for line in chain(lines, [""])), **_dialect(delimiter))
    rows: list[list[Cell]] = []
    done = 0
    with suppress(csv.Error):
        for row in reader:
            end = reader.line_num
            if end > done + 1 and not _is_well_quoted(lines[done:end], delimiter):
                break
            rows.append([cell.strip() or None for cell in row])
            done = end
    if done <= len(lines):
        raise InputError(
            location,
            f"Line {done + 1} has a quote that is not closed, or a cell too long for a table. "
            'Close the quote, and write a quote inside a cell as "".',
        )
    return rows[:-1]


def _is_well_quoted(lines: list[str], delimiter: str) -> bool:
    """Tell a cell with line breaks from a stray quote that swallowed the rows up to the next."""
    try:
        list(csv.reader(lines, strict=True, **_dialect(delimiter)))
    except csv.Error:
        return False
    return True


def _without_forced_text(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Exports write ="12" to stop a spreadsheet from converting the cell."""

    def unwrapped(cell: Cell) -> Cell:
        match = _FORCED_TEXT.fullmatch(cell) if isinstance(cell, str) else None
        return match[1].strip() or None if match else cell

    return [[unwrapped(cell) for cell in row] for row in rows]
