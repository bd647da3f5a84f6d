"""The members of a pension scheme, from a file, a DataFrame or JSON rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.layouts.settings import Labels, Name
from cohortlife.data.members.deaths import read_deaths
from cohortlife.data.members.own_terms import read_escalations, read_multipliers
from cohortlife.data.members.statuses import BY_AGE, DEFERRED, NO_GROUP, read_groups, read_statuses
from cohortlife.data.members.table import LOCATION, MemberTable, find_members
from cohortlife.data.members.values import (
    clear_blanks,
    read_amounts,
    read_births,
    read_ids,
    read_sexes,
)
from cohortlife.errors import InputError, Notice, spans
from cohortlife.files.cells import to_cell
from cohortlife.files.dates import DateOrder
from cohortlife.files.grid import Grid, Limits
from cohortlife.files.numbers import DecimalMark
from cohortlife.files.reading import frame_grid, read_grids
from cohortlife.options import OLDEST_AGE, Options, Year
from cohortlife.text import check_values

_DEFAULT_LIMITS = Limits()


class Member(Options):
    """One row of a member list. Give a date or a year of birth."""

    id: str | int
    """Unique in the list."""
    sex: Literal["female", "male"]
    birth_date: date | None = None
    birth_year: Year | None = None
    """Stands for 1 July."""
    pension: float = Field(ge=0)
    """The amount for a year."""
    retirement_age: float | None = Field(None, ge=0, le=OLDEST_AGE)
    """Needed unless the member is in payment by their status, or has died."""
    spouse_share: float | None = Field(None, ge=0, le=1)
    """The part of the pension that a surviving spouse receives."""
    spouse_birth_date: date | None = None
    spouse_birth_year: Year | None = None
    spouse_sex: Literal["female", "male"] | None = None
    """Left out, the other sex."""
    status: str | None = None
    """deferred, pensioner, dependant, ill_health or deceased, or a scheme's word for one. Left out,
    the member is deferred until the retirement age."""
    death_date: date | None = None
    """A member who died by the valuation date is worth only the spouse's pension."""
    group: str | None = None
    """Any label but a sex, a status or `total`, for a key of `jobs` and for totals."""
    mortality_multiplier: float | None = None
    """In place of the valuation's, for the member's own life."""
    escalation: float | None = None
    """In place of the valuation's, for the pension and the spouse's."""


class MemberFileOptions(Options):
    """Each field settles something that a member file may leave open."""

    sheet: Name | None = None
    """The sheet that holds the members."""
    decimal: DecimalMark | None = None
    """The decimal mark, for numbers such as 1,234 that can be read both ways."""
    date_order: DateOrder | None = None
    """The order of day, month and year, for dates such as 01/02/1960."""
    two_digit_years_from: Year | None = None
    """The first of the hundred years that two digits stand for: with 1920, 19 is 2019."""
    labels: Labels | None = None
    """What the list's own words for a status mean, such as {"P": "pensioner"}."""


@dataclass(frozen=True, eq=False, repr=False)
class Members:
    """Parallel arrays, in the order of the list."""

    ids: NDArray[np.str_]
    rows: Ints
    """As the user counts them, from 1."""
    is_male: Mask
    births: NDArray[np.datetime64]
    pensions: Floats
    retirement_ages: Floats
    """NaN where none is given or needed."""
    spouse_shares: Floats
    """0 where there is no spouse's pension."""
    spouse_births: NDArray[np.datetime64]
    """NaT where there is no spouse's pension."""
    spouse_is_male: Mask
    spouse_unknown: Mask
    """Where the list gives neither a spouse's share nor their birth."""
    statuses: Ints
    """Positions in STATUSES, or BY_AGE."""
    earliest_deaths: NDArray[np.datetime64]
    latest_deaths: NDArray[np.datetime64]
    """With `earliest_deaths`, the days that a date of death could mean. NaT if there is none."""
    groups: Ints
    """Positions in `group_names`, or NO_GROUP."""
    group_names: NDArray[np.str_]
    multipliers: Floats
    escalations: Floats
    """NaN where the valuation's holds, as in `multipliers`."""
    warnings: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def group_labels(self) -> NDArray[np.object_]:
        """Each member's group, or an empty text."""
        return np.array([*self.group_names.tolist(), ""], object)[self.groups]


