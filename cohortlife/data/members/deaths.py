"""The dates of death in a member list."""

import re
from collections.abc import Iterable

import numpy as np

from cohortlife.data.members.table import MemberTable
from cohortlife.data.members.values import Dates
from cohortlife.files.dates import DateOrder, Spelling, read_date
from cohortlife.files.grid import Cell
from cohortlife.files.headers import words

_TWO_DIGIT_YEARS_FROM = 1970
# What databases and spreadsheets hold in place of an empty date.
NO_DEATH = re.compile(
    r"[0 ]*|alive|living|no|n|none|false|.*\b(?:9999|1899|1753|0001)\b.*|99991231"
    r"|(?:1900 0?1 0?[01]|0?[01] 0?[01] 1900)(?: .*)?"
)


def read_deaths(table: MemberTable, births: Dates, order: DateOrder | None) -> tuple[Dates, Dates]:
    """The earliest and the latest day that each date of death could mean, or NaT.

    A valuation asks only whether a member has died by its date, so it seldom needs to know the
    order of day and month, or more than the year.
    """
    cells = table.cells("death_date").tolist()
    spellings = {
        cell: read_date(cell, _TWO_DIGIT_YEARS_FROM)
        for cell in set(cells)
        if not NO_DEATH.fullmatch(words(cell))
    }
    orders = {order} if order else _possible_orders(table, spellings.values())
    spans: dict[Cell, tuple[str, str]] = {c: _span(each, orders) for c, each in spellings.items()}
    days = np.array([spans.get(cell, ("NaT", "NaT")) for cell in cells], "datetime64[D]")
    earliest, latest = days.T.copy()
    given = np.array([cell in spellings for cell in cells])
    problem = "is not a date; write it as YYYY-MM-DD, or leave it empty for a living member"
    table.reject(given & np.isnat(earliest), "death_date", problem)
    table.reject(latest < births, "death_date", "is before the birth")
    return earliest, latest


def _possible_orders(table: MemberTable, deaths: Iterable[Spelling]) -> set[DateOrder]:
    """Those that fit every death, and every birth too unless the births are written otherwise."""
    orders: set[DateOrder] = {"dmy", "mdy", "ymd"}
    fitting = [each.dates for each in deaths if each.form == "ordered"]
    orders = orders.intersection(*fitting) or orders
    if not fitting or len(orders) == 1:
        return orders
    births = [read_date(cell, None) for cell in set(table.cells("birth_date").tolist())]
    return orders.intersection(*(each.dates for each in births if each.form == "ordered")) or orders


def _span(spelling: Spelling, orders: set[DateOrder]) -> tuple[str, str]:
    days = sorted(day for order in orders if (day := spelling.under(order)))
    if not days:
        return "NaT", "NaT"
    if spelling.form == "year":
        return f"{days[0].year}-01-01", f"{days[0].year}-12-31"
    return days[0].isoformat(), days[-1].isoformat()
