"""What a caller says about an annuity: whose life it follows, and what it pays."""

from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    field_validator,
    model_validator,
)

from cohortlife.options import FEW_FAULTS, Age, Options, Year, validated
from cohortlife.tables.annuities import LONGEST_LIFE, Payments, Timing, payment_schedule
from cohortlife.tables.populations import PopulationName

MOST_ANNUITIES = 10_000
LOWEST_INTEREST, HIGHEST_INTEREST = -0.2, 0.5
LONGEST_CURVE = 150
HIGHEST_MULTIPLIER, WIDEST_RATING = 10, 30

Annuities = Iterable[Mapping[str, Any]] | pd.DataFrame


def _as_a_fraction(rate: float) -> float:
    if not LOWEST_INTEREST < rate < HIGHEST_INTEREST:
        raise ValueError(
            f"give a fraction above {LOWEST_INTEREST} and below {HIGHEST_INTEREST}; "
            f"for {rate:g}%, write {rate / 100:g}"
        )
    return rate


Rate = Annotated[float, AfterValidator(_as_a_fraction)]
SpotRates = Annotated[list[Rate], Field(min_length=1, max_length=LONGEST_CURVE)]
_FLAT, _CURVE = TypeAdapter[float](Rate), TypeAdapter[list[float]](SpotRates)


def _flat_or_curve(given: Any) -> float | list[float]:
    # Chosen by shape, so that a fault is told once, and not for each side of the union.
    is_curve = isinstance(given, list | tuple | np.ndarray | pd.Series)
    return _CURVE.validate_python(list(given)) if is_curve else _FLAT.validate_python(given)


Interest = Annotated[Rate | SpotRates, BeforeValidator(_flat_or_curve)]


class Adjustments(Options):
    """How a life's mortality differs from the table's."""

    mortality_multiplier: float = Field(1.0, gt=0, le=HIGHEST_MULTIPLIER)
    """Scales qx at every age but the last: 0.9 is 90% of the table."""
    age_rating: int = Field(0, ge=-WIDEST_RATING, le=WIDEST_RATING)
    """Years added to the age at which the cohort's table is read."""


class ValuationTerms(Adjustments):
    """What annuities and pensions share: discounting, manner of payment, changes to mortality."""

    interest: Interest = Field(examples=[0.02])
    """The effective yearly rate, as a fraction: 0.02 is 2%. Or a list of spot rates for 1, 2, ...
    years, whose last holds for all longer terms."""
    timing: Timing = "advance"
    """Whether each payment falls at the start of its period, or at the end."""
    frequency: int = Field(1, ge=1, le=365)
    """Payments a year."""
    guarantee: float = Field(0.0, ge=0, le=LONGEST_LIFE)
    """Years, from the end of any deferral, for which payments go on even after death."""
    escalation: Rate = 0.0
    """The rise on each anniversary of the start of payment, as a fraction."""

    def payments(self, term: float | None = None, deferral: float = 0) -> Payments:
        return payment_schedule(
            self.timing, self.frequency, term, deferral, self.guarantee, self.escalation
        )


class Life(Adjustments):
    cohort: Year = Field(examples=[1960])
    """The year of birth."""
    age: Age = Field(examples=[65])
    """The value is at this exact age, given survival to it."""
    population: PopulationName | None = None
    """In a fit of several, the one whose tables this life follows. A second life on the same fit
    that names none follows the first life's."""


class SecondLife(Life):
    """Another person on whom the payments depend, at their age on the same date."""

    benefit: Literal["joint_life", "last_survivor", "reversionary"]
    """`joint_life` pays while both live. `last_survivor` pays while the first lives, and then
    `share` while the second does. `reversionary` is that second part alone."""
    share: float = Field(1.0, gt=0, le=1)
    """The part of the payment that goes on after the first life's death."""
    job_id: str | None = Field(None, min_length=1, max_length=200)
    """The fit or bootstrap that holds this life's table, or `JOB_ID/NAME` for one of its
    populations. Left out, it is the first life's."""

    @model_validator(mode="after")
    def _has_a_use_for_its_share(self) -> Self:
        if self.benefit == "joint_life" and self.share != 1:
            raise ValueError(
                "joint_life stops at the first death, so it takes no share; for a pension that "
                "goes on to a spouse, choose last_survivor"
            )
        return self


class Annuity(ValuationTerms, Life):
    """1 a year for as long as one person lives, or as `second_life` says."""

    term: float | None = Field(None, gt=0)
    """The most years of payment, from the end of the deferral. Left out, it is for life."""
    deferral: float = Field(0.0, ge=0, le=LONGEST_LIFE)
    """Years before the first period starts."""
    second_life: SecondLife | None = None

    @model_validator(mode="after")
    def _is_guaranteed_within_its_term(self) -> Self:
        if self.term is not None and self.guarantee > self.term:
            raise ValueError("the guarantee is longer than the term; shorten it, or drop the term")
        return self

    def discounted_payments(self) -> Payments:
        return self.payments(self.term, self.deferral).discounted(self.interest)


class AnnuityList(Options):
    annuities: Annotated[list[Annuity], Field(min_length=1, max_length=MOST_ANNUITIES), FEW_FAULTS]

    @field_validator("annuities", mode="before")
    @classmethod
    def _is_within_the_limit(cls, given: Any) -> Any:
        if isinstance(given, Sized) and len(given) > MOST_ANNUITIES:
            raise ValueError(f"at most {MOST_ANNUITIES:,} are valued at once; split the list")
        return given


def in_population(annuities: Sequence[Annuity], name: str | None) -> list[Annuity]:
    """The same annuities, with this population for those that name none."""
    return [
        each.model_copy(update={"population": name}) if name and not each.population else each
        for each in annuities
    ]


def read_annuities(given: Annuities) -> list[Annuity]:
    """From mappings, or from the rows of a frame, where an empty cell is a field left out."""
    if isinstance(given, pd.DataFrame):
        rows = given.to_dict("records")
        given = [{str(k): v for k, v in row.items() if pd.isna(v) is not True} for row in rows]
    return validated(AnnuityList, {"annuities": given}).annuities
