"""What a caller says about the valuation of a scheme."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from cohortlife.options import FIRST_YEAR, LAST_YEAR, OLDEST_AGE, Age, Options, Year
from cohortlife.valuation.terms import Rate, ValuationTerms

SchemeSex = Literal["female", "male"]
SEXES: tuple[SchemeSex, SchemeSex] = ("female", "male")
ScenarioPairing = Literal["rank", "independent", "index"]


class BaseTable(Options):
    """A scheme's own death probabilities in one year, to be projected by a job's improvements."""

    year: Year = Field(examples=[2020])
    ages: list[Age] = Field(min_length=1, max_length=OLDEST_AGE + 1, examples=[[60, 61, 62]])
    """Consecutive and rising."""
    qx: list[Annotated[float, Field(gt=0, le=1)]] = Field(
        max_length=OLDEST_AGE + 1, examples=[[0.005, 0.0055, 0.006]]
    )

    @model_validator(mode="after")
    def _has_a_rate_for_each_age(self) -> Self:
        if self.ages != list(range(self.ages[0], self.ages[0] + len(self.qx))):
            raise ValueError("give consecutive, rising ages, and one qx for each")
        if 1 in self.qx and (self.qx[0] == 1 or min(self.qx[self.qx.index(1) :]) < 1):
            raise ValueError("qx can be 1 only at the end of the table")
        return self


class SchemeSettings(ValuationTerms):
    valuation_date: date = Field(ge=date(FIRST_YEAR, 1, 1), le=date(LAST_YEAR, 12, 31))
    """Each member is valued at their exact age on this day."""
    guarantee: float = Field(0.0, ge=0, le=100)
    """Years from the retirement age for which a pension goes on even after death."""
    term: float | None = Field(None, gt=0)
    """The most years of payment, from retirement or the valuation date, whichever is later."""
    deferment_escalation: Rate = 0.0
    """The yearly rise of a pension until the retirement age. `escalation` takes over from there."""
    proportion_married: float | None = Field(None, ge=0, le=1)
    """The chance that a member with no spouse's details has a spouse on the valuation date."""
    spouse_share: float | None = Field(None, ge=0, le=1)
    """The part of the pension that such a spouse receives."""
    spouse_age_gap: float = Field(3.0, ge=-30, le=30)
    """The years by which the man is the older, in such a couple."""
    base_tables: dict[SchemeSex, BaseTable] = Field(default_factory=dict)
    """For either sex, the scheme's own level of mortality. A status or group with a job of its own
    does not take it."""
    pairing: ScenarioPairing = "rank"
    """How women's scenarios meet men's: by the `rank` of each sex's liability, at random
    (`independent`), or by `index`, for jobs that inherit the scenarios of one reference. The
    populations of one joint fit always meet by `index`."""

    @property
    def assumed_share(self) -> float:
        """The spouse's share that is expected of a member with no spouse's details."""
        return (self.proportion_married or 0) * (self.spouse_share or 0)

    @model_validator(mode="after")
    def _assumes_a_whole_spouse(self) -> Self:
        pair = (self.proportion_married, self.spouse_share)
        if any(pair) and None in pair:
            raise ValueError("to assume spouses, give both proportion_married and spouse_share")
        return self

    @field_validator("valuation_date", mode="before")
    @classmethod
    def _is_not_a_timestamp(cls, given: Any) -> Any:
        if isinstance(given, int | float) or (isinstance(given, str) and given.isdigit()):
            raise ValueError("write it as year-month-day, such as 2025-12-31")
        return given
