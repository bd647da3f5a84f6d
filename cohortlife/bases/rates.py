"""The rates that are projected from a base table."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Sex
from cohortlife.errors import InputError, spans
from cohortlife.tables.completed import CompletedRates, pick
from cohortlife.tables.life_table import central_rates


@dataclass(frozen=True, eq=False)
class BasisRates(CompletedRates):
    """Completed rates that were given as qx, and whose refusals speak of a basis."""

    qx: Floats = field(repr=False)
    is_cut_short: bool

    for_other_ages: ClassVar[str] = (
        "A basis holds only the ages of its base table, from its base year on."
    )
    for_older_ages: ClassVar[str] = "Use a base table that holds the whole of life"
    for_scenarios: ClassVar[str] = (
        "A basis has scenarios only if its `improvement` is a fit that has them."
    )

    @classmethod
    def of(cls, ages: Ints, cohorts: Ints, qx: Floats, sex: Sex, is_cut_short: bool) -> Self:
        rates = as_central_rates(qx.T, int(ages[0]), sex, is_cut_short=is_cut_short).T
        return cls(ages, cohorts, rates, qx, is_cut_short)

    @property
    def ends_early(self) -> bool:
        return self.is_cut_short

    def require(self, cohort: int, location: str = "cohort", age: int | None = None) -> None:
        if cohort not in self.first_ages:
            remedy = (
                f"Make it again with last_cohort {cohort}."
                if cohort > self.cohorts[-1]
                else "Those born earlier are past the end of its table in the base year."
            )
            found = f"Cohort {cohort} is outside the cohorts of the basis, {spans(self.cohorts)}."
            raise InputError(location, f"{found} {remedy}")
        if self.is_cut_short and age is not None and age >= self.ages[-1]:
            message = f"The base table stops at age {self.ages[-2]}, and has no q at {age}."
            raise InputError(location, message)
        super().require(cohort, location, age)

    def require_whole_of_life(self) -> None:
        if self.is_cut_short:
            raise InputError(
                "table",
                f"The base table stops at age {self.ages[-2]}, so it gives no life expectancy. "
                "Its q are in the result `rates`.",
            )

    def with_own_qx(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.is_cut_short:
            table = table[table["age"] < self.ages[-1]].reset_index(drop=True)
        own = pick(self.qx, self, table["age"].to_numpy(), table["cohort"].to_numpy())
        is_rounding = np.isclose(own, table["qx"], rtol=1e-12, atol=0)
        return table.assign(qx=np.where(is_rounding, own, table["qx"]))


def as_central_rates(qx: Floats, first_age: int, sex: Sex, *, is_cut_short: bool) -> Floats:
    """The mx of qx (..., age). Those who reach a closing q of 1 live half a year."""
    mx = central_rates(qx, first_age, sex)
    if is_cut_short and mx.shape[-1] > 1:
        # The last rate goes on, so that a valuation can tell how much the table leaves out.
        mx[..., -1] = np.where(mx[..., -2] > 0, mx[..., -2], mx[..., -1])
    return mx
