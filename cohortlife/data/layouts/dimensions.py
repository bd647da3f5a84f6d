"""What tells the values of a table apart besides age, year and sex, such as a region."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cohortlife.arrays import Ints, Mask
from cohortlife.data.layouts.blocks import Block, is_age, is_year
from cohortlife.data.layouts.columns import ColumnRoles
from cohortlife.data.layouts.vocabulary import COLUMNS, MARGINS, QUANTITIES, ROLES, sex_labels
from cohortlife.files.grid import Cell
from cohortlife.files.headers import folded, text_of, words
from cohortlife.files.numbers import CellArray, is_number
from cohortlife.files.variables import Variable

_BY = re.compile(r" (?:by|efter|etter|nach|selon|par|por|per|naar|muuttujina) (.*)", re.IGNORECASE)
_PLACE = re.compile(r"(?:column|header row) \d+|heading(?: \d)?")
_AND = re.compile(r",| (?:and|och|og|und|et|y|e|en|ja) ")

Level = tuple[Cell, ...]
"""One value of a dimension, as each of its columns writes it."""


@dataclass(frozen=True, eq=False)
class Dimension:
    names: list[str]
    """Messages use the first. A code and its label, side by side, are one dimension."""
    codes: Ints
    """Each value's place in `levels`. It broadcasts to the table's values."""
    levels: list[Level]
    columns: tuple[int, ...] = ()
    is_doubtful: bool = False
    """Flags and unexplained numbers, which may differ between rows that are the same."""
    is_of_long_columns: bool = False
    """Whether its values head the columns of a long table."""
    aliases: Sequence[tuple[str, ...]] = ()
    """For each level, the codes and translations that the file declares for it."""

    @property
    def texts(self) -> list[str]:
        return [
            ": ".join(dict.fromkeys(text_of(cell) for cell in level if cell is not None))
            for level in self.levels
        ]

    def is_named(self, key: str) -> bool:
        return _closeness(self.names, key) > 0

    def matching(self, value: str) -> list[int]:
        """The levels that a value names best."""
        aliases = self.aliases or [()] * len(self.levels)
        scores = [
            _closeness([*level, text, *others], value)
            for level, text, others in zip(self.levels, self.texts, aliases, strict=True)
        ]
        best = max(*scores, 1)
        return [index for index, score in enumerate(scores) if score == best]


def is_total(level: Level) -> bool:
    return any(MARGINS.first(cell) == "total" or cell == "_T" for cell in level)


def find_dimensions(
    block: Block, columns: ColumnRoles, rows: Mask, headings: list[CellArray], title: list[str]
) -> list[Dimension]:
    """Those of the columns, the heading rows, the header and the block's title.

    Only the `rows` of data count. `headings` has each row's heading, at each depth.
    """
    found = _in_columns(block, columns, rows)
    for depth, cells in enumerate(headings):
        found.append(_of_rows(f"heading {depth + 1}" if depth else "heading", cells, rows))
    found += _in_header(block, columns)
    found = [one for one in found if one.columns or not _is_axis(one)]
    _name_from_title(found, title)
    if block.title:
        found.append(_of_cells(["title"], np.array([block.title[-1:]], dtype=object)))
    return found


def _in_columns(block: Block, columns: ColumnRoles, rows: Mask) -> list[Dimension]:
    """The columns that hold no age, year or sex, and no values that are known to be such."""
    unexplained = [j for j, known in zip(columns.values, columns.known, strict=True) if not known]
    candidates = [*columns.others, *unexplained]
    if block.shape != "long":
        candidates = [j for j in candidates if j < columns.values[0] or columns.names[j]]
    if "quantity" in columns.labels:
        candidates.append(columns.labels["quantity"])
    found: list[Dimension] = []
    for j in sorted(candidates):
        name = columns.names[j]
        one = _of_rows(name or f"column {j + 1}", block.body[:, j], rows)
        if one.levels == [(None,)]:
            continue
        numeric = all(cell is None or is_number(cell) for (cell,) in one.levels)
        one = replace(one, columns=(j,), is_doubtful=numeric or COLUMNS.first(name) == "aside")
        if found and found[-1].columns[-1] == j - 1 and (both := _joined(found[-1], one)):
            found[-1] = both
        else:
            found.append(one)
    return found


def _in_header(block: Block, columns: ColumnRoles) -> Iterator[Dimension]:
    """Each row of the header, under the name that stands before it."""
    for depth, row in enumerate(block.header):
        cells = np.array([_without_year(cell) for cell in row[columns.values]], dtype=object)
        corner = [cell for cell in row[: columns.values[0]] if cell is not None]
        is_own = depth < len(block.header) - 1 and corner and not ROLES.first(corner[-1])
        names = [text_of(corner[-1])] if is_own else []
        one = _of_cells([*names, f"header row {depth + 1}"], cells[None, :])
        yield replace(one, is_doubtful=True, is_of_long_columns=block.shape == "long")


def with_aliases(one: Dimension, variables: Sequence[Variable]) -> Dimension:
    """A dimension that also answers to the codes which its file declares."""
    if not (declared := [variable for variable in variables if variable.names[0] in one.names]):
        return one
    known = {names[0]: names for variable in declared for names in variable.values}
    return replace(
        one,
        names=[*one.names, *(name for variable in declared for name in variable.names[1:])],
        aliases=[sum((known.get(text_of(cell), ()) for cell in level), ()) for level in one.levels],
    )


def _of_rows(name: str, cells: CellArray, rows: Mask) -> Dimension:
    return _of_cells([name], np.where(rows, cells, cells[rows.argmax()])[:, None])


def _of_cells(names: list[str], cells: CellArray) -> Dimension:
    codes, distinct = pd.factorize(cells.ravel())
    levels: list[Level] = [(cell,) for cell in distinct]
    if (codes < 0).any():
        codes, levels = np.where(codes < 0, len(levels), codes), [*levels, (None,)]
    return Dimension(names, codes.reshape(cells.shape), levels)


def _without_year(cell: Cell) -> Cell:
    """The "Married" of "Married 2000"."""
    return re.sub(r"\d{4}", "", text_of(cell)).strip(" ,-_") or None if is_year(cell) else cell


def _is_axis(one: Dimension) -> bool:
    """Whether headings say nothing but an age or a sex, which are chosen in other ways."""
    cells = [cell for (cell,) in one.levels if cell is not None and not MARGINS.exact(cell)]
    sexes = {*sex_labels(cells).values()}
    is_sex = all(len(words(cell).split()) == 1 for cell in cells) and sexes >= {"female", "male"}
    return is_sex or all(map(is_age, cells))


def _joined(left: Dimension, right: Dimension) -> Dimension | None:
    """Two columns as one dimension, if each value of one goes with a single value of the other."""
    if not np.array_equal(left.codes, right.codes):
        return None
    return Dimension(
        [*right.names, *left.names] if left.is_doubtful else [*left.names, *right.names],
        left.codes,
        [a + b for a, b in zip(left.levels, right.levels, strict=True)],
        left.columns + right.columns,
        left.is_doubtful and right.is_doubtful,
    )


def _name_from_title(found: list[Dimension], title: list[str]) -> None:
    """Name those with no heading after a title such as "Deaths by region, age, sex and year"."""
    listing = next(filter(None, map(_BY.search, title)), None)
    names = [
        name
        for part in (_AND.split(listing[1]) if listing else ())
        if (name := part.strip(" .")) and not (ROLES.first(name) or QUANTITIES.first(name))
        if not any(one.is_named(name) for one in found)
    ]
    unnamed = [one for one in found if all(map(_PLACE.fullmatch, one.names))]
    # PxWeb lists the variables of the rows first, and in their order.
    for some in (
        [one for one in unnamed if one.columns or len(one.levels) > 1],
        [one for one in unnamed if len(one.levels) > 1],
    ):
        if len(some) <= len(names):
            for one, name in zip(some, names, strict=False):
                one.names.insert(0, name)
            return


def _closeness(spellings: Sequence[Cell], asked: str) -> int:
    """3 for the same text, 2 for the same words, 1 for the code or label of "01 Oslo", else 0."""
    texts = [text_of(cell) for cell in spellings]
    if folded(asked).strip() in map(folded, texts):
        return 3
    plain = _plain(asked)
    if plain and plain in map(_plain, texts):
        return 2
    parts = [part for text in texts for part in _code_and_label(text)]
    return int(bool(plain) and plain in map(_plain, parts))


def _plain(text: str) -> str:
    return " ".join(word.lstrip("0") or "0" for word in words(text).split())


def _code_and_label(text: str) -> Sequence[str]:
    match = (
        re.fullmatch(r"([^:]+): ?(.+)", text)
        or re.fullmatch(r"(\S*\d\S*) (.+)", text)
        or re.fullmatch(r"(.+) [(\[](.+)[)\]]", text)
    )
    return match.groups() if match else ()
