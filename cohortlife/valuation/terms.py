"""What a caller says about an annuity: whose life it follows, and what it pays."""

from collections.abc import Iterable, Mapping, Sized
from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator, Field, field_validator

from cohortlife.options import Age, Options, Year, validated
from cohortlife.tables.annuities import LONGEST_LIFE, Payments, Timing, level_payments

MOST_ANNUITIES = 10_000
LOWEST_INTEREST, HIGHEST_INTEREST = -0.2, 0.5

Annuities = Iterable[Mapping[str, Any]] | pd.DataFrame


def _as_a_fraction(interest: float) -> float:
    if not LOWEST_INTEREST < interest < HIGHEST_INTEREST:
        raise ValueError(
            f"give a fraction above {LOWEST_INTEREST} and below {HIGHEST_INTEREST}; "
            f"for {interest:g}%, write {interest / 100:g}"
        )
    return interest


class Annuity(Options):
    """1 a year for as long as one person lives."""

    cohort: Year = Field(examples=[1960])
    """The year of birth."""
    age: Age = Field(examples=[65])
    """The value is at this exact age, given survival to it."""
    interest: Annotated[float, AfterValidator(_as_a_fraction)] = Field(examples=[0.02])
    """The effective yearly rate, as a fraction: 0.02 is 2%."""
    timing: Timing = "advance"
    """Whether each payment falls at the start of its period, or at the end."""
    frequency: int = Field(1, ge=1, le=365)
    """Payments a year, which total 1."""
    term: float | None = Field(None, gt=0)
    """The most years of payment, from the end of the deferral. Left out, it is for life."""
    deferral: float = Field(0.0, ge=0, le=LONGEST_LIFE)
    """Years before the first period starts."""

    def discounted_payments(self) -> Payments:
        payments = level_payments(self.timing, self.frequency, self.term, self.deferral)
        return payments.discounted(self.interest)


class AnnuityList(Options):
    annuities: list[Annuity] = Field(min_length=1, max_length=MOST_ANNUITIES)

    @field_validator("annuities", mode="before")
    @classmethod
    def _is_within_the_limit(cls, given: Any) -> Any:
        if isinstance(given, Sized) and len(given) > MOST_ANNUITIES:
            raise ValueError(f"at most {MOST_ANNUITIES:,} are valued at once; split the list")
        return given


def read_annuities(given: Annuities) -> list[Annuity]:
    """From mappings, or from the rows of a frame, where an empty cell is a field left out."""
    if isinstance(given, pd.DataFrame):
        rows = given.to_dict("records")
        given = [{str(name): v for name, v in row.items() if pd.notna(v)} for row in rows]
    return validated(AnnuityList, {"annuities": given}).annuities
