"""The cells of a file of records as dates and amounts, with every impossible row refused."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.members.statuses import DECEASED, read_statuses
from cohortlife.data.members.table import MemberTable
from cohortlife.data.members.values import Dates, read_pensions, read_sexes
from cohortlife.data.records.dates import read_dates
from cohortlife.data.records.exposure import Spells, years_of
from cohortlife.data.records.settings import DatasetOptions
from cohortlife.errors import spans
from cohortlife.options import OLDEST_AGE

_LARGEST_PENSION = 1e15
_NEVER = np.datetime64("9999-12-31")


@dataclass(frozen=True, eq=False, repr=False)
class Lives:
    """An entry for each record. None stands for a column that is absent or not needed."""

    spells: Spells
    is_male: Mask | None
    amounts: Floats | None


def read_lives(table: MemberTable, options: DatasetOptions, study_end: np.datetime64) -> Lives:
    dates = read_dates(table, options.date_order, options.two_digit_years_from)
    births, entries, exits, deaths = (
        dates[f"{n}_date"] for n in ("birth", "entry", "exit", "death")
    )
    is_male = read_sexes(table)[0] if "sex" in table.columns else None
    amounts = read_pensions(table, options.decimal) if "pension" in table.columns else None
    if amounts is not None:
        table.reject(amounts > _LARGEST_PENSION, "pension", f"is above {_LARGEST_PENSION:.0e}")
    if "status" in table.columns:
        # What a valuation is warned of, such as an active member, has no bearing here.
        is_dead = read_statuses(replace(table, warnings=[]), options.labels) == DECEASED
        table.reject(is_dead & np.isnat(deaths), "death_date", "is needed for the deceased")
    table.reject(entries < births, "entry_date", "is before the date of birth")
    table.reject(exits < entries, "exit_date", "is before entry_date")
    table.reject(deaths < entries, "death_date", "is before entry_date")
    table.refuse_bad_rows()

    lasts = np.fmin(np.fmin(exits, deaths), _NEVER)
    spells = Spells(births, entries, lasts, deaths == lasts)
    too_old = years_of(np.minimum(lasts, study_end)) - years_of(births) > OLDEST_AGE
    table.reject(too_old, "birth_date", f"gives an age above {OLDEST_AGE}")
    ids = _id_codes(table)
    _check_overlaps(table, ids, spells)
    life = pd.factorize(ids * 2**20 + (births - births.min()).astype(int))[0]
    first_deaths = np.full(len(life), _NEVER)
    np.fmin.at(first_deaths, life, deaths)
    problem = "is observed after the date of death in another row with the same id and birth"
    table.reject(lasts > first_deaths[life], "", problem)
    table.refuse_bad_rows()

    is_counted = np.bincount(life, spells.died)[life] > 0
    if (lost := (deaths > exits) & (deaths <= study_end) & ~is_counted).any():
        table.warn(
            "death_after_exit",
            f"In rows {spans(table.rows[lost])} ({lost.sum():,} in all) the life left before it "
            "died, so the death does not count. If it left by dying, empty its exit_date.",
        )
    if (late := exits > deaths).any():
        message = f"In rows {spans(table.rows[late])} exit_date is after the death, and is ignored."
        table.warn("exit_after_death", message)
    return Lives(spells, is_male, amounts)


def _id_codes(table: MemberTable) -> Ints:
    """Equal for the rows of one id."""
    if "id" not in table.columns:
        table.warn("no_ids", "The records have no id, so a life that is listed twice counts twice.")
        return np.arange(len(table.rows))
    table.reject(~table.given("id"), "id", "is empty")
    table.refuse_bad_rows()
    ids = table.cells("id")
    if pd.api.types.infer_dtype(ids) == "mixed":  # a workbook may hold one id as number and as text
        ids = np.array([str(cell).removesuffix(".0") for cell in ids], object)
    return pd.factorize(ids)[0]


def _check_overlaps(table: MemberTable, ids: Ints, spells: Spells) -> None:
    order = np.lexsort((spells.firsts, ids))
    # Days are counted on from one id to the next, so that one running maximum serves them all.
    firsts, lasts = (_in_turn(ids, days)[order] for days in (spells.firsts, spells.lasts))
    reached = np.maximum.accumulate(lasts)
    clashes = np.flatnonzero(firsts[1:] <= reached[:-1]) + 1
    if not clashes.size:
        return
    rows = table.rows[order]
    first = clashes[rows[clashes].argmin()]
    other = rows[reached.searchsorted(reached[first - 1])]
    remedy = "the days of entry and exit both count, and a life's pensions belong in one row"
    table.reject(table.rows == rows[first], "id", f"overlaps in time with row {other}; {remedy}")
    rest = np.isin(table.rows, rows[clashes[clashes != first]])
    table.reject(rest, "id", "overlaps in time with another row")
    table.refuse_bad_rows()


def _in_turn(ids: Ints, days: Dates) -> Ints:
    return ids * 2**23 + days.astype(int)
