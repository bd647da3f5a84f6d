"""The cells of a table as numbers by age and year."""

import re

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints
from cohortlife.data.counts import OPEN
from cohortlife.data.layouts.labels import age_label
from cohortlife.data.standard.found import Entry, Found, units_in
from cohortlife.data.standard.settings import FILE, TableOptions
from cohortlife.data.standard.table import TableKind
from cohortlife.errors import InputError, Notice, spans
from cohortlife.files.grid import Cell
from cohortlife.files.headers import quoted, text_of
from cohortlife.files.numbers import (
    CellArray,
    DecimalMark,
    NumberKind,
    decimal_evidence,
    parse_numbers,
)
from cohortlife.options import OLDEST_AGE

_SIGNS = {"%": 100.0, "‰": 1000.0}
# (0.5%), (0.5)% and 0.005-. A whole number in brackets is more likely the mark of a footnote.
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d*[.,]\d+ ?[%‰]?)\)([%‰]?)|(\d*[.,]\d+)-")


def read_values(
    found: Found, kind: TableKind, options: TableOptions
) -> tuple[Ints, Ints | None, Floats, float]:
    """The ages, the years, the fractions, and what the file's numbers were divided by.

    A scale may lack whole cohorts at its corners, which are NaN.
    """
    entries = _of_one_year(found.entries, kind, options.year)
    first, last = options.ages or (0, OLDEST_AGE)
    labels = dict.fromkeys(entry.age for entry in entries)
    kept = {cell: _ages(cell, kind, range(first, last + 1)) for cell in labels}
    entries = [entry for entry in entries if kept[entry.age]]
    numbers, per = _numbers(entries, found, options)
    cells: dict[tuple[int, int | None], float] = {}
    for entry, number in zip(entries, numbers.tolist(), strict=True):
        for age in () if np.isnan(number) else kept[entry.age]:
            if (age, entry.year) in cells:
                raise InputError(
                    FILE,
                    f"Age {age} has a second rate in {entry.place}. Give one table, or a column "
                    "that tells them apart.",
                )
            cells[age, entry.year] = number
    if not cells:
        raise InputError(FILE, f"The table has no rates at ages {first} to {last}.")
    if empty := {entry.year for entry in entries} - {year for _, year in cells}:
        raise InputError(FILE, f"The scale has no rates for {spans(filter(None, empty))}.")
    return (*_as_grid(cells), per)


def with_corners(ages: Ints, years: Ints | None, values: Floats) -> tuple[Floats, list[Notice]]:
    """A scale that was made from cohort tables lacks the cells of other cohorts."""
    if years is None or not (gaps := np.isnan(values)).any():
        return values, []
    notice = Notice(
        "cohorts_carried",
        f"The scale covers only those born in {spans((years - ages[:, None])[~gaps])}. For other "
        "cohorts, each age keeps its rate of the nearest year.",
    )
    return pd.DataFrame(values).ffill(axis=1).bfill(axis=1).to_numpy(), [notice]


def _of_one_year(entries: list[Entry], kind: TableKind, year: int | None) -> list[Entry]:
    years = {entry.year for entry in entries if entry.year is not None}
    if year is not None and (kind != "base" or not years):
        raise InputError("year", "`year` picks from death probabilities by year. Leave it out.")
    if kind != "base":
        if years and any(entry.year is None for entry in entries):
            raise InputError(FILE, "Some rates of the scale have a year, and others have none.")
        return entries
    if year not in years and (year is not None or len(years) > 1):
        raise InputError(
            "year",
            f"A base table is of one year, and the file has {spans(years)}. Choose with `year`.",
        )
    return [entry._replace(year=None) for entry in entries if year in (None, entry.year)]


def _ages(cell: Cell, kind: TableKind, wanted: range) -> list[int]:
    """A scale's end ages go on, so "<=20" is 20. Its rate for a band holds at each age."""
    age, width = age_label(cell)
    if age < 0:
        raise InputError(FILE, f"{quoted(cell)} is not an age from 0 to {OLDEST_AGE}.")
    end = age + (1 if width == OPEN else width)
    is_open_below = age == 0 and not text_of(cell).startswith("0")
    ages = [each for each in range(end - 1 if is_open_below else age, end) if each in wanted]
    if kind == "base" and ages and end > age + 1:
        raise InputError(
            FILE, f"{quoted(cell)} is a group of ages. Give a rate for each year of age."
        )
    return ages


