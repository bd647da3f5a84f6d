"""Find the list of members in a file: its sheet, headings and rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cohortlife.arrays import Ints, Mask
from cohortlife.data.layouts.vocabulary import MARGINS, sex_labels
from cohortlife.data.members.headings import field_of, is_harmless, particular_of
from cohortlife.errors import MOST_FAULTS, Fault, InputError, Notice, spans
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import Vocabulary, quoted, text_of, words
from cohortlife.files.numbers import CellArray

LOCATION = "members"

_MOST_TITLE_ROWS = 50
_FEWEST_HEADINGS = 2
_REQUIRED = ("id", "sex", "birth_date or birth_year", "pension", "retirement_age")
_FORMATS_WITHOUT_HEADER_ROW = ("dataframe", "parquet", "json")
_OTHER_UNITS = Vocabulary(
    {"unit": "thousand*, million*, 000, monthly, per month, weekly, per week"}
)


@dataclass(eq=False)
class MemberTable:
    """The members' cells, and what is found wrong with them. Messages hold no member's data."""

    rows: Ints
    columns: dict[str, CellArray]
    """By the field of `Member`."""
    delimiter: str | None = None
    total: Cell = None
    """The pension in the last row of totals."""
    warnings: list[Notice] = field(default_factory=list)
    location: str = LOCATION
    _faults: list[tuple[int, str, str]] = field(default_factory=list)
    _bad_rows: set[int] = field(default_factory=set)

    def cells(self, name: str) -> CellArray:
        return self.columns.get(name, np.full(len(self.rows), None))

    def given(self, name: str) -> Mask:
        return _filled(self.cells(name))

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code, message))

    def reject(self, bad: Mask, name: str, problem: str) -> None:
        rows = self.rows[bad].tolist()
        self._bad_rows.update(rows)
        self._faults += [(row, name, problem) for row in rows[:MOST_FAULTS]]

    def refuse_bad_rows(self) -> None:
        faults = [
            Fault(f"{self.location}.{name}", f"Row {row}: {name} {problem}.")
            if name
            else Fault(self.location, f"Row {row} {problem}.")
            for row, name, problem in sorted(self._faults)[:MOST_FAULTS]
        ]
        if faults:
            count = len(self._bad_rows)
            others = f" In all, {count:,} rows are bad: {spans(self._bad_rows)}." * (count > 1)
            raise InputError(faults[0].location, faults[0].message + others, faults[1:])


def find_members(grids: Sequence[Grid], sheet: str | None) -> MemberTable:
    grid, notices = _choose_sheet(grids, sheet)
    top = _header_row(grid)
    body = _rectangle(grid.rows[top:])
    headings, body = body[0].tolist(), body[1:]
    particulars = _particulars(headings)
    places = _places(headings, has_status="status" in particulars)
    first = 1 if grid.format in _FORMATS_WITHOUT_HEADER_ROW else top + 2
    filled = _filled(body)
    # An empty line of a file is spacing, but an empty JSON row is a member that went missing.
    used = filled.any(axis=1) | (grid.format == "json")
    rows, body, filled = np.flatnonzero(used) + first, body[used], filled[used]
    totals, others = _not_members(body, headings, places)
    if grid.format == "json":
        totals[:] = others[:] = False
    kept = ~(totals | others)
    if not kept.any():
        raise InputError(LOCATION, "The list has headings but no members. Add a row for each.")
    places |= particulars
    columns = {name: body[kept, at] for name, at in places.items()}
    total = body[totals, places["pension"]][-1] if totals.any() else None
    table = MemberTable(rows[kept], columns, grid.delimiter, total, notices)
    if not kept.all():
        table.warn(
            "skipped_rows",
            f"Rows {spans(rows[~kept])} were skipped as totals, notes or repeated headings.",
        )
    _check_titles(table, grid.rows[:top])
    _check_other_columns(table, headings, filled[kept], places.values())
    return table


def _choose_sheet(grids: Sequence[Grid], sheet: str | None) -> tuple[Grid, list[Notice]]:
    if sheet is not None:
        named = [grid for grid in grids if (grid.sheet or "").casefold() == sheet.casefold()]
        if not named:
            remedy = f"Choose from {_sheets(grids)}." if grids[0].sheet else "Leave `sheet` out."
            raise InputError("sheet", f"The file has no sheet {quoted(sheet)}. {remedy}")
        return named[0], list(named[0].warnings)
    grids = [grid for grid in grids if any(map(any, grid.rows))] or grids
    counts = [max(_heading_counts(grid), default=0) for grid in grids]
    lists = [grid for grid, count in zip(grids, counts, strict=True) if count >= len(_REQUIRED) - 1]
    if len(lists) > 1:
        raise InputError(
            "sheet",
            f"The sheets {_sheets(lists)} each hold members. Put all the members on one sheet, or "
            "set `sheet` to the one to value.",
        )
    chosen = grids[counts.index(max(counts))]
    notices = list(chosen.warnings)
    if others := [grid for grid in grids if grid is not chosen]:
        message = f"Members were read from {_sheets([chosen])}, and none from {_sheets(others)}."
        notices.append(Notice("skipped_sheets", message))
    return chosen, notices


def _sheets(grids: Sequence[Grid]) -> str:
    return _listed(grid.sheet for grid in grids)


def _listed(names: Iterable[Cell]) -> str:
    texts = [quoted(name) for name in names]
    return ", ".join(texts[:MOST_FAULTS]) + " and others" * (len(texts) > MOST_FAULTS)


def _heading_counts(grid: Grid) -> list[int]:
    return [
        len({field_of(cell) for cell in row[:500] if isinstance(cell, str)} - {None})
        for row in grid.rows[:_MOST_TITLE_ROWS]
    ]


def _header_row(grid: Grid) -> int:
    counts = _heading_counts(grid)
    if max(counts, default=0) < _FEWEST_HEADINGS:
        raise InputError(
            LOCATION,
            f"No row of headings was found. The members need the columns {', '.join(_REQUIRED)}.",
        )
    # Take the first row with most of the headings, so that a fuller table below cannot hide it.
    return next(at for at, count in enumerate(counts) if count >= min(max(counts), 4))


def _rectangle(rows: Sequence[Sequence[Cell]]) -> CellArray:
    width = max(map(len, rows))
    padded = [row if len(row) == width else [*row, *[None] * (width - len(row))] for row in rows]
    return np.array(padded, object)


def _filled(cells: CellArray) -> Mask:
    return cells != np.array(None)


def _particulars(headings: list[Cell]) -> dict[str, int]:
    """Of two columns for one field, the one of its very name is read, or else the first."""
    named = [(name, at) for at, each in enumerate(headings) if (name := particular_of(each))]
    exact = [(name, at) for name, at in named if words(headings[at]) == words(name)]
    return dict(reversed(exact + named))


def _places(headings: list[Cell], has_status: bool) -> dict[str, int]:
    places: dict[str, int] = {}
    for at, heading in enumerate(headings):
        if (name := field_of(heading)) and places.setdefault(name, at) != at:
            both = f"{quoted(headings[places[name]])} and {quoted(heading)}"
            raise InputError(
                LOCATION, f"The columns {both} could each be the {name}. Rename or remove one."
            )
    required = [name for name in _REQUIRED if not (has_status and name == "retirement_age")]
    if missing := [name for name in required if not places.keys() & name.split(" or ")]:
        unknown = [
            each for each in headings if each and not (field_of(each) or particular_of(each))
        ]
        raise InputError(
            LOCATION,
            f"The members have no column for {', '.join(missing)}. Add or rename one."
            + " A pension is the whole amount for a year." * ("pension" in missing)
            + f" Not recognised: {_listed(unknown)}." * bool(unknown),
        )
    return places


def _not_members(
    body: CellArray, headings: list[Cell], places: dict[str, int]
) -> tuple[Mask, Mask]:
    """Which rows are totals, and which are closing notes or repeated headings."""
    births = [places[name] for name in ("birth_date", "birth_year") if name in places]
    is_born = _filled(body[:, births]).any(axis=1)
    has_pension = _filled(body[:, places["pension"]])
    last_member = np.flatnonzero(is_born & has_pension).max(initial=-1)
    totals = np.zeros(len(body), bool)
    others = np.all([body[:, at] == headings[at] for at in places.values()], axis=0)
    for at in np.flatnonzero(~(is_born & has_pension) | (body[:, births[0]] == body[:, 0])):
        row = body[at].tolist()
        texts = [cell for cell in row if isinstance(cell, str)]
        if not texts or {"male", "female"} & set(sex_labels([row[places["sex"]]]).values()):
            continue
        label = words(texts[0])
        has_date = any(map(str.isdigit, "".join(text_of(row[each]) for each in births)))
        if (MARGINS.first(label) == "total" or label.startswith("subtotal")) and not has_date:
            totals[at] = True
        elif at > last_member and " " in texts[0] and not has_date:
            others[at] = True
    return totals, others


def _check_titles(table: MemberTable, titles: Sequence[Sequence[Cell]]) -> None:
    for number, row in enumerate(titles, 1):
        if any(map(_OTHER_UNITS.first, row)):
            table.warn(
                "pension_unit",
                f"The title in row {number} suggests another unit, but pensions were read as whole "
                "amounts for a year. Convert them if they are not.",
            )
        if len(set(row) - {None}) >= len(_REQUIRED):
            table.warn("skipped_rows", f"Row {number} was skipped, as it is above the headings.")


def _check_other_columns(
    table: MemberTable, headings: list[Cell], filled: Mask, known: Iterable[int]
) -> None:
    if table.delimiter:
        last = max(at for at, heading in enumerate(headings) if heading is not None)
        problem = "has more cells than there are headings; quote any value that holds the separator"
        table.reject(filled[:, last + 1 :].sum(axis=1) > 0, "", problem)
    unused = sorted(set(np.flatnonzero(filled.any(axis=0)).tolist()) - set(known))
    if names := [
        headings[at] or f"column {at + 1}" for at in unused if not is_harmless(headings[at])
    ]:
        table.warn(
            "unused_columns",
            f"These columns were not recognised, and do not affect the values: {_listed(names)}.",
        )
