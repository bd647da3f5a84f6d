"""Find where the tables of a grid are: each one's title, header and body."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from typing import Literal

import numpy as np

from cohortlife.data.layouts.labels import OPEN_END, SEVERAL_YEARS, age_label, year_label
from cohortlife.data.layouts.vocabulary import COLUMNS, MARGINS, ROLES, quantity_in, sex_labels
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import folded, text_of
from cohortlife.files.numbers import CellArray, is_number, is_value

Orientation = Literal["long", "years across", "ages across"]
Row = Sequence[Cell]

_TITLE_ROWS = 100
_HEADER_ROWS = 5
_CELLS_TESTED = 600
_LONGEST_LABEL = 500
_MOST_BLOCKS = 1000
_MOST_COLUMNS = 5000
_MOST_CELLS = 20_000_000


class OversizedError(Exception):
    """The message says which limit a table is past."""


@dataclass(frozen=True, eq=False)
class Block:
    shape: Orientation
    title: list[str]
    """The lines above the header, the nearest last."""
    header: CellArray
    """One row or more, with each heading repeated over the columns that it spans."""
    body: CellArray
    """The rows that are not empty, down to the next block's title."""
    lines: list[int]
    """The user's number for each row of the body."""
    beyond: dict[int, int]
    """By the user's number of a row, how many numbers it has to the right of the last column."""


def header_rows(grid: Grid) -> Iterator[tuple[int, Orientation]]:
    """The rows near the top that could be a table's header, the likeliest first."""
    top = islice((i for i, row in enumerate(grid.rows) if _filled(row)), _TITLE_ROWS)
    rows = {index: _split_keys(grid.rows[index], grid.rows[index]) for index in top}
    for index, row in rows.items():
        shape = _shape_of(row)
        if shape and not (shape == "years across" and _has_years_down(grid.rows, index)):
            yield index, shape
    texts = {i: row for i, row in rows.items() if not any(map(is_number, row[:_CELLS_TESTED]))}
    wide = {index: row for index, row in texts.items() if _filled(row[1:])}
    # Where neither ages nor years have a known heading, even a title may have to serve.
    likely = [index for index, row in wide.items() if _names_values(row)]
    likely += [index for index, row in wide.items() if row[0] is None or ROLES.exact(row[0])]
    likely += [index for index, row in texts.items() if _names_values(row)]
    for index in dict.fromkeys(likely):
        yield index, "long"


def cut_blocks(grid: Grid, start: int, shape: Orientation) -> Iterator[Block]:
    """The table whose header is at `start`, and each later one that repeats such a header."""
    rows, first = grid.rows, grid.rows[start]
    if _split_keys(first, first) is not first:
        rows = [*rows[:start], *(_split_keys(row, first) for row in rows[start:])]
    starts = [start, *islice(_later_headers(rows, start, shape), _MOST_BLOCKS)]
    if len(starts) > _MOST_BLOCKS:
        raise OversizedError(f"repeats its header over {_MOST_BLOCKS:,} times")
    top = 0
    for index, following in zip(starts, [*starts[1:], None], strict=True):
        end = len(rows) if following is None else _end_of_values(rows, index, following)
        yield _block(rows, top, index, end, shape)
        top = end


def line_of(row: Row) -> str:
    return " ".join(text_of(cell) for cell in _filled(row)[:50])


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row if cell is not None]


def _split_keys(row: Row, header: Row) -> Row:
    """Spread a first cell such as "unit,sex,age,geo\\time", and those below it, over columns."""
    corner = text_of(header[0]) if header else ""
    if "\\" not in corner or "," not in corner or not row or not isinstance(row[0], str):
        return row
    keys = row[0].split("\\")[0].split(",")
    return [*(key.strip() or None for key in keys), *row[1:]]


def is_year(cell: Cell) -> bool:
    return _is_short(cell) and _is_year(cell)


def is_age(cell: Cell) -> bool:
    return _is_short(cell) and _is_age(cell)


def _is_short(cell: Cell) -> bool:
    """No label is longer, and so the caches stay small."""
    return not isinstance(cell, str) or len(cell) <= _LONGEST_LABEL


# Each row that could be a header has the same cells tested again.
@lru_cache(maxsize=4096)
def _is_year(cell: Cell) -> bool:
    year = year_label(cell)[0]
    return year >= 0 or year == SEVERAL_YEARS