def _numbers(entries: list[Entry], found: Found, options: TableOptions) -> tuple[Floats, float]:
    cells = [_with_leading_minus(entry.value) for entry in entries]
    signs = np.array([_SIGNS.get(text_of(cell)[-1:], 0) for cell in cells])
    bare = np.array(
        [
            text_of(cell)[:-1].strip() or "?" if sign else cell
            for cell, sign in zip(cells, signs, strict=True)
        ],
        dtype=object,
    )
    if not len(bare):
        return np.zeros(0), 1.0
    numbers = parse_numbers(bare, options.decimal or _decimal_mark(bare, found.decimal))
    for at in np.flatnonzero(
        np.isin(numbers.kinds, (NumberKind.UNREADABLE, NumberKind.SUPPRESSED))
    ):
        entry = entries[at]
        raise InputError(
            FILE,
            f"In {entry.place}, at age {text_of(entry.age)}, {quoted(entry.value)} is not a rate.",
        )
    if not signs.any():
        per = options.rates_per or found.rates_per or _stated_unit(found)
        return numbers.values / per, per
    per = float(signs.max())
    if options.rates_per not in (None, per):
        raise InputError("rates_per", "The rates carry their own sign, % or ‰. Leave it out.")
    for at in np.flatnonzero((signs != per) & (np.abs(numbers.values) > 0)):
        raise InputError(
            FILE,
            f"In {entries[at].place}, {quoted(entries[at].value)} lacks the sign that other rates "
            "carry. Write them all in one unit.",
        )
    return numbers.values / per, per


def _with_leading_minus(cell: Cell) -> Cell:
    match = _ACCOUNTING_NEGATIVE.fullmatch(cell) if isinstance(cell, str) else None
    return "-" + "".join(filter(None, match.groups())) if match else cell


def _decimal_mark(cells: CellArray, usual: DecimalMark | None) -> DecimalMark:
    evidence = decimal_evidence(cells)
    if "." in evidence and "," in evidence:
        raise InputError(
            FILE, f"The rates mix decimal marks: {evidence['.']!r:.40} and {evidence[',']!r:.40}."
        )
    if "," in evidence:
        return ","
    if None in evidence and "." not in evidence and not (usual and usual in evidence[None]):
        raise InputError(
            "decimal", f"{evidence[None]!r:.40} can be read two ways. Give the mark as `decimal`."
        )
    return "."


def _stated_unit(found: Found) -> float:
    units = units_in(found.own_words) or units_in(found.surrounding_words) or {1.0}
    if len(units) > 1:
        raise InputError("rates_per", "The file names several units. Give `rates_per`.")
    return units.pop()


def _as_grid(cells: dict[tuple[int, int | None], float]) -> tuple[Ints, Ints | None, Floats]:
    at_ages = np.array([age for age, _ in cells])
    at_years = np.array([year or 0 for _, year in cells])
    ages, years = (np.arange(each.min(), each.max() + 1) for each in (at_ages, at_years))
    values = np.full((len(ages), len(years)), np.nan)
    values[at_ages - ages[0], at_years - years[0]] = list(cells.values())
    gaps = np.isnan(values)
    for name, labels, empty in (("age", ages, gaps.all(1)), ("year", years, gaps.all(0))):
        if empty.any():
            raise InputError(
                FILE,
                f"The table has no rate for {name} {spans(labels[empty])}. Give one for each "
                f"single {name}; an empty cell is not read as zero.",
            )
    born = years - ages[:, None]
    if (gaps & (born >= born[~gaps].min()) & (born <= born[~gaps].max())).any():
        raise InputError(
            FILE,
            f"The scale has empty cells at ages {spans(ages[gaps.any(1)])}, in "
            f"{spans(years[gaps.any(0)])}. Fill them, or leave those ages out with `ages`.",
        )
    return ages, years if years[0] else None, values
