"""The members of a pension scheme, from a file, a DataFrame or JSON rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.files.grid import Limits
from cohortlife.errors import Notice
from cohortlife.options import OLDEST_AGE, Options, Year, validated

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
    retirement_age: float = Field(ge=0, le=OLDEST_AGE)
    spouse_share: float | None = Field(None, ge=0, le=1)
    """The part of the pension that a surviving spouse receives."""
    spouse_birth_date: date | None = None
    spouse_birth_year: Year | None = None
    spouse_sex: Literal["female", "male"] | None = None
    """Left out, the other sex."""


class MemberFileOptions(Options):
    """Each field settles something that a member file may leave open."""

    sheet: Annotated[str, Field(max_length=200)] | None = None
    """The sheet that holds the members."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, for numbers such as 1,234 that can be read both ways."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, for dates such as 01/02/1960."""
    two_digit_years_from: Year | None = None
    """The first of the hundred years that two digits stand for: with 1920, 19 is 2019."""


@dataclass(frozen=True, eq=False, repr=False)
class Members:
    """Parallel arrays, in the order of the list."""

    ids: NDArray[Any]
    rows: Ints
    """As the user counts them, from 1."""
    is_male: Mask
    births: NDArray[np.datetime64]
    pensions: Floats
    retirement_ages: Floats
    spouse_shares: Floats
    """0 where there is no spouse's pension."""
    spouse_births: NDArray[np.datetime64]
    """NaT where there is no spouse's pension."""
    spouse_is_male: Mask
    warnings: tuple[Notice, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)


_DEFAULT_OPTIONS = MemberFileOptions()


def read_members(
    source: bytes | pd.DataFrame | Sequence[Mapping[str, Any]],
    options: MemberFileOptions = _DEFAULT_OPTIONS,
    limits: Limits = _DEFAULT_LIMITS,
) -> Members:
    if isinstance(source, bytes):
        import io

        source = pd.read_csv(io.BytesIO(source), dtype=str)
    records: Any = source.to_dict("records") if isinstance(source, pd.DataFrame) else source
    rows = [validated(Member, {k: v for k, v in row.items() if pd.notna(v)}) for row in records]

    def born(day: date | None, year: int | None) -> date | None:
        return day or (date(year, 7, 1) if year else None)

    return Members(
        np.array([str(m.id) for m in rows], object),
        np.arange(1, len(rows) + 1),
        np.array([m.sex == "male" for m in rows]),
        np.array([born(m.birth_date, m.birth_year) for m in rows], "datetime64[D]"),
        np.array([m.pension for m in rows]),
        np.array([m.retirement_age for m in rows]),
        np.array([m.spouse_share or 0.0 for m in rows]),
        np.array([born(m.spouse_birth_date, m.spouse_birth_year) for m in rows], "datetime64[D]"),
        np.array([m.spouse_sex == "male" if m.spouse_sex else m.sex != "male" for m in rows]),
    )
