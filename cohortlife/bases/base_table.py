"""Give a base table an end."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.layouts.vocabulary import sex_in
from cohortlife.data.standard.table import StandardTable
from cohortlife.data.surface import Sex
from cohortlife.errors import InputError, Notice
from cohortlife.tables.closure import FITTING_AGES, LOWEST_SOUND_AGE, Closure, close
from cohortlife.tables.life_table import LifeTable, central_rates

CLOSING_AGE = 120


@dataclass(frozen=True, eq=False)
class EndedTable:
    """A base table whose last age, and no other, has a q of 1."""

    ages: Ints
    qx: Floats
    closure: Closure
    """`from_age` is the first age that the table did not give."""
    is_cut_short: bool = False
    """Whether it stops too young for a curve to go on from it."""
    warnings: tuple[Notice, ...] = ()


def ended(table: StandardTable, sex: Sex) -> EndedTable:
    """End a table at its own q of 1, or else after all the ages that it gives."""
    qx, first, last = table.values[:, 0], int(table.ages[0]), int(table.ages[-1])
    if table.values.shape[1] > 1 or not ((qx >= 0) & (qx <= 1)).all() or qx[0] == 1:
        raise InputError(
            "table", "A base table has one q from 0 to 1 at each age, below 1 at first."
        )
    if (qx == 1).any():
        size = int(np.argmax(qx == 1)) + 1
        return EndedTable(table.ages[:size], qx[:size], Closure(method="none"))

    found = f"The base table stops at age {last} with a q of {qx[-1]:.4g}, not 1."
    closure = Closure(method="kannisto", from_age=last + 1)
    recent = qx[-FITTING_AGES:]
    if is_cut_short := last < LOWEST_SOUND_AGE or len(recent) < FITTING_AGES or not recent.all():
        notice = Notice(
            "table_ends_early",
            f"{found} It gives no life expectancy, and serves only for lives and payments up to "
            "that age.",
        )
    elif last + 1 >= CLOSING_AGE:
        notice = Notice("table_closed", f"{found} All who reach {last + 1} die within a year.")
    else:
        mx = close(central_rates(qx, first, sex)[:, None], first, table.ages[:1], closure)[:, 0]
        qx = np.append(qx, LifeTable(mx, first, sex).qx[len(qx) : -1])
        notice = Notice(
            "table_closed",
            f"{found} A logistic curve continues it to age {CLOSING_AGE}, where q is 1.",
        )
    ages = np.arange(first, first + len(qx) + 1)
    return EndedTable(ages, np.append(qx, 1.0), closure, is_cut_short, (notice,))


def sex_warnings(table: StandardTable, sex: Sex) -> list[Notice]:
    named = table.sex or sex_in(table.name)
    if {named, sex} != {"female", "male"}:
        return []
    used = repr(table.name) if table.name else f"a table of {named}s"
    return [Notice("other_sex", f"The basis is for {sex}s, but it uses {used}.")]