@lru_cache(maxsize=4096)
def _is_age(cell: Cell) -> bool:
    return age_label(cell)[0] >= OPEN_END


def numbered_headings(cells: Row) -> list[Cell]:
    """Headings such as Pop1 to Pop26, which count the columns: nothing says that they are ages."""
    ages = [cell for cell in cells if is_age(cell)]
    stems = {re.sub(r"[\d\s_.]", "", folded(cell)) for cell in ages}
    if len(stems) != 1 or min(age_label(cell)[0] for cell in ages) not in (1, 2):
        return []
    (stem,) = stems
    if not stem:
        return [] if "age" in map(ROLES.first, cells) else ages
    return ages if stem == "x" or quantity_in(stem) else []


def _shape_of(row: Row) -> Orientation | None:
    cells = _filled(row)[:_CELLS_TESTED]
    roles = {ROLES.first(cell) for cell in cells if not is_year(cell)}
    years, ages = [*filter(is_year, cells)], [*filter(is_age, cells)]
    if any(is_number(cell) for cell in set(cells) - {*years, *ages}):
        return None
    if years and not ages and (_written_alike(years) or (len(years) == 1 and "age" in roles)):
        return "years across"
    if len(ages) > 2 and not years and _evenly_spaced([age_label(age)[0] for age in ages]):
        return "ages across"
    return "long" if "age" in roles and roles & {"year", "cohort"} and not ages else None


def _names_values(row: Row) -> bool:
    """Whether a row names value columns, for a table whose ages and years have no known heading."""
    cells = _filled(row)[:_CELLS_TESTED]
    named = any(quantity_in(cell) or COLUMNS.first(cell) == "value" for cell in cells)
    return named or bool(sex_labels(cells))


def _has_years_down(rows: Sequence[Row], index: int) -> bool:
    """Whether a row such as "2001, male, 1987" is a year with its value, and so no header."""
    places = [j for j, cell in enumerate(rows[index][:_CELLS_TESTED]) if is_year(cell)]
    around = [*rows[max(index - 12, 0) : index], *rows[index + 1 : index + 13]]

    def holds_years(j: int) -> bool:
        year = year_label(rows[index][j])[0]
        cells = [row[j] for row in around if len(row) > j and is_number(row[j])]
        return bool(cells) and all(abs(year_label(cell)[0] - year) <= 12 for cell in cells)

    return holds_years(places[0]) and not all(map(holds_years, places))


def _written_alike(years: list[Cell]) -> bool:
    """The years of a header follow one pattern, and the dates in a title do not."""
    patterns = Counter(re.sub(r"[\W\d]", "", text_of(year)) for year in years)
    return max(patterns.values()) > 1


def _evenly_spaced(labels: list[int]) -> bool:
    steps = np.diff(sorted(set(labels)))
    return len(steps) > 0 and np.isin(steps, (1, 4, 5, 10)).mean() > 0.7


def _later_headers(rows: Sequence[Row], start: int, shape: Orientation) -> Iterator[int]:
    """One telling column is tested first, so that a row of data costs a single look-up."""
    tests = {"long": lambda cell: ROLES.first(cell) == "age", "years across": is_year}
    telling = tests.get(shape, is_age)
    column = next((j for j, cell in enumerate(rows[start]) if telling(cell)), None)
    if column is None:
        return
    cells = [row[column] if len(row) > column else None for row in rows[start + 1 :]]
    hits = {cell for cell in set(cells) if telling(cell)}
    if not hits:
        return
    labels_a_row = is_year if shape == "ages across" else is_age
    for index, cell in enumerate(cells, start + 1):
        if cell not in hits or any(map(labels_a_row, rows[index][:column])):
            continue
        if _shape_of(rows[index][: column + 8]) != shape:
            continue
        if shape == "ages across" and _may_be_totals(rows[index], rows[start], column):
            continue
        # A row of totals near 2,000 is not a row of years.
        years = [year_label(cell)[0] for cell in rows[index] if is_year(cell)]
        if shape != "years across" or _evenly_spaced(years):
            yield index


def _may_be_totals(row: Row, header: Row, column: int) -> bool:
    """Small totals look like ages. A header repeats the first one's, or goes on to others."""
    if [*row[column : column + 3]] == [*header[column : column + 3]]:
        return False
    ages = [age_label(cell)[0] for cell in row[column : column + 8] if is_age(cell)]
    is_bare = all(is_number(cell) for cell in row[column : column + 3])
    return is_bare and (ages != sorted(set(ages)) or any(map(MARGINS.first, row[:column])))


