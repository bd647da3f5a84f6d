"""Give every value of a grid its age, year, sex and quantity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from cohortlife.arrays import Ints, Mask
from cohortlife.data.layouts.blocks import Block, cut_blocks, header_rows, line_of
from cohortlife.data.layouts.columns import ColumnRoles, name_columns
from cohortlife.data.layouts.labels import (
    OPEN_END,
    AxisLabel,
    age_label,
    read_labels,
    year_label,
)
from cohortlife.data.layouts.vocabulary import (
    COLUMNS,
    MARGINS,
    QUANTITIES,
    ROLES,
    SEXES,
    layout_in,
    quantity_in,
    sex_in,
    sex_labels,
)
from cohortlife.files.grid import Cell, Grid
from cohortlife.files.headers import text_of, words
from cohortlife.files.numbers import CellArray, is_number

_HEADERS_TRIED = 8
_ISO_SEXES = {"1": "male", "2": "female"}
UNREAD_SEX = "unread"


@dataclass(frozen=True, eq=False)
class Table:
    """A block whose columns are named. Each facet broadcasts to the shape of `values`."""

    block: Block
    columns: ColumnRoles
    context: list[str]
    """The title, the sheet's name and the block's own title: from the widest to the nearest."""
    unread_rows: tuple[int, ...] = ()
    """Where later blocks of numbers begin whose headings could not be named."""

    @cached_property
    def values(self) -> CellArray:
        return self.block.body[:, self.columns.values]

    @cached_property
    def labels(self) -> dict[str, CellArray]:
        """The label columns, with a label that is written once carried down over its rows."""
        labels = {role: self.block.body[:, j] for role, j in self.columns.labels.items()}
        blank = {role: pd.isna(cells) for role, cells in labels.items()}
        keys = [role for role in labels if role in ("age", "year", "cohort")]
        innermost = min(keys, key=lambda role: int(blank[role].sum()))
        for role, cells in labels.items():
            gaps = blank[role] & ~blank[innermost]
            repeats = (cells[1:] == cells[:-1]) & ~blank[role][1:] if gaps.any() else gaps
            if gaps.sum() >= len(cells) / 4 and not repeats.any():
                labels[role] = np.where(gaps, _carried_down(cells), cells)
        return labels

    @cached_property
    def ages(self) -> tuple[Ints, Ints]:
        return self._axis("age", age_label)

    @cached_property
    def times(self) -> tuple[Ints, Ints]:
        """The year, or the cohort if there is no year, and its side of a change of territory."""
        return self._axis("year" if "year" in self.labels else "cohort", year_label)

    @cached_property
    def cohorts(self) -> Ints | None:
        """The cohort, where it is given as well as the year."""
        both = {"year", "cohort"} <= set(self.labels)
        return self._axis("cohort", year_label)[0] if both else None

    @cached_property
    def data_rows(self) -> Mask:
        """The rows that have an age or a year of their own."""
        down = [self.ages[0] >= OPEN_END] if "age" in self.labels else []
        if self.block.shape != "years across":
            down.append(self.times[0] >= 0)
        return np.logical_or.reduce(down)[:, 0]

    @cached_property
    def headings(self) -> dict[int, str]:
        """The rows of text within the body and below it."""
        rows = ((int(i), self.block.body[i].tolist()) for i in np.flatnonzero(~self.data_rows))
        return {i: line_of([c for c in row if not is_number(c)]) for i, row in rows}

    @cached_property
    def sexes(self) -> CellArray:
        if "sex" in self.labels:
            rows = _mapped(self.labels["sex"], self._sex_codes)
        else:
            rows = self._under_headings(self._heading_sex)
        said = _nearest(self.context, SEXES.mentioned, sex_in)
        return _combined(rows, self.columns.sexes, said)

    @cached_property
    def quantities(self) -> CellArray:
        if "quantity" in self.labels:
            cells = self.labels["quantity"]
            rows = _mapped(cells, {cell: quantity_in(cell) or "other" for cell in set(cells)})
        else:
            rows = self._under_headings(lambda _, text: quantity_in(text))
        said = _nearest(self.context, QUANTITIES.mentioned, quantity_in)
        if any(self.columns.quantities) and self.block.shape == "long":
            # Beside a column that names its quantity, one that names nothing is something else.
            vague = [
                quantity or ("" if sex or COLUMNS.first(self.columns.names[j]) else "other")
                for j, quantity, sex in zip(
                    self.columns.values, self.columns.quantities, self.columns.sexes, strict=True
                )
            ]
            return _combined(rows, vague, said)
        return _combined(rows, self.columns.quantities, said)

    @cached_property
    def layout(self) -> str | None:
        """The layout that the title or header states; "either" with both year and cohort."""
        if self.cohorts is not None:
            return "either"
        corner = [self.columns.names[j] for j in self.columns.labels.values()]
        if self.block.shape == "years across":
            corner += [
                self.columns.names[self.columns.values[0]],
                *map(text_of, self.block.header[:, 0]),
            ]
        if "cohort" in self.labels or "cohort" in map(ROLES.first, corner):
            return "cohort"
        return next(filter(None, map(layout_in, reversed(self.context))), None)

    @cached_property
    def constants(self) -> list[str]:
        """What the other columns say of every row, such as its unit."""
        rows = self.block.body[self.data_rows][:, self.columns.others]
        return [
            column[0] for column in rows.T if len(set(column)) == 1 and isinstance(column[0], str)
        ]

    @cached_property
    def sex_is_numbered(self) -> bool:
        if "sex" not in self.labels:
            return False
        cells = self.labels["sex"][self.data_rows]
        codes = {text_of(cell) for cell in set(cells) if is_number(cell)}
        return "2" in codes and "1" in codes

    @property
    def _sex_codes(self) -> dict[Cell, str]:
        distinct = set(self.labels["sex"])
        codes: dict[Cell, str] = {
            cell: "unknown" if cell is None or MARGINS.first(cell) else UNREAD_SEX
            for cell in distinct
        }
        if self.sex_is_numbered and "0" not in map(text_of, distinct):
            codes |= {c: _ISO_SEXES[text_of(c)] for c in distinct if text_of(c) in _ISO_SEXES}
        return codes | sex_labels(distinct)

    def _axis(self, role: str, read: Callable[[Cell], AxisLabel]) -> tuple[Ints, Ints]:
        if role in self.labels:
            first, second = read_labels(self.labels[role], read)
            return first[:, None], second[:, None]
        first, second = read_labels(np.array(self.columns.across, dtype=object), read)
        return first[None, :], second[None, :]

    def _heading_sex(self, row: int, text: str) -> str | None:
        if sex := sex_in(text):
            return sex
        bare = not any(map(is_number, self.values[row]))
        return "total" if bare and MARGINS.exact(text) == "total" else None

    def _under_headings(self, read: Callable[[int, str], str | None]) -> CellArray:
        """What the last heading above each row says. A sentence is a note, not a heading."""
        said = np.full(len(self.values), None, dtype=object)
        for row, text in self.headings.items():
            if len(words(text).split()) <= 10:
                said[row] = read(row, text)
        return _carried_down(said)


def find_tables(grid: Grid) -> list[Table]:
    """The tables of a grid, which share one shape. Empty if it holds none."""
    for start, shape in islice(header_rows(grid), _HEADERS_TRIED):
        tables: list[Table] = []
        unread = []
        for block in cut_blocks(grid, start, shape):
            columns = name_columns(block)
            if columns is None and not tables:
                break
            if columns is not None:
                context = [*block.title, grid.sheet or ""]
                if tables:
                    context = [*tables[0].context, *block.title]
                tables.append(Table(block, columns, context))
            elif sum(any(map(is_number, row)) for row in block.body) > 1:
                unread.append(block.lines[0])
        if tables and _starts_at_once(tables[0]):
            return (
                [replace(tables[0], unread_rows=tuple(unread)), *tables[1:]] if unread else tables
            )
    return []


def distinct_labels(tables: Sequence[Table], facet: str) -> set[str]:
    """The distinct "sexes" or "quantities" of the rows of data; "" is for those that state none."""
    found: set[str] = set()
    for table in tables:
        cells = getattr(table, facet)
        found |= set((cells[table.data_rows] if len(cells) > 1 else cells).ravel())
    return found


def _starts_at_once(table: Table) -> bool:
    """A title can look like a header, but then the true header lies between it and the data."""
    if not table.data_rows.any():
        return False
    before = table.block.body[: table.data_rows.argmax()].tolist()
    return all(
        shape == "long" and not _names_age(before[i]) for i, shape in header_rows(Grid(before, ""))
    )


def _names_age(row: list[Cell]) -> bool:
    return "age" in map(ROLES.exact, row)


def _nearest(
    lines: list[str], mentions: Callable[[Cell], Sequence[str]], read: Callable[[Cell], str | None]
) -> str:
    line = next((line for line in reversed(lines) if mentions(line)), None)
    return read(line) or ""


def _carried_down(cells: CellArray) -> CellArray:
    return cells[np.maximum.accumulate(np.where(pd.isna(cells), 0, np.arange(len(cells))))]


def _mapped(cells: CellArray, meanings: dict[Cell, str]) -> CellArray:
    return np.array([meanings[cell] for cell in cells.tolist()], dtype=object)


def _combined(rows: CellArray, columns: list[str], otherwise: str) -> CellArray:
    """A facet from the column's heading, or else the row's label, or else the title."""
    if set(columns) == {"total"}:
        # With no other sex beside it, a heading "Total" may name the value and not the sex.
        columns, otherwise = [""] * len(columns), otherwise or "total"
    across, silent = np.array([columns], dtype=object), pd.isna(rows)
    if silent.all() or all(columns):
        return np.where(across == "", otherwise, across)
    down = np.where(silent, otherwise, rows)[:, None]
    return np.where(across == "", down, across) if any(columns) else down
