"""Find tables in a sheet: lists, and grids with the ages down or across."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, zip_longest

from cohortlife.data.layouts.labels import age_label
from cohortlife.data.layouts.vocabulary import ROLES, sex_in
from cohortlife.data.standard.columns import AgeRows, Row, block_entries, is_rate, year_in
from cohortlife.data.standard.found import Found
from cohortlife.data.standard.settings import FILE
from cohortlife.errors import InputError, Notice
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import quoted, text_of, words
from cohortlife.files.numbers import is_number

_TOP_ROWS, _MOST_COLUMNS = 60, 1500
_BY_DURATION = re.compile(r"\b(dur|durations?|policy year|select period)\b")
_BY_BIRTH = re.compile(r"\b(years? of birth|birth years?)\b|\b(by|age) cohort\b")
_UNHEADED = Notice("ages_assumed", "No heading says `age`, so the first column is read as ages.")


def find_in_sheet(grid: Grid) -> list[Found]:
    """A table for each column of rates, or grid of them, and each set of labels in a list."""
    width = max(map(len, grid.rows), default=0)
    if width > _MOST_COLUMNS:
        raise InputError(FILE, f"The file has more than {_MOST_COLUMNS:,} columns.")
    down = [[*row, *[None] * (width - len(row))] for row in grid.rows]
    across = list(zip_longest(*grid.rows[:_MOST_COLUMNS]))
    sides: tuple[tuple[Sequence[Row], str], ...] = ((down, "row"), (across, "column"))
    for search in (_headed_ages, _unheaded_ages):
        for rows, line in sides:
            if ages := search(rows):
                tables = _tables(grid, rows, ages, line)
                for table in tables:
                    if search is _unheaded_ages and table.entries[0].year is None:
                        table.warnings += (_UNHEADED,)
                return tables
    return []


@lru_cache(4096)
def _is_age(cell: Cell) -> bool:
    return age_label(cell)[0] >= 0


def _heads_ages(cell: Cell) -> bool:
    is_short = isinstance(cell, str) and len(cell) < 40 and not re.search(r"\d", cell)
    return is_short and "age" in ROLES.mentioned(cell)


def _headed_ages(rows: Sequence[Row]) -> list[int]:
    """The columns of ages. Several tables may stand side by side."""
    for top, row in enumerate(rows[:_TOP_ROWS]):
        found = []
        for at in (at for at, cell in enumerate(row) if _heads_ages(cell)):
            below = [each[at] for each in rows[top + 1 : top + 8] if each[at] is not None]
            if not any(map(_heads_ages, below)) and any(map(_is_age, below[:2])):
                # A column of rates, such as "Rate at age", may start with 0.
                found += [at] * (2 * sum(map(_is_age, below)) > len(below))
        if found:
            return found
    return []


def _unheaded_ages(rows: Sequence[Row]) -> list[int]:
    """The first column, if it alone counts up and no heading says that it is something else."""
    counting = []
    for at, column in enumerate(list(zip(*rows[:_TOP_ROWS], strict=True))[:20]):
        labels = [age_label(cell) for cell in column if _is_age(cell)]
        steps = [later - (age + width - 1) for (age, width), (later, _) in pairwise(labels)]
        if len(steps) > 1 and 2 * steps.count(1) > len(steps):
            counting.append(at)
    if len(counting) != 1:
        return []
    first = next(at for at, row in enumerate(rows) if _is_age(row[counting[0]]))
    heading = rows[first - 1] if first else []
    is_named = heading and heading[counting[0]] and any(heading[counting[0] + 1 :])
    is_corner = any(map(year_in, heading)) and not _BY_DURATION.search(words(heading[counting[0]]))
    return [] if any(rows[first][: counting[0]]) or (is_named and not is_corner) else counting


def _tables(grid: Grid, rows: Sequence[Row], ages: list[int], line: str) -> list[Found]:
    tables: dict[object, Found] = {}
    # A comma between cells is not the decimal mark, unless it is quoted, which shows.
    has_points = grid.delimiter == ","
    for age, start, end in zip(ages, [0, *ages[1:]], [*ages[1:], None], strict=True):
        headings: list[list[Cell]] = []
        opening: tuple[str, ...] | None = None
        for block in _blocks([row[start:end] for row in rows], age - start, line):
            titles, own = _titles_and_headings(block.above, age - start)
            if opening is None:
                # The titles of tables side by side stand above the first.
                left = _titles_and_headings(rows[: len(block.above)], ages[0])[0]
                opening = tuple(each for each in left if not sex_in(each))
            headings = own or headings or [[] for _ in block.body[0][1]]
            context = (*reversed(titles), *opening)
            for heading, labels, sex, entry in block_entries(block, headings, age - start, line):
                if (key := (heading, labels, titles)) not in tables:
                    sex = sex or next(filter(None, map(sex_in, (*context, grid.sheet))), None)
                    tables[key] = Found(
                        grid.format,
                        [],
                        grid.sheet,
                        heading,
                        context,
                        dict(labels),
                        sex,
                        decimal="." if has_points else None,
                        warnings=grid.warnings,
                    )
                tables[key].entries.append(entry)
            _refuse_other_axes(context, headings, age - start)
    return _joined(list(tables.values()))


def _joined(tables: list[Found]) -> list[Found]:
    """Join the pieces of a table that was broken over pages or columns."""
    whole: dict[object, Found] = {}
    for table in tables:
        first = whole.setdefault((table.heading, *table.labels.items(), table.sex), table)
        if first is not table:
            first.entries += table.entries
    return list(whole.values())


def _blocks(rows: Sequence[Row], age: int, line: str) -> list[AgeRows]:
    blocks: list[AgeRows] = []
    above: list[Row] = []
    for number, row in enumerate(rows, 1):
        others = (cell for at, cell in enumerate(row) if at != age)
        if _is_age(row[age]) and (is_number(row[age]) or any(map(is_rate, others))):
            if not blocks or any(map(any, above)):
                blocks.append(AgeRows(above, []))
            blocks[-1].body.append((number, row))
            above = []
            continue
        numbers = [cell for cell in row[age + 1 :] if is_rate(cell) and not year_in(cell)]
        if any(re.search(r"\d", text_of(cell)) for cell in numbers):
            if _heads_ages(row[age]):
                raise InputError(
                    FILE,
                    f"The headings in {line} {number} include {quoted(numbers[0])}, which is not a "
                    "calendar year. If this is a select table, give its ultimate rates alone.",
                )
            if blocks or any(_heads_ages(each[age]) for each in above):
                raise InputError(
                    FILE, f"In {line} {number}, {quoted(row[age])} is not an age. Correct it."
                )
        above.append(row)
    return blocks


def _titles_and_headings(
    above: Sequence[Row], age: int
) -> tuple[tuple[str, ...], list[list[Cell]]]:
    """The lines of titles, and for each column its headings from the top down."""
    titles: list[str] = []
    levels: list[Row] = []
    lines = [row for row in above if any(row)]
    for row in reversed(lines):
        filled = sum(cell is not None for cell in row)
        is_heading = _heads_ages(row[age]) or (row[age] is None and (filled > 1 or not levels))
        # As in a row of units.
        is_heading |= filled > 1 and not levels and any(_heads_ages(up[age]) for up in lines[-2:])
        if not titles and (is_heading or (not levels and sum(map(bool, map(year_in, row))) > 1)):
            levels.insert(0, row)
        else:
            titles.insert(0, ", ".join(text_of(cell) for cell in row if cell is not None))
    headings: list[list[Cell]] = [[] for _ in levels[0]] if levels else []
    for level in levels:
        merged = None
        for at, cell in enumerate(level):
            if at > age and level is not levels[-1] and (cell or levels[-1][at]):
                cell = merged = cell or merged
            headings[at] += [cell] * (cell is not None)
    return tuple(titles), headings


def _refuse_other_axes(titles: Sequence[str], headings: list[list[Cell]], age: int) -> None:
    said = [words(cell) for column in headings for cell in column]
    if any(map(_BY_DURATION.match, said)) and not any("ultimate" in each for each in said):
        raise InputError(FILE, "This is a select table. Give its ultimate rates alone.")
    is_grid = any(year_in(cell) for column in headings for cell in column)
    corner = [words(cell) for cell in headings[age]]
    if is_grid and any(map(_BY_BIRTH.search, [*map(words, titles), *said, *corner])):
        raise InputError(FILE, "The grid is by year of birth. Give one by calendar year.")
