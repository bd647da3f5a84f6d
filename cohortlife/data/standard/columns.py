"""The columns of a block of rows: years, labels and rates."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cohortlife.data.layouts.vocabulary import ROLES, SEXES, sex_in, sex_labels
from cohortlife.data.standard.found import Entry
from cohortlife.data.standard.settings import FILE
from cohortlife.data.surface import Sex
from cohortlife.errors import InputError
from cohortlife.files.grid import Cell
from cohortlife.files.headers import folded, quoted, text_of, words
from cohortlife.files.numbers import is_value
from cohortlife.options import FIRST_YEAR, LAST_YEAR

Row = Sequence[Cell]
_FRACTION = re.compile(r"[0-9][.,][0-9]")
_YEAR = re.compile(r"(\D*?)([0-9]{4})(?:[.,]0+)?(\D*)")
_BESIDE_A_YEAR = re.compile(
    r"(x|y|year|from)? ?((and|or) )?(later|after|beyond|over|onwards?|earlier|before|plus)?"
)


@dataclass
class AgeRows:
    """Rows with ages, and the rows above them."""

    above: list[Row]
    body: list[tuple[int, Row]]


def year_in(cell: Cell) -> int | None:
    """Of "2036", "2036+", "X2036" or "Males 2036", but not of a name such as "MP-2020"."""
    if not (match := _YEAR.fullmatch(folded(cell))) or not FIRST_YEAR <= int(match[2]) <= LAST_YEAR:
        return None
    rest = words(f"{match[1]} {match[3]}")
    return int(match[2]) if _BESIDE_A_YEAR.fullmatch(rest) or SEXES.exact(rest) else None


def is_rate(cell: Cell) -> bool:
    return is_value(cell.rstrip("%‰ ") if isinstance(cell, str) else cell)


def block_entries(
    block: AgeRows, headings: list[list[Cell]], age: int, line: str
) -> Iterator[tuple[str, tuple[tuple[str, str], ...], Sex | None, Entry]]:
    """Each rate, with its heading, the labels of its row, and the sex that those name."""
    names = [" ".join(map(text_of, column)) for column in headings]
    columns = list(zip(*(row for _, row in block.body), strict=True))
    year, labelled, rates = _roles(columns, names, age)
    years: Sequence[int | None] = [None] * len(block.body)
    if year is not None:
        years = [year_in(cell) for cell in _filled_down(columns[year])]
        if None in years:
            number, row = block.body[years.index(None)]
            raise InputError(FILE, f"In {line} {number}, {quoted(row[year])} is not a year.")
    repeats = len(set(zip(columns[age], years, strict=True))) < len(years)
    texts = {
        names[at] or f"column {at + 1}": _in_one_spelling(_filled_down(columns[at]))
        for at in labelled
        if repeats or len(set(columns[at])) == 1
    }
    sexes = sex_labels({text for column in texts.values() for text in column})
    labels = [tuple((name, texts[name][at]) for name in texts) for at in range(len(years))]
    own = {each: [sexes[text] for _, text in each if text in sexes] for each in set(labels)}
    plain = {at: _without_year(headings[at]) for at in rates}
    heading_sexes = sex_labels({heading for heading, _ in plain.values()})
    for at, (heading, headed_year) in plain.items():
        if not names[at] and (any(names[each] for each in rates) or len(rates) > 1):
            raise InputError(
                FILE,
                f"In {line} {block.body[0][0]} and after, some numbers have no heading. Head each "
                "column, and quote any number with a decimal comma in a file separated by commas.",
            )
        for (number, row), listed_year, label in zip(block.body, years, labels, strict=True):
            named = sorted(own[label], key=lambda sex: sex == "total")
            entry = Entry(row[age], headed_year or listed_year, row[at], f"{line} {number}")
            yield heading, label, heading_sexes.get(heading) or next(iter(named), None), entry


def _roles(
    columns: Sequence[Row], names: list[str], age: int
) -> tuple[int | None, list[int], list[int]]:
    """The column of years, those of labels, and those of rates."""
    year, cohort, labelled, rates = None, None, [], []
    for at, column in enumerate(columns):
        cells = [cell for cell in column if cell is not None][:200]
        if at == age or not (cells or year_in(names[at])):
            continue
        # A column of numbers that cannot be read is refused, and not passed over as labels.
        numeric = sum(is_rate(cell) or bool(_FRACTION.search(text_of(cell))) for cell in cells)
        role = ROLES.first(names[at])
        has_years = role in ("year", "cohort") and 2 * sum(map(bool, map(year_in, cells))) > len(
            cells
        )
        if has_years and role == "cohort":
            cohort = at
        elif has_years and year is None:
            year = at
        elif ROLES.exact(names[at]) == "sex" or (
            2 * numeric < len(cells) and not year_in(names[at])
        ):
            labelled.append(at)
        elif at > age or names[at]:  # to the left with no heading are row numbers
            rates.append(at)
    if cohort is not None and year is None:
        raise InputError(FILE, "The list is by year of birth. Give one by calendar year.")
    return year, labelled, rates


def _filled_down(column: Row) -> list[Cell]:
    filled: list[Cell] = []
    for cell in column:
        filled.append(filled[-1] if cell is None and filled else cell)
    return filled


def _in_one_spelling(labels: Row) -> list[str]:
    first: dict[str, str] = {}
    return [first.setdefault(folded(cell).rstrip("."), text_of(cell)) for cell in labels]


def _without_year(heading: list[Cell]) -> tuple[str, int | None]:
    year = next(filter(None, map(year_in, heading)), None)
    parts = [(sex_in(cell) or "") if year_in(cell) else text_of(cell) for cell in heading]
    return " ".join(filter(None, parts)), year
