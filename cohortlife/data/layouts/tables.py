"""Give every value of a grid its age, year, sex and quantity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from cohortlife.arrays import Ints, Mask
from cohortlife.data.layouts.blocks import Block, line_of
from cohortlife.data.layouts.columns import ColumnRoles
from cohortlife.data.layouts.dimensions import Dimension, find_dimensions, with_aliases
from cohortlife.data.layouts.labels import OPEN_END, AxisLabel, age_label, read_labels, year_label
from cohortlife.data.layouts.stubs import carried_down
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
from cohortlife.files.grid import Cell
from cohortlife.files.headers import text_of, words
from cohortlife.files.numbers import CellArray, are_numbers, is_number, parse_numbers
from cohortlife.files.variables import Variable

_WORDS_IN_A_HEADING = 10
_NESTED_HEADINGS = 4
_ISO_SEXES = {"1": "male", "2": "female"}
UNREAD_SEX = "unread"


@dataclass(frozen=True, eq=False)
class Table:
    """A block whose columns are named. Each facet broadcasts to the shape of `values`."""

    block: Block
    columns: ColumnRoles
    context: list[str]
    """The title, the sheet's name and the block's own title: from the widest to the nearest."""
    unread: Mapping[int, int] = field(default_factory=dict)
    """The first row of each later block whose headings could not be named, and its numbers."""
    variables: tuple[Variable, ...] = ()
    """The dimensions that the file itself declares."""

    @cached_property
    def values(self) -> CellArray:
        return self.block.body[:, self.columns.values]

    @cached_property
    def numbers(self) -> Mask:
        return are_numbers(self.values)

    @cached_property
    def labels(self) -> dict[str, CellArray]:
        return {role: self.block.body[:, j] for role, j in self.columns.labels.items()}

    @cached_property
    def ages(self) -> tuple[Ints, Ints]:
        return self._axis("age", age_label)

    @property
    def time_role(self) -> str:
        return "year" if "year" in {*self.labels, *self.columns.across} else "cohort"

    @cached_property
    def times(self) -> tuple[Ints, Ints]:
        """The year, or the cohort if there is no year, and its side of a change of territory."""
        return self._axis(self.time_role, year_label)

    @cached_property
    def cohorts(self) -> Ints | None:
        """The cohort, where it is given as well as the year."""
        both = {"year", "cohort"} <= set(self.labels)
        return self._axis("cohort", year_label)[0] if both else None

    @cached_property
    def data_rows(self) -> Mask:
        """The rows that have an age or a year of their own, or numbers if no row has either."""
        down = [self.ages[0] >= OPEN_END] if "age" in self.labels else []
        if self.time_role in self.labels:
            down.append(self.times[0] >= 0)
        return np.asarray(np.logical_or.reduce(down)[:, 0] if down else self.numbers.any(axis=1))

    @cached_property
    def headings(self) -> dict[int, str]:
        """The rows of text within the body and below it."""
        rows = ((int(i), self.block.body[i].tolist()) for i in np.flatnonzero(~self.data_rows))
        return {i: line_of([c for c in row if not is_number(c)]) for i, row in rows}

    @cached_property
    def heading_depths(self) -> dict[int, int]:
        """For each heading with no values, how many more lie between it and its first row."""
        depths: dict[int, int] = {}
        for row, text in reversed(self.headings.items()):
            if not self.numbers[row].any() and len(words(text).split()) <= _WORDS_IN_A_HEADING:
                depths[row] = depths.get(row + 1, -1) + 1
        return depths

    @cached_property
    def dimensions(self) -> list[Dimension]:
        depths = self.heading_depths
        headings = [
            self._under_headings(
                {row: self.headings[row] for row in depths if depths[row] == depth}
            )
            for depth in sorted({*depths.values()})[:_NESTED_HEADINGS]
        ]
        rows = self.data_rows | self.numbers.any(axis=1)
        found = find_dimensions(self.block, self.columns, rows, headings, self.context)
        return [with_aliases(one, self.variables) for one in found]

    @cached_property
    def sexes(self) -> CellArray:
        if "sex" in self.labels:
            rows = _mapped(self.labels["sex"], self._sex_codes)
        else:
            rows = self._under_headings(self._heading_sexes())
        said = _nearest(self.context, SEXES.mentioned, sex_in)
        columns = self.columns.sexes
        if "total" in columns and set(columns) <= {"total", ""}:
            # With no other sex beside it, a heading "Total" may be the total of something else.
            is_one_of_several = self.columns.across and not all(columns)
            columns, said = [""] * len(columns), said or ("" if is_one_of_several else "total")
        return _combined(rows, columns, said)

    @cached_property
    def quantities(self) -> CellArray:
        if "quantity" in self.labels:
            cells = self.labels["quantity"]
            rows = _mapped(cells, {cell: quantity_in(cell) or "other" for cell in set(cells)})
        else:
            rows = self._under_headings({i: quantity_in(t) for i, t in self.headings.items()})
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
        if "year" in self.columns.across:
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
        if self.sex_is_numbered:
            numbered = {text_of(cell): cell for cell in distinct if is_number(cell)}
            totals = {c for text, c in numbered.items() if text not in _ISO_SEXES and self._adds(c)}
            # Beside a 0 that is not their total, 1 and 2 follow some other scheme.
            if "0" not in numbered or numbered["0"] in totals:
                codes |= {numbered[text]: sex for text, sex in _ISO_SEXES.items()}
                codes |= dict.fromkeys(totals, "total")
        return codes | sex_labels(distinct)

    def _adds(self, code: Cell) -> bool:
        """Whether the values of a third sex code add up to those of 1 and 2."""
        texts = np.array([text_of(cell) for cell in self.labels["sex"]])
        total, parts = (
            np.nansum(np.fmax(*(parse_numbers(cells, mark).values for mark in (".", ","))))
            for rows in (texts == text_of(code), np.isin(texts, list(_ISO_SEXES)))
            for cells in [self.values[rows].ravel()]
        )
        return bool(abs(total - parts) < 0.01 * total)

    def _axis(self, role: str, read: Callable[[Cell], AxisLabel]) -> tuple[Ints, Ints]:
        if role in self.labels:
            first, second = read_labels(self.labels[role], read)
            return first[:, None], second[:, None]
        first, second = read_labels(np.array(self.columns.across[role], dtype=object), read)
        return first[None, :], second[None, :]

    def _heading_sexes(self) -> dict[int, str | None]:
        sexes: dict[int, str | None] = {i: heading_sex(text) for i, text in self.headings.items()}
        depths = self.heading_depths
        bare = [row for row in depths if MARGINS.exact(self.headings[row]) == "total"]
        # "Total" is a sex among headings that are sexes, or on its own, and not among regions.
        of_sexes = {depths.get(row, 0) for row, sex in sexes.items() if sex}
        if not of_sexes and len(bare) == 1 and bare[0] < self.data_rows.argmax():
            last = np.flatnonzero(self.data_rows)[-1]
            of_sexes = {0} - {depth for row, depth in depths.items() if bare[0] < row < last}
        return sexes | {row: "total" for row in bare if depths[row] in of_sexes}

    def _under_headings(self, meanings: Mapping[int, str | None]) -> CellArray:
        """What the last heading above each row says. A sentence is a note, not a heading."""
        said = np.full(len(self.values), None, dtype=object)
        for row, meaning in meanings.items():
            if len(words(self.headings[row]).split()) <= _WORDS_IN_A_HEADING:
                said[row] = meaning
        return carried_down(said)


def heading_sex(text: Cell) -> str | None:
    """Over rows, "Men and women" is their total, though in a title it may mean each."""
    return "total" if {"female", "male"} <= {*SEXES.mentioned(text)} else sex_in(text)


def distinct_labels(tables: Sequence[Table], facet: str) -> set[str]:
    """The distinct "sexes" or "quantities" of the rows of data; "" is for those that state none."""
    found: set[str] = set()
    for table in tables:
        cells = getattr(table, facet)
        found |= set((cells[table.data_rows] if len(cells) > 1 else cells).ravel())
    return found


def _nearest(
    lines: list[str], mentions: Callable[[Cell], Sequence[str]], read: Callable[[Cell], str | None]
) -> str:
    line = next((line for line in reversed(lines) if mentions(line)), None)
    return read(line) or ""


def _mapped(cells: CellArray, meanings: dict[Cell, str]) -> CellArray:
    return np.array([meanings[cell] for cell in cells.tolist()], dtype=object)


def _combined(rows: CellArray, columns: list[str], otherwise: str) -> CellArray:
    """A facet from the column's heading, or else the row's label, or else the title."""
    across, silent = np.array([columns], dtype=object), pd.isna(rows)
    if silent.all() or all(columns):
        return np.where(across == "", otherwise, across)
    down = np.where(silent, otherwise, rows)[:, None]
    return np.where(across == "", down, across) if any(columns) else down
