"""The cells of a member list as ids, sexes, dates and amounts."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortlife.arrays import Floats, Mask
from cohortlife.data.layouts.vocabulary import sex_labels
from cohortlife.data.members.headings import CURRENCY_CODES
from cohortlife.data.members.table import MemberTable
from cohortlife.errors import InputError, spans
from cohortlife.files.dates import DateOrder, Spelling, read_date, settle_order
from cohortlife.files.grid import Cell
from cohortlife.files.headers import text_of
from cohortlife.files.numbers import (
    CellArray,
    DecimalMark,
    NumberKind,
    decimal_evidence,
    parse_number,
    parse_numbers,
)
from cohortlife.options import OLDEST_AGE

Dates = NDArray[np.datetime64]

LONGEST_ID = 100
_LEAST_BARE_PERCENT = 5  # a share such as 1.5 is more likely a mistake than 1.5%
_BIRTHS = ("birth_date", "birth_year", "spouse_birth_date", "spouse_birth_year")
_MAY_BE_BLANK = ("retirement_age", "status", "death_date", "mortality_multiplier", "escalation")
_SEX_CODES = {"1": "male", "2": "female"}
_SIGN = rf"(?:[A-Z]{{0,2}}\$|[£€¥]|{'|'.join(CURRENCY_CODES.split())})"
_CURRENCY = re.compile(rf"^({_SIGN})\.? ?| ?({_SIGN})\.?$", re.IGNORECASE)
_UNIX_EPOCH = date(1970, 1, 1).toordinal()
_NO_DAY = np.iinfo(np.int64).min  # how numpy stores NaT


def clear_blanks(table: MemberTable) -> None:
    """Empty the optional cells that say "none" in some way, such as N/A or a dash."""
    for name in table.columns:
        if name.startswith("spouse") or name in _MAY_BE_BLANK:
            cells = table.columns[name]
            signs = [c for c in set(cells.tolist()) if isinstance(c, str) and not c[-1].isdigit()]
            blanks = [
                c for c in signs if parse_number(c, ".")[1] in (NumberKind.MISSING, NumberKind.DASH)
            ]
            if blanks:
                cells[pd.Series(cells).isin(blanks).to_numpy()] = None


def read_ids(table: MemberTable) -> NDArray[np.str_]:
    ids = [
        f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else text_of(cell)
        for cell in table.cells("id").tolist()
    ]
    lengths = np.fromiter(map(len, ids), int)
    table.reject(lengths == 0, "id", "is empty")
    table.reject(lengths > LONGEST_ID, "id", f"is longer than {LONGEST_ID} characters")
    codes = pd.factorize(np.array(ids, object))[0]
    firsts = table.rows[np.unique(codes, return_index=True)[1]][codes]
    repeats = (firsts != table.rows) & (lengths > 0)
    if repeats.any():
        first = firsts[repeats][0]
        remedy = "give each pension an id of its own"
        table.reject(repeats & (firsts == first), "id", f"repeats that of row {first}; {remedy}")
        table.reject(repeats & (firsts != first), "id", f"repeats an earlier one; {remedy}")
    return np.array(ids, f"U{min(max(lengths.max(), 1), LONGEST_ID)}")


def read_sexes(table: MemberTable) -> tuple[Mask, Mask]:
    """Whether each member is male, and each spouse."""
    own, spouses = table.cells("sex").tolist(), table.cells("spouse_sex").tolist()
    labels = {*own, *spouses} - {None}
    sexes: Mapping[Cell, str] = sex_labels(labels)
    if {text_of(label) for label in labels} <= _SEX_CODES.keys():
        sexes = {label: _SEX_CODES[text_of(label)] for label in labels}
        table.warn("sex_codes", "The sex codes 1 and 2 were read as male and female.")
    codes = {label: {"female": 0, "male": 1}.get(sex, -1) for label, sex in sexes.items()}
    member, spouse = (np.array([codes.get(cell, -1) for cell in each]) for each in (own, spouses))
    table.reject(member < 0, "sex", "must be male or female, or M or F")
    table.reject((spouse < 0) & table.given("spouse_sex"), "spouse_sex", "must be male or female")
    return member == 1, np.where(spouse < 0, member == 0, spouse == 1)


def read_births(
    table: MemberTable, order: DateOrder | None, two_digit_years_from: int | None
) -> tuple[Dates, Dates]:
    """Of members and of spouses. One order of day and month holds throughout."""
    columns = {name: table.cells(name).tolist() for name in _BIRTHS if name in table.columns}
    rows: dict[Cell, int] = {}
    for cells in columns.values():
        rows = dict(zip(cells[::-1], table.rows[::-1].tolist(), strict=True)) | rows
    rows.pop(None, None)
    spellings = {cell: read_date(cell, two_digit_years_from) for cell in rows}
    short = [rows[cell] for cell, each in spellings.items() if each.has_short_year]
    if short and two_digit_years_from is None:
        raise InputError(
            "two_digit_years_from",
            f"The year of birth in row {min(short)} has two digits. Write years in full, or set "
            "`two_digit_years_from` to the earliest year that they could mean, such as 1920.",
        )
    in_turn = sorted(spellings, key=rows.__getitem__)
    order = order or settle_order([(rows[cell], spellings[cell]) for cell in in_turn])
    check_spellings(table, list(spellings.values()))
    dates = {name: _dates(table, name, cells, spellings, order) for name, cells in columns.items()}
    table.reject(~table.given("birth_date") & ~table.given("birth_year"), "birth_date", "is empty")
    return _date_or_year(table, dates, "birth"), _date_or_year(table, dates, "spouse_birth")


def check_spellings(table: MemberTable, spellings: list[Spelling]) -> None:
    if any(each.form == "serial" for each in spellings):
        table.warn(
            "date_serials",
            "Numbers among the dates were read as Excel's count of days from 1900. From a workbook "
            "that counts from 1904, they are four years early: format them as dates.",
        )
    days = {day.day for each in spellings if each.form == "fixed" for day in each.dates.values()}
    texts = [each for each in spellings if each.form == "ordered"]
    if len(days) > 1 and max(days) <= 12 and texts and all(len(e.dates) == 1 for e in texts):
        table.warn(
            "dates_partly_converted",
            "Only dates whose day could be a month are stored as dates. A spreadsheet set to "
            "another country may have swapped their days and months: check them at their source.",
        )


def _dates(
    table: MemberTable,
    name: str,
    cells: list[Cell],
    spellings: Mapping[Cell, Spelling],
    order: DateOrder,
) -> Dates:
    found = {cell: spellings[cell] for cell in set(cells) if cell is not None}
    # Among years, 19600 is a slip of the finger and not a count of days.
    has_years = name.endswith("year") or any(each.form == "year" for each in found.values())
    days: dict[Cell, int] = {
        cell: day.toordinal() - _UNIX_EPOCH
        for cell, each in found.items()
        if (day := each.under(order)) and not (has_years and each.form == "serial")
    }
    dates = np.array([days.get(cell, _NO_DAY) for cell in cells], np.int64).view("datetime64[D]")
    problem = "is not a date or a year; write it as YYYY-MM-DD or YYYY"
    table.reject(np.isnat(dates) & table.given(name), name, problem)
    return dates


def _date_or_year(table: MemberTable, found: Mapping[str, Dates], prefix: str) -> Dates:
    none = np.full(len(table.rows), "NaT", "datetime64[D]")
    dates, years = (found.get(f"{prefix}_{part}", none) for part in ("date", "year"))
    differ = dates.astype("datetime64[Y]") != years.astype("datetime64[Y]")
    both = ~np.isnat(dates) & ~np.isnat(years)
    table.reject(both & differ, f"{prefix}_year", f"disagrees with {prefix}_date")
    return np.where(np.isnat(dates), years, dates)


def read_amounts(
    table: MemberTable, mark: DecimalMark | None, may_wait: Mask
) -> tuple[Floats, Floats, Floats]:
    """Pensions, retirement ages and spouses' shares. One decimal mark holds throughout.

    Only those who `may_wait` for their pension need a retirement age. The others' may be NaN.
    """
    amounts, is_money = _in_one_currency(table)
    written = table.cells("spouse_share").tolist()
    in_percent = np.array([isinstance(cell, str) and cell.endswith("%") for cell in written])
    parts = np.array(written, object)
    parts[in_percent] = [cell[:-1].rstrip() for cell in parts[in_percent]]
    columns = (amounts, table.cells("retirement_age"), parts)
    mark = mark or _decimal_mark(np.concatenate(columns), table.delimiter, is_money)
    pensions, ages, shares = (_numbers(cells, mark) for cells in columns)
    table.reject(~(pensions >= 0), "pension", "must be an amount for a year, of 0 or more")
    has_own_words = any(each.code == "unknown_status" for each in table.warnings)
    table.reject(
        ~((ages >= 0) & (ages <= OLDEST_AGE)) & (may_wait | table.given("retirement_age")),
        "retirement_age",
        f"must be an age up to {OLDEST_AGE}; for a pension in payment, the age at which it began, "
        "or none if the status says that it is in payment"
        + " (`labels` says what the list's own words for a status mean)"
        * has_own_words,
    )
    _check_total(table, pensions, mark)
    return pensions, ages, _as_fractions(table, shares, in_percent)


def read_pensions(table: MemberTable, mark: DecimalMark | None) -> Floats:
    """The pensions of a list that holds no other amounts."""
    amounts, is_money = _in_one_currency(table)
    pensions = _numbers(amounts, mark or _decimal_mark(amounts, table.delimiter, is_money))
    table.reject(~(pensions >= 0), "pension", "must be an amount for a year, of 0 or more")
    return pensions


def _in_one_currency(table: MemberTable) -> tuple[CellArray, bool]:
    """The pensions without their currency sign, and whether any had one."""
    amounts, currencies = _without_currency(table.cells("pension"))
    if len(currencies) > 1:
        raise InputError(
            f"{table.location}.pension",
            f"The pensions carry different currency signs, in rows "
            f"{spans(table.rows[list(currencies.values())])}. Convert them to one currency.",
        )
    return amounts, bool(currencies)


def _without_currency(cells: CellArray) -> tuple[CellArray, dict[str, int]]:
    """The amounts, and a place where each currency sign stands."""
    amounts: list[Any] = cells.tolist()
    signs: dict[str, int] = {}
    for at, cell in enumerate(amounts):
        is_decorated = isinstance(cell, str) and not (cell[0].isdigit() and cell[-1].isdigit())
        if is_decorated and (found := _CURRENCY.search(cell)):
            signs.setdefault((found[1] or found[2]).casefold(), at)
            amounts[at] = cell[: found.start()] + cell[found.end() :]
    return np.array(amounts, object), signs


def _decimal_mark(cells: CellArray, delimiter: str | None, is_money: bool) -> DecimalMark:
    evidence = decimal_evidence(cells)
    if "." in evidence and "," in evidence:
        raise InputError(
            "decimal",
            "The members' numbers mix decimal points and decimal commas. Write them all the same "
            "way, or set `decimal` to list the rows that differ.",
        )
    if set(evidence) != {None}:
        return "," if "," in evidence else "."
    has_point = "." in evidence[None]
    if is_money:  # none of the currencies has three decimals
        return "," if has_point else "."
    if delimiter == "," and has_point:
        return "."
    raise InputError(
        "decimal",
        "In numbers such as 1,234 or 1.234 the mark may start the decimals or separate thousands. "
        "Set `decimal` to the decimal mark, '.' or ','.",
    )


def _numbers(cells: CellArray, mark: DecimalMark) -> Floats:
    """Plain numbers, or NaN. One with a flag is refused, since "100 pm" is not 100 a year."""
    numbers = parse_numbers(cells, mark)
    return np.where(numbers.kinds == NumberKind.NUMBER, numbers.values, np.nan)


def _check_total(table: MemberTable, pensions: Floats, mark: DecimalMark) -> None:
    stated = _numbers(_without_currency(np.array([table.total], object))[0], mark)[0]
    rounding = np.sqrt(len(pensions))
    if abs(stated - pensions.sum()) > rounding:
        table.warn(
            "total_differs",
            "The last row of totals is not the sum of the pensions. Check that the list is whole.",
        )


def _as_fractions(table: MemberTable, shares: Floats, in_percent: Mask) -> Floats:
    bare = ~in_percent & (shares > 0)
    if bare.any() and (shares[bare] >= _LEAST_BARE_PERCENT).all():
        in_percent = in_percent | bare
        table.warn("shares_in_percent", "The spouses' shares were read as percentages.")
    shares = np.where(in_percent, shares / 100, shares)
    given = table.given("spouse_share")
    problem = "must be from 0 to 1, or from 0% to 100%"
    table.reject(given & ~((shares >= 0) & (shares <= 1)), "spouse_share", problem)
    return np.where(given, shares, 0.0)