def without_particulars(spouse_shares: Floats) -> dict[str, Any]:
    """The optional fields of `Members`, for a list that has none of their columns."""
    count = len(spouse_shares)
    return {
        "spouse_unknown": spouse_shares == 0,
        "statuses": np.full(count, BY_AGE),
        "earliest_deaths": np.full(count, "NaT", "datetime64[D]"),
        "latest_deaths": np.full(count, "NaT", "datetime64[D]"),
        "groups": np.full(count, NO_GROUP),
        "group_names": np.array([], str),
        "multipliers": np.full(count, np.nan),
        "escalations": np.full(count, np.nan),
    }


_DEFAULT_OPTIONS = MemberFileOptions()


def read_members(
    source: bytes | pd.DataFrame | Sequence[Mapping[str, Any]],
    options: MemberFileOptions = _DEFAULT_OPTIONS,
    limits: Limits = _DEFAULT_LIMITS,
) -> Members:
    """Every member, or an InputError that names the bad rows. No message holds a member's data."""
    table = find_members(_grids(source, limits), options.sheet)
    table.refuse_bad_rows()  # cells in the wrong columns would mislead every later step
    clear_blanks(table)
    ids, (is_male, spouse_is_male) = read_ids(table), read_sexes(table)
    births, spouse_births = read_births(table, options.date_order, options.two_digit_years_from)
    statuses = read_statuses(table, options.labels)
    deaths = read_deaths(table, births, options.date_order)
    may_wait = np.isin(statuses, (BY_AGE, DEFERRED)) & np.isnat(deaths[0])
    pensions, retirement_ages, shares = read_amounts(table, options.decimal, may_wait)
    _check_spouses(table, shares)
    spouse_unknown = np.isnat(spouse_births) & ~table.given("spouse_share")
    table.refuse_bad_rows()
    spouse_births[shares == 0] = np.datetime64("NaT")
    return Members(
        ids,
        table.rows,
        is_male,
        births,
        pensions,
        retirement_ages,
        shares,
        spouse_births,
        spouse_is_male,
        spouse_unknown,
        statuses,
        *deaths,
        *read_groups(table),
        read_multipliers(table),
        read_escalations(table),
        tuple(table.warnings),
    )


def _grids(
    source: bytes | pd.DataFrame | Sequence[Mapping[str, Any]], limits: Limits
) -> list[Grid]:
    if isinstance(source, bytes):
        return read_grids(source, LOCATION, limits)
    if isinstance(source, pd.DataFrame):
        return [frame_grid(source, LOCATION, limits)]
    if not source:
        raise InputError(LOCATION, "The list of members is empty. Give a row for each.")
    for number, row in enumerate(source, 1):
        if not isinstance(row, Mapping):
            raise InputError(LOCATION, f"Row {number} must map field names to values.")
        check_values(dict(row), LOCATION, number - 1)
    names = list(dict.fromkeys(chain.from_iterable(source)))
    limits.check_cells(len(source) * len(names), LOCATION)
    rows = [[to_cell(row.get(name)) for name in names] for row in source]
    return [Grid([[to_cell(name) for name in names], *rows], "json")]


def _check_spouses(table: MemberTable, shares: Floats) -> None:
    is_born = table.given("spouse_birth_date") | table.given("spouse_birth_year")
    problem = "is needed with a spouse's share; give a date or a year, or a share of 0"
    table.reject((shares > 0) & ~is_born, "spouse_birth_date", problem)
    if (unshared := is_born & ~table.given("spouse_share")).any():
        table.warn(
            "spouse_without_share",
            f"Rows {spans(table.rows[unshared])} have a spouse but no spouse_share, so no spouse's "
            "pension is valued for them.",
        )
