"""Find the tables of a grid, or say what it lacks."""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

from cohortlife.data.layouts.blocks import (
    Block,
    Row,
    cut_blocks,
    header_rows,
    is_age,
    is_year,
    numbered_headings,
)
from cohortlife.data.layouts.columns import ColumnRoles, name_columns
from cohortlife.data.layouts.meanings import Meanings, with_codes_replaced, with_words_replaced
from cohortlife.data.layouts.stubs import with_headings_as_column, with_labels_repeated
from cohortlife.data.layouts.tables import Table
from cohortlife.data.layouts.vocabulary import MARGINS, ROLES, sex_labels
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import listed, words
from cohortlife.files.numbers import are_numbers, is_number, is_value

_HEADERS_TRIED = 8
_ROWS_DESCRIBED = 300


def find_tables(grid: Grid, meanings: Meanings) -> list[Table]:
    """The tables of a grid, which share one shape. Empty if it holds none."""
    grid = with_words_replaced(grid, meanings)
    for start, shape in islice(header_rows(grid), _HEADERS_TRIED):
        tables: list[Table] = []
        unread = {}
        for block in cut_blocks(grid, start, shape):
            if named := _named(with_codes_replaced(block, meanings)):
                wider = tables[0].context if tables else []
                context = [*wider, *block.title] if tables else [*block.title, grid.sheet or ""]
                whole = with_labels_repeated(*named)
                tables.append(Table(whole, named[1], context, variables=grid.variables))
            elif not tables:
                break
            elif count := int(are_numbers(block.body).sum()):
                unread[block.lines[0]] = count
        if tables and _starts_at_once(tables[0]):
            return [replace(tables[0], unread=unread), *tables[1:]] if unread else tables
    return []


def describe_lack(grid: Grid, meanings: Meanings) -> str:
    """What a grid with no table holds, and which of age, year and value it lacks."""
    rows = [row[:200] for row in with_words_replaced(grid, meanings).rows[:_ROWS_DESCRIBED]]
    rows = [row for row in rows if sum(cell is not None for cell in row) > 1]
    first = next((i for i, row in enumerate(rows) if _holds_counts(row)), None)
    if first is None:
        cells = [cell for row in grid.rows[:20] for cell in row[:20] if cell is not None]
        start = f"; it begins {listed(cells, 6)}" if cells else ""
        return f"No values were found, since no row holds numbers beside its labels{start}."
    header = [cell for row in rows[max(first - 2, 0) : first] for cell in row if cell is not None]
    columns: list[Row] = [
        [row[j] for row in rows[first:] if len(row) > j and row[j] is not None]
        for j in range(len(rows[first]))
    ]
    above = [*rows[first - 1], *[None] * len(columns)] if first else [None] * len(columns)
    headed = {str(ROLES.first(name)): cells for name, cells in zip(above, columns, strict=False)}
    texts = [cells for cells in columns if not all(map(is_value, cells))]
    labels = dict.fromkeys(cell for cells in (header, *texts) for cell in cells)
    if len(mixed := [*filter(_has_sex_and_age, labels)]) > 2:
        return (
            f"The sex and the age share one label, as in {listed(mixed, 3)}. Put each in a "
            "column, or a row of the header, of its own."
        )
    counted = numbered_headings(header)
    places: dict[str, tuple[Callable[[Cell], bool], list[Row]]] = {
        "age": (is_age, [headed.get("age", []), *texts, [] if counted else header]),
        "year": (is_year, [headed.get("year", []), columns[0], *texts, header]),
    }
    lacking = [
        role
        for role, (test, lines) in places.items()
        if not any(2 * sum(map(test, cells)) > len(cells) for cells in lines)
    ]
    found = [f"{role}s" for role in places if role not in lacking]
    headings = f" under the headings {listed(header, 8)}" if header else " with no headings"
    said = f"It has {' and '.join([*found, 'numbers'])}{headings}"
    if not lacking:
        last = [cell for cell in columns[-1] if not is_value(cell)]
        holds = f": its last column holds {listed(last, 5)}" if last else ""
        return f"{said.replace(' and numbers', '')}, but no values could be found{holds}."
    suspects = [cell for role in lacking for cell in headed.get(role, ())]
    suspects += [*counted, *(cell for cells in texts for cell in cells)]
    unread = [cell for cell in dict.fromkeys(suspects) if cell in counted or not _is_read(cell)]
    said += f", but no {' and no '.join(lacking)}."
    if unread:
        said += f" These labels could not be read: {listed(unread, 5)}. Say what they mean in"
        said += " `labels`."
    return said


def _holds_counts(row: Row) -> bool:
    numbers = [cell for cell in row if is_number(cell)]
    return not all(map(is_year, numbers))


def _has_sex_and_age(cell: Cell) -> bool:
    """As in "Males 70-74" or "F70"."""
    parts = words(cell).split()
    has_age = any(part.isdigit() and len(part) < 4 for part in parts)
    return has_age and bool({*sex_labels([cell, *parts[:1]]).values()} & {"female", "male"})


def _is_read(cell: Cell) -> bool:
    return is_age(cell) or is_year(cell) or bool(MARGINS.first(cell) or sex_labels([cell]))


def _named(block: Block) -> tuple[Block, ColumnRoles] | None:
    """The block's columns, if need be after making one of the ages or years that head its rows."""
    if not any(is_number(cell) for row in block.body for cell in row):
        return None
    columns = name_columns(block)
    for role, test in (("year", is_year), ("age", is_age)):
        if block.shape == f"{role}s across" or (columns and not _is_guessed(columns, role)):
            continue
        if lifted := with_headings_as_column(block, role.title(), test):
            block, columns = lifted, name_columns(lifted)
    return (block, columns) if columns else None


def _is_guessed(columns: ColumnRoles, role: str) -> bool:
    """Small counts under an unknown heading look like ages, and those near 2,000 like years."""
    heading = columns.names[columns.labels[role]] if role in columns.labels else ""
    return bool(heading) and not ROLES.first(heading)


def _starts_at_once(table: Table) -> bool:
    """A title can look like a header, but then the true header lies between it and the data."""
    if not table.data_rows.any():
        return False
    before = table.block.body[: table.data_rows.argmax()].tolist()
    return all(
        shape == "long" and "age" not in map(ROLES.exact, before[i])
        for i, shape in header_rows(Grid(before, ""))
    )
