"""A request to value annuities, and the rows that answer it."""

from pydantic import ConfigDict, Field

from cohortlife.tables.annuities import Timing
from cohortlife.valuation.survival import CouplePairing
from cohortlife.valuation.terms import AnnuityList
from service.schemas.common import Reply
from service.schemas.results import with_intervals


class AnnuitiesRequest(AnnuityList):
    levels: list[float] | None = Field(None, max_length=100)
    """Interval levels in percent; `[]` for none. On a job with scenarios the default is 80, 95."""
    pairing: CouplePairing = "rank"
    """How the scenarios of two jobs meet: by the rank of each life's expectancy, or at random."""


class AnnuityTerms(Reply):
    """If any annuity has a second life, its fields follow as `second_life_cohort` and so on.

    If any names a `population`, the row starts with that column.
    """

    model_config = ConfigDict(extra="allow")

    cohort: int
    age: int
    mortality_multiplier: float
    age_rating: int
    interest: float | list[float]
    timing: Timing
    frequency: int
    guarantee: float
    escalation: float
    term: float | None
    deferral: float


class AnnuityValue(AnnuityTerms):
    value: float
    """The expected present value of 1 a year."""


class AnnuityRow(with_intervals("value"), AnnuityValue):  # type: ignore[misc]
    pass
