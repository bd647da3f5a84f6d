"""Dates as people and spreadsheets write them. Messages name rows, and never quote a date."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

from cohortlife.errors import InputError
from cohortlife.files.grid import Cell
from cohortlife.files.headers import Vocabulary, folded
from cohortlife.options import FIRST_YEAR, LAST_YEAR

DateOrder = Literal["dmy", "mdy", "ymd"]
DateForm = Literal["fixed", "ordered", "year", "serial"]

_EXCEL_EPOCH = date(1899, 12, 30)
_LAST_SERIAL = 73_050  # the end of 2099
_GUESSED_START = 1901  # so that 00 is a leap year
_MONTHS = Vocabulary(
    {
        1: "jan, januar*, janv*, ene, enero, gen, gennaio, janeiro",
        2: "feb, febr*, febbraio, fev, fevr*, fevereiro",
        3: "mar, march, mars, marz*, mrz, mrt, maart, marts, marco",
        4: "apr, april*, avr, avril, abr, abril",
        5: "may, mai, maj, mei, mayo, mag, maggio, maio",
        6: "jun, june, juni*, juin, giu, giugno, junho",
        7: "jul, july, juli*, juil*, lug, luglio, julho",
        8: "aug, august*, aout, ago, agosto",
        9: "sep, sept*, set, settembre, setembro",
        10: "oct, octob*, octubre, okt*, ott, ottobre, out, outubro",
        11: "nov, novemb*, noviembre",
        12: "dec, decemb*, dez*, dic, dicembre, diciembre",
    }
)
_TIME = re.compile(
    r"(?:t|,? +)\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+][\d:]+)?$"
)
_FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|(?:mon|tues|wednes|thurs|fri|satur|sun)day)\b"
)
_THREE_NUMBERS = re.compile(r"(\d{1,4}) ?[-/. ] ?(\d{1,2}) ?[-/. ] ?(\d{1,4})\.?", re.ASCII)
_ONE_NUMBER = re.compile(r"(\d{1,8})(?:[.,]0+)?", re.ASCII)


@dataclass(frozen=True)
class Spelling:
    """What one cell can mean."""

    form: DateForm
    dates: Mapping[DateOrder | None, date]
    """By order; under None if no order is needed. Empty if the cell is no date."""
    has_short_year: bool = False

    def under(self, order: DateOrder) -> date | None:
        return self.dates.get(None) or self.dates.get(order)


_NO_DATE = Spelling("fixed", {})


def read_date(cell: Cell, two_digit_years_from: int | None) -> Spelling:
    """A year alone is its 1 July. With no start for two-digit years, their century is a guess."""
    text, start = folded(cell), two_digit_years_from or _GUESSED_START
    if ":" in text:
        text = _TIME.sub("", text)
    if found := _THREE_NUMBERS.fullmatch(text):
        first, second, third = found.groups()
        if len(first) == 4:
            return _spelling("fixed", {None: (first, second, third)}, start)
        parts: dict[DateOrder | None, tuple[str, str, str]] = {
            "dmy": (third, second, first),
            "mdy": (third, first, second),
            "ymd": (first, second, third),
        }
        return _spelling("ordered", parts, start)
    if found := _ONE_NUMBER.fullmatch(text):
        return _from_number(found[1], start)
    return _from_month_name(text, start)


def settle_order(spellings: Iterable[tuple[int, Spelling]]) -> DateOrder:
    """The one order that fits every date, given each with a row that holds it."""
    orders: list[DateOrder] = ["dmy", "mdy", "ymd"]
    ordered = [(row, each) for row, each in spellings if each.form == "ordered"]
    decisive = None
    for row, each in ordered:
        fitting = [order for order in orders if order in each.dates]
        if not fitting:
            raise InputError(
                "date_order",
                f"The dates in rows {decisive} and {row} have day and month in different orders. "
                "Write every date the same way, or set `date_order` to list the rows that differ.",
            )
        if fitting != orders:
            orders, decisive = fitting, row
    for row, each in ordered:
        if len({each.dates[order] for order in orders}) > 1:
            raise InputError(
                "date_order",
                f"Day and month could be swapped in the dates, as in row {row}. "
                f"Set `date_order` to {' or '.join(orders)}, or write dates as YYYY-MM-DD.",
            )
    return orders[0]


def _from_number(digits: str, start: int) -> Spelling:
    if len(digits) <= 2 or (len(digits) == 4 and int(digits) <= LAST_YEAR):
        return _spelling("year", {None: (digits, "7", "1")}, start)
    if len(digits) <= 5:
        is_serial = LAST_YEAR < int(digits) <= _LAST_SERIAL and digits[0] != "0"
        day = _EXCEL_EPOCH + timedelta(int(digits))
        return Spelling("serial", {None: day}) if is_serial else _NO_DATE
    digits = digits.zfill(8) if len(digits) == 7 else digits  # a spreadsheet drops the first zero
    parts: dict[DateOrder | None, tuple[str, str, str]] = {
        "dmy": (digits[4:], digits[2:4], digits[:2]),
        "mdy": (digits[4:], digits[:2], digits[2:4]),
        "ymd": (digits[:-4], digits[-4:-2], digits[-2:]),
    }
    return _spelling("ordered", parts, start)


def _from_month_name(text: str, start: int) -> Spelling:
    text = _FILLER.sub(" ", text)
    names, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"[0-9]+", text)
    if len(names) != 1 or len(numbers) != 2 or not (month := _MONTHS.exact(names[0])):
        return _NO_DATE
    year, day = numbers if len(numbers[0]) == 4 else reversed(numbers)
    return _spelling("fixed", {None: (year, str(month), day)}, start)


def _spelling(
    form: DateForm, parts: Mapping[DateOrder | None, tuple[str, str, str]], start: int
) -> Spelling:
    dates, is_short = {}, False
    for order, (year, month, day) in parts.items():
        if len(year) not in (2, 4) or len(day) > 2:
            continue
        full = int(year) if len(year) == 4 else start + (int(year) - start) % 100
        try:
            found = date(full, int(month), int(day))
        except ValueError:
            continue
        if FIRST_YEAR <= full <= LAST_YEAR:
            dates[order], is_short = found, len(year) == 2
    return Spelling(form, dates, is_short) if dates else _NO_DATE
