"""Find the records in a file: their sheet, headings and rows. No message quotes a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Ints, Mask
from cohortlife.data.layouts.dataset import Content
from cohortlife.data.layouts.vocabulary import MARGINS
from cohortlife.data.members.headings import field_of, is_harmless, particular_of
from cohortlife.data.members.table import MemberTable
from cohortlife.data.records.settings import DatasetOptions
from cohortlife.errors import InputError, spans
from cohortlife.files.grid import Cell, Grid, Limits
from cohortlife.files.headers import Vocabulary, listed, text_of, words
from cohortlife.files.numbers import CellArray
from cohortlife.files.reading import frame_grid, read_grids

LOCATION = "records"
DATES = ("birth_date", "birth_year", "entry_date", "exit_date", "death_date")

_FIELDS = ("id", "sex", "pension", "status", *DATES)
_REQUIRED = ("birth_date or birth_year", "entry_date", "death_date")
_MOST_TITLE_ROWS, _MOST_COLUMNS, _FEWEST_HEADINGS = 50, 500, 3
_FILLERS = {"date", "dt", "of", "on", "de", "d", "dd", "mm", "yy", "yyyy"}
_EVENTS = Vocabulary(
    {
        "entry_date": "entry, entered, entrydate, doe, start, startdate, joined, joining, issue, "
        "inception, commencement, commenced, pension start, pension commencement, exposure start, "
        "eintritt, eintrittsdatum, entree, ingangsdatum, fecha alta",
        "exit_date": "exit, exited, exitdate, end, enddate, left, leaving, leave, withdrawal, "
        "termination, cessation, ceased, lapse, transfer out, exposure end, austritt, "
        "austrittsdatum, sortie, einddatum, fecha baja",
        "death_date": "death, died, deces",
    }
)


@dataclass(frozen=True, eq=False, repr=False)
class RecordFile:
    table: MemberTable
    headings: dict[str, str]
    """Of each field that the file has."""
    format: str
    encoding: str | None
    sheet: str | None


class _RecordLimits(Limits):
    def check_cells(self, count: int, location: str, remedy: str = "") -> None:
        """A reader's own remedy may quote a line of the file."""
        super().check_cells(count, location, "Send one sex, or only the columns that are needed.")


def find_records(content: Content, options: DatasetOptions, limits: Limits) -> RecordFile:
    limits = _RecordLimits(limits.unpacked_bytes, limits.record_cells)
    if isinstance(content, bytes):
        grids = read_grids(content, LOCATION, limits)
    else:
        grids = [frame_grid(content, LOCATION, limits)]
    grid, top = _choose_sheet(grids, options.records_sheet)
    headings, body = grid.rows[top], grid.rows[top + 1 :]
    places = _places(headings, options)
    columns = {name: _column(body, at) for name, at in places.items()}
    rows = np.arange(len(body)) + (1 if grid.format in ("dataframe", "parquet") else top + 2)
    is_blank, is_other = _not_records(body, columns, headings, places)
    kept = ~(is_blank | is_other)
    if not kept.any():
        raise InputError(LOCATION, "The file has headings but no records. Add a row for each life.")
    columns = {name: cells[kept] for name, cells in columns.items()}
    table = MemberTable(rows[kept], columns, grid.delimiter, location=LOCATION)
    table.warnings += grid.warnings
    if len(grids) > 1 and options.records_sheet is None:
        table.warn("skipped_sheets", f"Records were read only from {listed([grid.sheet])}.")
    above = [at for at, row in enumerate(grid.rows[:top], 1) if len(set(row)) > len(places)]
    if skipped := [*above, *rows[is_other]]:
        message = f"Rows {spans(skipped)} were skipped as titles, totals, notes or headings."
        table.warn("skipped_rows", message)
    if unused := [name for name in headings if name and not (_field(name) or is_harmless(name))]:
        message = f"These columns were not recognised, and have no effect: {listed(unused)}."
        table.warn("unused_columns", message)
    if grid.delimiter:
        _check_widths(table, body, np.flatnonzero(kept), headings, max(places.values()))
    table.refuse_bad_rows()  # cells in the wrong columns would mislead every later step
    used = {name: text_of(headings[at]) for name, at in places.items()}
    return RecordFile(table, used, grid.format, grid.encoding, grid.sheet)


def _field(heading: Cell) -> str | None:
    text = text_of(_EVENTS.spelling.restored(heading))[:200]
    plain = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
    event = _EVENTS.exact(" ".join(word for word in plain.split() if word not in _FILLERS))
    return event or field_of(heading) or particular_of(heading)


