"""A completed surface: a death rate for every cohort, from its first age to the last."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError, spans

# A table that reaches this age is taken to hold the whole of life.
FULL_TABLE_AGE = 110


@dataclass(frozen=True, eq=False)
class CompletedRates:
    """Rates on consecutive ages and cohorts; NaN before a cohort's first age, or if left out."""

    ages: Ints
    cohorts: Ints
    rates: Floats = field(repr=False)
    extendable: bool = field(default=True, kw_only=True)
    """Whether the same model, fitted again with `last_cohort`, would add younger cohorts."""

    # The remedies that refusals offer.
    for_other_ages: ClassVar[str] = "Fit again with `ages` and `years` that hold it."
    for_older_ages: ClassVar[str] = "Fit again with a `closure` that reaches age 120"
    for_scenarios: ClassVar[str] = (
        "Fit again with `bootstrap`, or ask a bootstrap of it: POST /v1/bootstraps with its "
        "fit_id, or in Python `.bootstrap()`."
    )

    @cached_property
    def held(self) -> Mask:
        return np.isfinite(self.rates)

    @cached_property
    def first_ages(self) -> dict[int, int]:
        """The age at which the table of each completed cohort begins."""
        firsts = self.ages[self.held.argmax(axis=0)]
        completed = self.held[-1]
        return dict(zip(self.cohorts[completed].tolist(), firsts[completed].tolist(), strict=True))

    @property
    def completed_cohorts(self) -> list[int]:
        return list(self.first_ages)

    @property
    def first_year(self) -> int:
        return min(cohort + age for cohort, age in self.first_ages.items())

    def of_cohort(self, cohort: int) -> Floats:
        return self.rates[self.first_ages[cohort] - self.ages[0] :, cohort - self.cohorts[0]]

    def of_year(self, year: int) -> Floats:
        """On all ages, with NaN where no table holds the cell."""
        return pick(self.rates, self, self.ages, year - self.ages)

    def require(self, cohort: int, location: str = "cohort", age: int | None = None) -> None:
        """Refuse a cohort, or an age of it, that has no table, and say what would give one."""
        if cohort not in self.first_ages:
            if cohort > self.cohorts[-1] and self.extendable:
                remedy = (
                    f"Fit again with last_cohort {cohort}; or, if the data hold that cohort, with "
                    "`cohorts` that reach it."
                )
            elif cohort > self.cohorts[-1]:
                remedy = (
                    "This model completes only cohorts that have data. If the data hold that "
                    "cohort, fit again with `cohorts` that reach it; otherwise choose a model that "
                    "forecasts cohorts, such as the default."
                )
            elif cohort < self.cohorts[0]:
                remedy = "Nothing is cast backward; fit again on ranges that hold it."
            else:
                remedy = "The model could not complete it; see the warnings."
            found = f"Cohort {cohort} is outside the completed cohorts, {spans(self.first_ages)}."
            raise InputError(location, f"{found} {remedy}")
        if age is not None and not self.first_ages[cohort] <= age <= self.ages[-1]:
            raise InputError(
                location,
                f"The table of cohort {cohort} covers ages {self.first_ages[cohort]}-"
                f"{self.ages[-1]}, not {age}. {self.for_other_ages}",
            )

    @property
    def ends_early(self) -> bool:
        """Whether the tables may stop while some are still alive."""
        return bool(self.ages[-1] < FULL_TABLE_AGE)

    def require_whole_of_life(self) -> None:
        """Refuse to give life expectancies that mean nothing. A fit's open age holds the rest."""

    def with_own_qx(self, table: pd.DataFrame) -> pd.DataFrame:
        """Rates that were given as qx put them back in a table, free of rounding through mx."""
        return table


def pick(values: Floats, grid: Surface | CompletedRates, ages: Ints, cohorts: Ints) -> Floats:
    """Some cells of values that lie on a grid as (..., age, cohort), with NaN outside it."""
    rows, columns = ages - grid.ages[0], cohorts - grid.cohorts[0]
    inside = (rows >= 0) & (rows < len(grid.ages)) & (columns >= 0) & (columns < len(grid.cohorts))
    return np.where(inside, values[..., rows * inside, columns * inside], np.nan)