def _end_of_values(rows: Sequence[Row], start: int, following: int) -> int:
    holding = (i for i in range(following - 1, start, -1) if _holds_values(rows[i]))
    return next(holding, start) + 1


def _holds_values(row: Row) -> bool:
    cells = _filled(row)[:_CELLS_TESTED]
    return len(cells) > 1 and any(map(is_value, cells[1:]))


def _block(rows: Sequence[Row], top: int, start: int, end: int, shape: Orientation) -> Block:
    below = [i for i in range(start + 1, end) if any(rows[i]) or _filled(rows[i])]
    lower = 0
    while lower < min(len(below), _HEADER_ROWS) and _continues_header(rows[below[lower]]):
        lower += 1
    header = [rows[i] for i in (start, *below[:lower])]
    body = [rows[i] for i in below[lower:]]
    if _lacks_corner(header[0], body, shape):
        header = [[None, *row] for row in header]
    width = max(map(len, header + body[:5]))
    if width > _MOST_COLUMNS or width * len(rows) > _MOST_CELLS:
        raise OversizedError(f"spans {width:,} columns and {len(rows):,} rows")
    above = [rows[i] for i in range(top, start) if _filled(rows[i])]
    while above and len(header) < _HEADER_ROWS:
        if not (_names_axis(above[-1], shape) or _tells_apart(above[-1], header, width)):
            break
        header.insert(0, above.pop())
    lines = [i + 1 for i in below[lower:]]
    longer = np.flatnonzero(np.fromiter(map(len, body), int, len(body)) > width)
    beyond = {lines[i]: sum(map(is_number, _filled(body[i][width:]))) for i in longer}
    return Block(
        shape,
        title=[line_of(row) for row in above[-_TITLE_ROWS:]],
        header=_spread_merged_headings(_padded(header, width)),
        body=_padded(body, width),
        lines=lines,
        beyond={line: count for line, count in beyond.items() if count},
    )


def _continues_header(row: Row) -> bool:
    cells = _filled(row)[:_CELLS_TESTED]
    if any(is_number(cell) or is_age(cell) or is_year(cell) for cell in cells):
        return False
    if len(cells) == 1:
        return ROLES.exact(cells[0]) is not None
    return _shape_of(row) is None


def _lacks_corner(header: Row, body: list[Row], shape: Orientation) -> bool:
    """R writes no heading, not even an empty one, over the names of the rows."""
    if not body or len(body[0]) != len(header) + 1:
        return False
    if shape == "long":
        names = [text_of(row[0]) for row in body[:200]]
        return header[0] is not None and names == [str(n + 1) for n in range(len(names))]
    return is_year(header[0]) or is_age(header[0])


def _names_axis(row: Row, shape: Orientation) -> bool:
    """Whether a row above the header names the columns, as "Year, Sex, Age" does over the ages."""
    cells = _filled(row)[:_CELLS_TESTED]
    if len(cells) < 2 or any(re.search(r"\d", text_of(cell)) for cell in cells):
        return False
    return shape.removesuffix("s across") in {str(ROLES.exact(cell)) for cell in cells[1:]}


def _tells_apart(row: Row, header: list[Row], width: int) -> bool:
    """Whether a row above the header belongs to it, by telling apart columns that look alike."""
    names = [
        tuple(column) for column in _spread_merged_headings(_padded(header, width)).T if any(column)
    ]
    return len(set(names)) < len(names) and len(_filled(row)) > 1


def _padded(rows: Sequence[Row], width: int) -> CellArray:
    even = (
        row if len(row) == width else [*row[:width], *[None] * (width - len(row))] for row in rows
    )
    cells = np.fromiter(chain.from_iterable(even), object, len(rows) * width)
    return cells.reshape(len(rows), width)


def _spread_merged_headings(header: CellArray) -> CellArray:
    """Repeat a merged heading over each column to its right that has a heading lower down."""
    begins = np.zeros(header.shape[1], dtype=bool)
    for level in range(len(header) - 1):
        for j in range(1, header.shape[1]):
            # No heading reaches beyond the one above it.
            if header[level, j] is None and not begins[j]:
                if _filled(header[level + 1 :, j].tolist()):
                    header[level, j] = header[level, j - 1]
            elif header[level, j] != header[level, j - 1]:
                begins[j] = True
    return header