def _header_row(grid: Grid) -> int | None:
    for at, row in enumerate(grid.rows[:_MOST_TITLE_ROWS]):
        fields = {_field(cell) for cell in row[:_MOST_COLUMNS] if isinstance(cell, str)}
        if len(fields & set(_FIELDS)) >= _FEWEST_HEADINGS and fields & set(DATES[:2]):
            return at
    return None


def _choose_sheet(grids: Sequence[Grid], sheet: str | None) -> tuple[Grid, int]:
    """The grid of records, and the place of its row of headings."""
    named = [g for g in grids if sheet is None or (g.sheet or "").casefold() == sheet.casefold()]
    if not named:
        remedy = f"choose from {listed(g.sheet for g in grids)}" if grids[0].sheet else "omit it"
        raise InputError("records_sheet", f"`records_sheet` is no sheet of the file; {remedy}.")
    found = [(grid, top) for grid in named if (top := _header_row(grid)) is not None]
    if not found:
        raise InputError(
            LOCATION,
            f"No row of headings was found. The records need the columns {', '.join(_REQUIRED)}.",
        )
    if len(found) > 1:
        raise InputError(
            "records_sheet",
            f"The sheets {listed(grid.sheet for grid, _ in found)} each hold records. Put the "
            "living and the dead on one sheet, or set `records_sheet` to the one that holds both.",
        )
    return found[0]


def _places(headings: Sequence[Cell], options: DatasetOptions) -> dict[str, int]:
    if len(headings) > _MOST_COLUMNS and any(headings[_MOST_COLUMNS:]):
        raise InputError(LOCATION, f"The records have over {_MOST_COLUMNS} columns. Send fewer.")
    by_amounts = options.weight == "amounts"
    fields = [_field(heading) for heading in headings[:_MOST_COLUMNS]]
    wanted = [name for name in _FIELDS if name in fields and (name != "pension" or by_amounts)]
    for name in wanted:
        if fields.count(name) > 1:
            both = listed(headings[at] for at, field in enumerate(fields) if field == name)
            message = f"More than one column could be the {name}: {both}. Rename or remove one."
            raise InputError(LOCATION, message)
    needed = (*_REQUIRED, "pension") if by_amounts else _REQUIRED
    if missing := [name for name in needed if not set(fields) & set(name.split(" or "))]:
        raise InputError(
            LOCATION, f"The records have no column for {', '.join(missing)}. Add or rename one."
        )
    return {name: fields.index(name) for name in wanted}


def _column(body: Sequence[Sequence[Cell]], at: int) -> CellArray:
    return np.fromiter((row[at] if at < len(row) else None for row in body), object, len(body))


def _not_records(
    body: Sequence[Sequence[Cell]],
    columns: dict[str, CellArray],
    headings: Sequence[Cell],
    places: dict[str, int],
) -> tuple[Mask, Mask]:
    """Which rows are empty, and which are totals, closing notes or repeated headings."""
    dates = sum(columns[name] != np.array(None) for name in DATES if name in columns)
    is_blank = np.zeros(len(body), bool)
    is_other = columns["entry_date"] == headings[places["entry_date"]]
    last_record = np.flatnonzero(dates > 1).max(initial=-1)
    for at in np.flatnonzero(dates <= 1).tolist():
        if not (cells := [cell for cell in body[at] if cell is not None]):
            is_blank[at] = True
        elif isinstance(label := cells[0], str):
            is_note = at > last_record and len(cells) == 1 and " " in label
            is_other[at] = is_note or (len(cells) <= 3 and MARGINS.first(label) == "total")
    return is_blank, is_other


def _check_widths(
    table: MemberTable,
    body: Sequence[Sequence[Cell]],
    kept: Ints,
    headings: Sequence[Cell],
    last_used: int,
) -> None:
    """A cell too many or too few turns an exit into a death, or a death into an exit."""
    width = max(at for at, heading in enumerate(headings) if heading is not None) + 1
    widths = np.fromiter(map(len, body), int, len(body))[kept]
    too_many = widths > width
    too_many[too_many] = [any(body[at][width:]) for at in kept[too_many].tolist()]
    problem = "has more cells than there are headings; quote any value that holds the separator"
    table.reject(too_many, "", problem)
    if table.delimiter == " ":
        has_gap = np.fromiter((sum(map(bool, row)) < width for row in body), bool, len(body))[kept]
        problem = "has an empty cell, whose column blanks cannot show; save the file as CSV"
        table.reject(has_gap, "", problem)
    if (short := widths <= last_used).any():
        table.warn(
            "short_rows",
            f"Rows {spans(table.rows[short])} have fewer cells than there are headings, and their "
            "last columns were read as empty. Check that no separator is missing.",
        )
