"""The dates of a file of records. Each spelling is read once, and one order holds throughout."""

import re

import numpy as np
import pandas as pd

from cohortlife.data.members.deaths import NO_DEATH
from cohortlife.data.members.table import MemberTable
from cohortlife.data.members.values import Dates, check_spellings
from cohortlife.data.records.exposure import years_of
from cohortlife.data.records.table import DATES
from cohortlife.errors import InputError, spans
from cohortlife.files.dates import DateOrder, Spelling, read_date, settle_order
from cohortlife.files.grid import Cell
from cohortlife.files.headers import words
from cohortlife.files.numbers import NumberKind, parse_number

_MAY_BE_EMPTY = ("exit_date", "death_date")
# 31 December 9999 as a spreadsheet's count of days or in digits alone, and pandas' empty date.
_NOT_YET = ("2958465", "31129999", "12319999", "nat")
_CLOCK = re.compile(r"(?<=\d)[T ]\d\d:\d\d:\d\d(?:\.\d+)?$")


def read_dates(
    table: MemberTable, order: DateOrder | None, two_digit_years_from: int | None
) -> dict[str, Dates]:
    """By field, with NaT where there is none. A year of birth alone stands for its 1 July."""
    codes, cells = {}, {}
    rows: dict[Cell, int] = {}
    for name in DATES:
        codes[name], distinct = pd.factorize(table.cells(name))
        cells[name] = [_CLOCK.sub("", c) if isinstance(c, str) else c for c in distinct.tolist()]
        found, firsts = np.unique(codes[name], return_index=True)
        for cell, row in zip(cells[name], table.rows[firsts[found >= 0]].tolist(), strict=True):
            rows[cell] = min(row, rows.get(cell, row))
    in_turn = sorted(rows, key=rows.__getitem__)
    spellings = {cell: read_date(cell, two_digit_years_from) for cell in in_turn}
    short = next((rows[cell] for cell, each in spellings.items() if each.has_short_year), None)
    if short and two_digit_years_from is None:
        raise InputError(
            "two_digit_years_from",
            f"A year in row {short} has two digits. Write years in full, or set "
            "`two_digit_years_from` to the earliest year that they could mean, such as 1930.",
        )
    order = order or settle_order((rows[cell], each) for cell, each in spellings.items())
    check_spellings(table, list(spellings.values()))
    dates = {}
    for name in DATES:
        own = [spellings[cell] for cell in cells[name]]
        # The code of an empty cell is -1, which picks the entry that is added last.
        dates[name] = _days(name, own, order)[codes[name]]
        is_none = [
            name in _MAY_BE_EMPTY and not each.dates and _says_none(cell)
            for cell, each in zip(cells[name], own, strict=True)
        ]
        unread = np.isnat(dates[name]) & ~np.array([*is_none, True])[codes[name]]
        table.reject(unread, name, "is not a date; write it as YYYY-MM-DD")
        if name == "birth_date":
            is_year = np.array([*(each.form == "year" for each in own), True])[codes[name]]
    table.reject(~table.given("entry_date"), "entry_date", "is empty")
    table.reject(~table.given("birth_date") & ~table.given("birth_year"), "birth_date", "is empty")
    days, years = dates["birth_date"], dates.pop("birth_year")
    differ = ~np.isnat(days) & ~np.isnat(years) & (years_of(days) != years_of(years))
    table.reject(differ, "birth_year", "disagrees with birth_date")
    if is_year.any():
        message = f"Rows {spans(table.rows[is_year])} give only a year of birth, read as 1 July."
        table.warn("birth_years", message)
    return dates | {"birth_date": np.where(np.isnat(days), years, days)}


def _days(name: str, spellings: list[Spelling], order: DateOrder) -> Dates:
    """The day of each spelling that this field can take, and then NaT."""
    barred = None if name.startswith("birth") else "year"
    if not barred and (name == "birth_year" or any(each.form == "year" for each in spellings)):
        barred = "serial"  # among years, 19600 is a slip of the finger and not a count of days
    days = [None if each.form == barred else each.under(order) for each in spellings]
    return np.array([*days, None], "datetime64[D]")


def _says_none(cell: Cell) -> bool:
    is_blank = parse_number(cell, ".")[1] in (NumberKind.MISSING, NumberKind.DASH)
    text = words(cell)
    return is_blank or text in _NOT_YET or bool(text and NO_DEATH.fullmatch(text))
